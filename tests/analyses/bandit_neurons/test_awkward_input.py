"""The neural analyses cope with what real recordings lack, and refuse what they cannot use."""

import numpy as np
import pytest
from support.state_neurons import QUICK, SMALL, WINDOW
from support.state_sessions import session_of

from nwb_explore import analyses
from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.simulate.bandit import simulate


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
