"""Settings that the tests of neurons in exploration and exploitation share."""

from nwb_explore.models import bin_spikes

QUICK = {"bin_size": 0.05, "step": 0.05, "n_permutations": 99}
SMALL = {"n_trials": 400, "n_units": 8}
STRONG = {"n_units": 30, "tuning": 1.5, "explore_tuning": 0, "fluctuation": 0, "true_states": True}
WINDOW = (-0.4, 0.1)


def rates_of(session, units=None):
    return (
        bin_spikes(session.spike_times(units), session.trials["choice_time"], WINDOW, None)[:, 0]
        * 2.0
    )
