"""signals, on simulated BOLD and on a faster signal with holes."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from support.bandit_sessions import bandit_session, lab_session

from nwb_explore import analyses
from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.simulate import gaussian_bandit

PLANTED = {"explore": 0.4, "prediction_error": 0.02, "choice_probability": 0.7, "reward": 0.015}


def test_each_region_follows_its_own_regressor_and_no_other():
    result = analyses.signals(lab_session(gaussian_bandit.simulate(n_trials=1200, effect=2)))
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
    assert (
        result.tables["binned"]
        .query("channel == '3' and regressor == 'reward'")["mean"]
        .is_monotonic_increasing
    )


def test_regions_without_an_effect_keep_the_false_positive_rate():
    labs = (gaussian_bandit.simulate(seed=seed, n_trials=150, effect=0) for seed in range(8))
    summaries = pd.DataFrame(analyses.signals(lab_session(lab)).summary for lab in labs)
    p_values = summaries.filter(like="p_value").to_numpy()
    assert p_values.size == 200
    assert 0.01 <= (p_values <= 0.05).mean() <= 0.1


def test_a_free_form_response_is_recovered_through_blinks_and_motion(lab):
    rng, times = np.random.default_rng(0), np.arange(0, 2500, 0.02)
    kalman = analyses.kalman(lab_session(lab)).tables["variables"]
    onsets = lab.tables["trials.csv"]["key_press"][kalman["state"] == "explore"]
    pupil = sum(np.interp(times - onset, [0, 1, 3], [0, 2, 0]) for onset in onsets)
    motion = rng.normal(size=2500)
    pupil += 5 * np.interp(times, np.arange(2500), motion) + times / 500
    pupil += lfilter([0.05], [1, -0.98], rng.normal(size=len(times)))
    pupil[np.repeat(rng.random(len(times) // 20) < 0.03, 20)] = np.nan
    session = lab_session(lab, pupil=(times, pupil), motion=(np.arange(2500.0), motion))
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
    result = analyses.signals(
        lab_session(lab, bold=(bold["time"].to_numpy(), bold["ofc"].to_numpy()))
    )
    late = lab.tables["trials.csv"]["key_press"] > bold["time"].max() + 1
    assert set(np.flatnonzero(late)) <= set(result.exclusions["row"])
    assert result.tables["trial_responses"]["response"][late].isna().all()


def test_a_table_with_only_start_times_says_what_it_cannot_model(lab):
    result = analyses.signals(
        lab_session(lab, without=("stimulus_time", "choice_time", "outcome_time")), channels="0"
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
    session = lab_session(lab, bold=(bold[:, 0], bold[:, 1:3]), copy=(bold[:, 0], 2 * bold[:, 2]))
    result = analyses.signals(session, nuisance="copy")
    assert result.tables["noise"]["channel"].tolist() == ["0"]
    assert "0_explore_effect" in result.summary
    with pytest.raises(UnsuitableError, match="nuisance"):
        analyses.signals(session, series="bold", nuisance="bold")


def test_the_methods_name_only_what_was_modelled(lab):
    whole = analyses.signals(lab_session(lab), channels="0").methods
    session = lab_session(lab, without=("outcome_time", "stimulus_time"))
    for words in ("outcome", "reaction time"):
        assert words in whole
        assert words not in analyses.signals(session, channels="0").methods
    assert "outcome" not in analyses.bids_events(session).methods


@pytest.mark.parametrize(("option", "value"), [("ar_order", 5000), ("bin_size", 1000)])
def test_an_option_that_leaves_too_few_samples_is_named(lab, option, value):
    with pytest.raises(UnsuitableError, match=option.replace("_", ".")):
        analyses.signals(lab_session(lab), **{option: value})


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
