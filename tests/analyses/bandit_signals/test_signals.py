"""signals, on simulated BOLD and on a faster signal with holes."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from support.bandit_sessions import bandit_session, lab_session
from support.rival_signals import TRUE_MODEL, scaled, scanned

from nwb_explore import analyses
from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.simulate import gaussian_bandit

PLANTED = {"explore": 0.4, "prediction_error": 0.02, "choice_probability": 0.7, "reward": 0.015}


def modelled(lab, **series):
    """With the true Kalman model, where its fit is not what is tested."""
    session = lab_session(lab, **series)
    analyses.hmm.stored(session, n_starts=1)
    analyses.kalman.stored(session, **TRUE_MODEL)
    return session


def test_each_region_follows_its_own_regressor_and_no_other():
    session = lab_session(gaussian_bandit.simulate(n_trials=1200, effect=2))
    analyses.kalman.stored(session, n_starts=3)
    result = analyses.signals(session)
    table = result.tables["regressors"].set_index(["channel", "regressor"])
    for region in range(5):
        for own, (regressor, size) in enumerate(PLANTED.items()):
            row = table.loc[str(region), regressor]
            assert (
                abs(row["coefficient"] - 2 * size * (own == region)) < 3.5 * row["standard_error"]
            )
            assert row["t"] > 6 or own != region
    # Exploration goes with a low probability, so the plain contrast is confounded in region 2.
    courses = (
        result.tables["time_courses"]
        .query("4.9 < time < 5.1")
        .groupby(["channel", "state"])["mean"]
        .mean()
    )
    assert courses["0", "explore"] - courses["0", "exploit"] == pytest.approx(0.8, abs=0.15)
    assert courses["2", "explore"] - courses["2", "exploit"] < -0.3
    assert result.summary["0_adjusted_explore_p_value"] < 1e-3
    assert result.summary["2_adjusted_explore_p_value"] > 0.05
    assert len(result.tables["confounds"]) == 5 * 11
    for region, (regressor, size) in enumerate(PLANTED.items()):
        assert result.summary[f"{region}_adjusted_{regressor}_p_value"] < 1e-3
        estimate = result.summary[f"{region}_adjusted_{regressor}_effect"]
        assert estimate == pytest.approx(2 * size, rel=0.35)
    smallest = table["f_p_value"].drop(["decision", "outcome", "other_trial"], level=1).min()
    assert result.summary["corrected_p_value"] == pytest.approx(20 * smallest, rel=1e-9, abs=0)
    assert (
        result.tables["binned"]
        .query("channel == '3' and regressor == 'reward'")["mean"]
        .is_monotonic_increasing
    )


def test_regions_without_an_effect_keep_the_false_positive_rate():
    labs = (gaussian_bandit.simulate(seed=seed, n_trials=150, effect=0) for seed in range(8))
    summaries = pd.DataFrame(analyses.signals(modelled(lab)).summary for lab in labs)
    for kind in (r"\d_(?!adjusted)", r"\d_adjusted"):
        p_values = summaries.filter(regex=f"{kind}.*p_value").to_numpy()
        assert p_values.size == 160
        assert 0.01 <= (p_values <= 0.05).mean() <= 0.1


@pytest.mark.parametrize(
    ("follows", "peak"),
    [(lambda q: (scaled(0.4, q.switch), 0), 5.0), (lambda q: (0, 0.04 * q.reward), 6.5)],
    ids=["switching", "reward alone, late"],
)
def test_what_passes_for_a_prediction_error_does_not_once_adjusted(follows, peak):
    result = analyses.signals(scanned(0, follows, peak=peak))
    assert result.summary["prediction_error_p_value"] < 0.01
    assert result.summary["adjusted_prediction_error_p_value"] > 0.05
    assert "prediction_error in channel 0" in result.warnings[0]
    assert result.tables["adjusted"]["delay"][0] == pytest.approx(peak - 5, abs=0.5)


def test_a_constant_channel_with_holes_is_left_out(lab):
    rng, times = np.random.default_rng(0), np.arange(0, 600, 0.05)
    constant = np.where(rng.random(len(times)) < 0.2, np.nan, 0.1)
    result = analyses.signals(modelled(lab, pupil=(times, np.c_[constant, rng.random(len(times))])))
    assert result.tables["noise"]["channel"].tolist() == ["1"]
    assert 'Channel "0" was left out. It is constant.' in result.warnings


def test_a_channel_with_too_many_holes_is_left_out_with_its_reason(lab):
    bold = lab.tables["bold.csv"].to_numpy().copy()
    bold[40:, 1] = np.nan
    session = modelled(lab, bold=(bold[:, 0], bold[:, 1:3]))
    result = analyses.signals(session)
    assert result.tables["noise"]["channel"].tolist() == ["1"]
    assert result.warnings[0].startswith(f'Channel "0", which lacks {len(bold) - 40} of')
    with pytest.raises(UnsuitableError, match=r'Channel "0".* too few'):
        analyses.signals(session, channels="0")


def test_a_free_form_response_is_recovered_through_blinks_and_motion(lab):
    rng, times = np.random.default_rng(0), np.arange(0, 2500, 0.02)
    onsets = lab.tables["trials.csv"]["key_press"][lab.truth["state"] == "explore"]
    pupil = sum(np.interp(times - onset, [0, 1, 3], [0, 2, 0]) for onset in onsets)
    motion = rng.normal(size=2500)
    pupil += 5 * np.interp(times, np.arange(2500), motion) + times / 500
    pupil += lfilter([0.05], [1, -0.98], rng.normal(size=len(times)))
    pupil[np.repeat(rng.random(len(times) // 20) < 0.03, 20)] = np.nan
    session = modelled(lab, pupil=(times, pupil), motion=(np.arange(2500.0), motion))
    result = analyses.signals(
        session,
        response="free",
        window=(-0.5, 3),
        n_knots=8,
        nuisance="motion",
        align="choice_time",
    )
    shape = result.tables["responses"].query("regressor == 'explore'")
    np.testing.assert_allclose(
        shape["coefficient"], np.interp(shape["time"], [0, 1, 3], [0, 2, 0]), atol=0.25
    )
    assert result.summary["explore_p_value"] < 1e-10
    assert any("missing samples" in warning for warning in result.warnings)
    with pytest.raises(UnsuitableError, match="--series"):
        analyses.signals(session)


def test_trials_beyond_the_scan_are_recorded_as_left_out(lab):
    bold = lab.tables["bold.csv"].iloc[:300]
    result = analyses.signals(modelled(lab, bold=(bold["time"].to_numpy(), bold["ofc"].to_numpy())))
    late = lab.tables["trials.csv"]["key_press"] > bold["time"].max() + 1
    assert set(np.flatnonzero(late)) <= set(result.exclusions["row"])
    assert result.tables["trial_responses"]["response"][late].isna().all()


def test_a_table_with_only_start_times_says_what_it_cannot_model(lab):
    result = analyses.signals(
        modelled(lab, without=("stimulus_time", "choice_time", "outcome_time")), channels="0"
    )
    assert "reward_effect" not in result.summary
    assert result.summary["explore_p_value"] < 0.05
    assert "outcome_time" in result.warnings[0]
    assert "reaction_time" in result.warnings[-1]


def test_signals_and_events_need_a_clock_and_sound_settings(lab):
    with pytest.raises(UnsuitableError, match="clock"):
        analyses.bids_events(bandit_session([0, 1, 1], [1, 0, 1]))
    with pytest.raises(InputError, match="no channel"):
        analyses.signals(lab_session(lab), channels="7")
    with pytest.raises(InputError) as caught:
        analyses.signals(lab_session(lab), window=(3, 1), ar_order=-1)
    assert len(caught.value.faults) == 2


def test_a_channel_that_nuisance_explains_is_left_out_and_renames_no_other(lab):
    bold = lab.tables["bold.csv"].to_numpy()
    session = modelled(lab, bold=(bold[:, 0], bold[:, 1:3]), copy=(bold[:, 0], 2 * bold[:, 2]))
    result = analyses.signals(session, nuisance="copy")
    assert result.tables["noise"]["channel"].tolist() == ["0"]
    assert "0_explore_effect" in result.summary
    with pytest.raises(UnsuitableError, match="nuisance"):
        analyses.signals(session, series="bold", nuisance="bold")


def test_the_methods_name_only_what_was_modelled(lab):
    whole = analyses.signals(modelled(lab), channels="0").methods
    session = modelled(lab, without=("outcome_time", "stimulus_time"))
    for words in ("outcome", "reaction time"):
        assert words in whole
        assert words not in analyses.signals(session, channels="0").methods
    assert "outcome" not in analyses.bids_events(session).methods


@pytest.mark.parametrize(("option", "value"), [("ar_order", 5000), ("bin_size", 1000)])
def test_an_option_that_leaves_too_few_samples_is_named(lab, option, value):
    with pytest.raises(UnsuitableError, match=option.replace("_", ".")):
        analyses.signals(modelled(lab), channels="0", **{option: value})


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("window", (-3, 0)),
        ("n_knots", 1),
        ("bin_size", 0),
        ("drift_cutoff", 18),
        ("drift_cutoff", np.nan),
    ],
)
def test_an_option_outside_its_range_is_named(lab, option, value):
    with pytest.raises(InputError, match=f"{option} (is|must)"):
        analyses.signals(lab_session(lab), **{option: value})
