"""The neural analyses find what is planted, and cope with what real recordings lack."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from support.state_sessions import NO_EFFECT, session_of, simulated_session

from nwb_explore import analyses
from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.models import bin_spikes
from nwb_explore.simulate.bandit import simulate

QUICK = {"bin_size": 0.05, "step": 0.05, "n_permutations": 99}
SMALL = {"n_trials": 400, "n_units": 8}
STRONG = {"n_units": 30, "tuning": 1.5, "explore_tuning": 0, "fluctuation": 0, "true_states": True}
WINDOW = (-0.4, 0.1)


@pytest.fixture(scope="module")
def planted():
    """The simulator's defaults, labeled by the HMM."""
    return simulated_session()


@pytest.fixture(scope="module")
def small():
    return simulated_session(**SMALL)


def rates_of(session, units=None):
    return (
        bin_spikes(session.spike_times(units), session.trials["choice_time"], WINDOW, None)[:, 0]
        * 2.0
    )


def test_exploration_weakens_selectivity_from_both_sides(planted):
    result = analyses.selectivity.stored(planted, **QUICK)
    summary = result.summary
    assert summary["state_effect"] < 0 and summary["p_value"] <= 0.01
    assert summary["rate_in_effect"] < 0 < summary["rate_out_effect"]
    assert result.tables["units"]["preferred_arm"].tolist() == [unit % 3 for unit in range(30)]
    course = result.tables["time_course"].query("state == 'exploit'")
    assert abs(course["time"].iloc[course["selectivity"].argmax()]) < 0.05


def test_exploration_scatters_the_population(planted):
    summary = analyses.subspace.stored(planted, **QUICK).summary
    assert summary["scatter_exploit"] < summary["scatter_explore"] < 1
    assert summary["state_effect"] > 0 and summary["p_value"] <= 0.01
    assert summary["between_effect"] < 0 and summary["between_effect_p_value"] <= 0.05


def test_exploration_holds_less_information_at_equal_trial_counts(planted):
    summary = analyses.state_decoding(planted, n_samples=5, n_permutations=99).summary
    assert summary["chance"] < summary["accuracy_explore"] < summary["accuracy_exploit"]
    assert summary["p_value"] <= 0.05


def test_exploration_breaks_the_autocorrelation(planted):
    for null in ("runs", "bootstrap"):
        result = analyses.autocorrelation(planted, null=null, n_permutations=99, n_bootstraps=99)
        assert result.summary["state_effect"] < 0 and result.summary["p_value"] <= 0.02
    near = result.tables["lags"].query("lag == 5").set_index("separated")
    assert near["ci_high"][True] < near["ci_low"][False]


def test_the_state_outlasts_a_confound_but_not_one_that_is_the_cause():
    lab = simulate(tuning=1.0, explore_tuning=0.0, fluctuation=0.0)
    lab.tables["trials.csv"]["strength"] = lab.truth["tuning_strength"]
    session = session_of(lab)
    for analysis in (analyses.selectivity, analyses.subspace):
        analysis.stored(session, **QUICK)
    terms = analyses.state_confounds(session, columns=["strength"], n_permutations=99).tables[
        "terms"
    ]
    state = terms.query("measure == 'selectivity' and term == 'state'").set_index("confound")
    assert (state["p_value"][["last_reward", "reaction_time", "velocity"]] <= 0.01).all()
    assert abs(state["estimate"]["strength"]) < 0.25 * abs(state["estimate"]["velocity"])


def test_recovery_is_credited_to_rewards_or_to_trials_as_planted():
    for cause, other in (("reward", "trial"), ("trial", "reward")):
        session = simulated_session(**STRONG, n_trials=2000, recovery_by=f"{cause}s", recovery=4)
        analyses.subspace.stored(session, bin_size=0.5, step=0.5, n_permutations=1)
        summary = analyses.scatter_transitions(session).summary
        assert summary["onset_effect"] > 0 and summary["onset_effect_p_value"] < 0.001
        assert summary["slope_after"] < 0 and summary["slope_after_p_value"] < 0.001
        assert summary[f"recovery_per_{cause}"] < 0
        assert (
            summary[f"recovery_per_{cause}_p_value"]
            < 0.05
            < summary[f"recovery_per_{other}_p_value"]
        )
        assert summary["recovery_model"] == f"{cause}s"


def test_mixtures_explain_a_lingering_choice_but_not_lost_tuning():
    lost = simulated_session(**STRONG, recovery=0)
    lingering = simulated_session(**STRONG | NO_EFFECT, carryover=0.5)
    for session in (lost, lingering):
        analyses.subspace.stored(session, bin_size=0.5, step=0.5, n_permutations=1)

    def p_value(session, noise):
        return analyses.scatter_mixing(session, noise=noise, n_bootstraps=99).summary["p_value"]

    assert p_value(lost, "kept") <= 0.01
    assert p_value(lingering, "kept") > 0.05 >= p_value(lingering, "averaged")


def test_drifting_rates_without_an_effect_seldom_pass_for_one():
    one_bin = {"bin_size": 0.5, "step": 0.5, "n_permutations": 39}
    p_values = []
    for seed in range(16):
        session = simulated_session(seed=seed, **SMALL, **NO_EFFECT, drift=0.5)
        results = (
            analyses.selectivity(session, **one_bin),
            analyses.subspace(session, **one_bin),
            analyses.autocorrelation(session, max_lag=10, n_permutations=39, n_bootstraps=2),
            analyses.state_decoding(session, n_samples=1, n_permutations=39),
        )
        p_values.append([result.summary["p_value"] for result in results])
    # At the nominal rate, more than 3 of 16 has a chance of 0.7%.
    assert ((np.array(p_values) <= 0.05).sum(axis=0) <= 3).all()


def test_stored_axes_give_back_each_trials_position_and_scatter(small):
    result = analyses.subspace(small, **QUICK)
    trials, rates = result.tables["trials"], rates_of(small, result.arrays["units"])
    for trial in (0, 150, 399):
        fold = trials["fold"][trial]
        points = rates @ result.arrays["weights"][fold].T + result.arrays["intercepts"][fold]
        np.testing.assert_allclose(points[trial], trials["coordinates"][trial])
        distances, others = cdist(points[[trial]], points)[0], trials["fold"] != fold
        same = trials["choice"] == trials["choice"][trial]
        expected = distances[others & same].mean() / distances[others & ~same].mean()
        assert trials["scatter"][trial] == pytest.approx(expected)


def test_without_cross_fitting_the_index_is_the_papers(small):
    result = analyses.selectivity(small, cross_fit=False, **QUICK)
    rates, trials = rates_of(small), result.tables["trials"]
    rates = (rates - rates.min(axis=0)) / np.ptp(rates, axis=0)
    for unit, rate in zip(result.tables["units"].itertuples(), rates.T, strict=True):
        inside, explore = trials["choice"] == unit.preferred_arm, trials["state"] == "explore"
        expected = rate[explore & inside].mean() - rate[explore & ~inside].mean()
        assert unit.selectivity_explore == pytest.approx(expected)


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


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_lost_quiet_and_silent_units_and_missed_trials_are_accounted_for():
    lab = simulate(**SMALL)
    trials = lab.tables["trials.csv"]
    trials.loc[[10, 11], "target"] = None
    trials.loc[20, ["saccade", "targets_on"]] = np.nan
    end, lost_at = trials["trial_end"].iloc[-1], trials["trial_end"][299]
    lab.spikes[0] = lab.spikes[0][lab.spikes[0] < lost_at]
    lab.spikes[1], lab.spikes[2] = lab.spikes[1][::40], lab.spikes[2][:1] * 0
    session = session_of(lab, [(0.0, lost_at)] + [(0.0, end)] * 7)

    result = analyses.subspace.stored(session, **QUICK)
    left_out = result.exclusions.groupby("kind")["row"].agg(list)
    assert left_out.to_dict() == {"trial": [10, 11, 20], "unit": [1, 2]}
    assert result.summary["imputed_fraction"] == pytest.approx(100 / (397 * 6))
    placed = result.tables["trials"]
    assert placed.index[placed["scatter"].isna()].tolist() == [10, 11, 20]
    # The lost unit counts as its mean over the other folds, not as silence.
    rates = np.nan_to_num(
        session.bin(trials["saccade"], WINDOW, units=result.arrays["units"])[:, 0] * 2
    )
    rates[399, 0] = rates[(placed["fold"] >= 0) & (placed.index < 300), 0].mean()
    expected = result.arrays["weights"][4] @ rates[399] + result.arrays["intercepts"][4]
    np.testing.assert_allclose(placed["coordinates"][399], expected)

    for others in (
        analyses.selectivity.stored(session, **QUICK),
        analyses.autocorrelation(session, n_permutations=19, n_bootstraps=19),
        analyses.state_decoding(session, n_samples=2, n_permutations=19),
        analyses.scatter_mixing(session, n_bootstraps=19),
    ):
        assert np.isfinite(others.summary["p_value"])
        assert {10, 11, 20} <= set(others.exclusions.query("kind == 'trial'")["row"])
    assert np.isfinite(analyses.scatter_transitions(session).summary["slope_after"])
    assert np.isfinite(
        analyses.state_confounds(session, n_permutations=19).summary["scatter_p_value"]
    )


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_an_arm_that_is_never_chosen_gets_no_axis():
    lab = simulate(**SMALL, n_arms=2)
    lab.recipe["trials"]["arms"] = ["unused", "A", "B"]
    del lab.recipe["trials"]["columns"]["arm_values"]
    session = session_of(lab)
    assert analyses.subspace.stored(session, **QUICK).arrays["axis_arms"].tolist() == [1]
    assert analyses.reward_history(session, n_permutations=9).arrays["chosen_arms"].tolist() == [
        1,
        2,
    ]
    assert analyses.selectivity(session, **QUICK).summary["selectivity_exploit"] > 0
    with pytest.raises(UnsuitableError, match="third arm"):
        analyses.scatter_mixing(session)


@pytest.mark.parametrize("name", ["selectivity", "subspace", "state_decoding", "autocorrelation"])
def test_one_state_alone_is_refused(small, name):
    with pytest.raises(UnsuitableError, match="0 explore"):
        getattr(analyses, name)(small, where=["state=exploit"])


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("selectivity", {"step": 0.0}),
        ("selectivity", {"n_permutations": 0}),
        ("subspace", {"penalty": -1.0}),
        ("subspace", {"min_rate": -1.0}),
        ("state_decoding", {"n_samples": 0}),
        ("scatter_transitions", {"max_lag": 1}),
        ("scatter_transitions", {"n_bootstraps": 0}),
        ("autocorrelation", {"max_lag": 1}),
        ("reward_history", {"max_lag": 0}),
    ],
)
def test_a_bad_parameter_is_named(small, name, parameters):
    with pytest.raises(InputError, match=next(iter(parameters))):
        getattr(analyses, name)(small, **parameters)
