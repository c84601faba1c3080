"""What scatter-transitions finds in simulated units."""

import numpy as np
from support.state_neurons import STRONG
from support.state_sessions import simulated_session

from nwb_explore import analyses


def test_recovery_is_credited_to_rewards_or_to_trials_as_planted():
    for cause, other in (("reward", "trial"), ("trial", "reward")):
        session = simulated_session(**STRONG, n_trials=2000, recovery_by=f"{cause}s", recovery=4)
        analyses.subspace.stored(session, bin_size=0.5, step=0.5, n_permutations=1)
        summary = analyses.scatter_transitions(session).summary
        # A few of the rotations are by no trial at all, so p cannot be much smaller than this.
        assert summary["onset_effect"] > 0 and summary["onset_effect_p_value"] < 0.01
        assert summary["slope_after"] < 0 and summary["slope_after_p_value"] < 0.01
        assert summary[f"recovery_per_{cause}"] < 0
        assert (
            summary[f"recovery_per_{cause}_p_value"]
            < 0.05
            < summary[f"recovery_per_{other}_p_value"]
        )
        assert summary["recovery_model"] == f"{cause}s"


def test_steps_and_rewards_are_counted_from_the_end_of_exploration(small):
    trials = analyses.scatter_transitions(small).tables["trials"]
    rewards, count = small.trials["reward"], 0
    for trial in trials.itertuples():
        if trial.state == "explore":
            count = 0
        else:
            assert trial.rewards_since == count
            count += rewards[trial.trial]
    np.testing.assert_allclose(trials["step"][1:], np.diff(trials["scatter"]))
