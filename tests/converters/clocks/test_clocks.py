"""Matching pulse trains, and noticing clocks that were never matched."""

import numpy as np
import pynwb
import pytest
from support.sorters import Tripwire, blank_nwbfile

from nwb_explore.converters.clocks import Sync, check_overlap, fit_clock
from nwb_explore.converters.clocks.fit import match_pulses
from nwb_explore.errors import InputError


def to_ephys(times):
    return 12.345 + times * (1 + 50e-6)


def pulses(seed=0, n=300, low=0.5, high=1.5):
    return 100 + np.cumsum(np.random.default_rng(seed).uniform(low, high, n))


def sampled(times):
    return np.round(times * 30_000) / 30_000


def worst_error(fit, times, truth=to_ephys):
    """The largest error, from a tenth of the span before the first pulse to as far after."""
    margin = np.ptp(times) / 10
    ends = np.array([times[0] - margin, times[-1] + margin])
    return np.abs(fit(ends) - truth(ends)).max()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("n", [10, 300])
@pytest.mark.parametrize("missing", [0, 1, 5, -1])
def test_drift_is_recovered_despite_an_extra_and_a_missing_pulse(seed, n, missing):
    true = pulses(seed, n)
    extra = np.random.default_rng(seed).uniform(true[0] - 1, true[-1] + 1)
    ephys = sampled(to_ephys(np.sort(np.append(np.delete(true, missing), extra))))
    assert worst_error(match_pulses(true, ephys), true) < 1e-4


@pytest.mark.parametrize(("low", "high"), [(0.02, 0.1), (0.99, 1.01), (20, 200)])
def test_trains_that_overlap_in_part_and_lose_many_pulses(low, high):
    true, rng = pulses(1, 1000, low, high), np.random.default_rng(2)
    behavior, ephys = (part[rng.random(700) > 0.1] for part in (true[:700], true[300:]))
    assert worst_error(match_pulses(behavior, sampled(to_ephys(ephys))), true) < 1e-4


def test_unix_time_keeps_its_precision():
    true = pulses()
    fit = match_pulses(true + 1.7e9, sampled(to_ephys(true)))
    assert worst_error(fit, true + 1.7e9, lambda times: to_ephys(times - 1.7e9)) < 1e-4


def test_a_late_or_bouncing_pulse_does_not_bend_the_line():
    true = pulses(n=30)
    behavior = true + 0.02 * (np.arange(30) == 28)
    ephys = np.sort(np.append(true, true[3] + 0.001))
    assert worst_error(match_pulses(behavior, sampled(to_ephys(ephys))), true) < 1e-4


def test_pulses_timed_by_display_frames_are_matched_with_a_warning():
    true = pulses()
    fit = match_pulses(true + np.random.default_rng(1).uniform(-1, 1, 300) / 120, to_ephys(true))
    assert worst_error(fit, true) < 2e-3
    assert "residuals are large" in fit.notes[-1]


@pytest.mark.parametrize("intervals", [[1.0], [0.5, 1.0, 2.0], list(np.linspace(1, 2, 17))])
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_train_that_repeats_is_refused_until_the_first_pulses_are_vouched_for(intervals, noise):
    true = np.cumsum(np.resize(intervals, 200))
    behavior = true + np.random.default_rng(0).normal(0, noise, 200)
    ephys = sampled(to_ephys(np.sort(np.append(np.delete(true, 50), true[90] + 0.3))))
    with pytest.raises(InputError, match="first_pulses_match: true"):
        match_pulses(behavior, ephys)
    fit = match_pulses(behavior, ephys, first_pulses_match=True)
    assert worst_error(fit, true) < 1e-4 + noise


def test_the_intervals_can_contradict_the_user():
    with pytest.raises(InputError, match="behavior pulse 3 with ephys pulse 1"):
        match_pulses(pulses(), to_ephys(pulses())[2:], first_pulses_match=True)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("n", [4, 20, 400])
def test_unrelated_trains_are_refused(seed, n):
    with pytest.raises(InputError, match="do not match"):
        match_pulses(pulses(seed, n), pulses(seed + 100, n))


@pytest.mark.parametrize("jump", [0.08, -0.3, 40.0])
@pytest.mark.parametrize("at", [20, 150, 290])
def test_a_clock_that_jumps_is_refused(jump, at):
    true = pulses()
    with pytest.raises(InputError, match=r"jumps"):
        match_pulses(true, sampled(to_ephys(true) + jump * (np.arange(300) >= at)))


def test_a_step_too_small_to_break_the_pairing_is_reported_with_its_size():
    true = pulses()
    ephys = to_ephys(true) + 0.01 * (np.arange(300) >= 150)
    fit = match_pulses(true, ephys)
    assert f"up to {np.abs(fit(true) - ephys).max() * 1e3:.1f} ms" in fit.notes[-1]


def test_a_start_and_an_end_pulse_suffice():
    true = np.array([5.0, 3000.0])
    assert worst_error(match_pulses(true, to_ephys(true)), true) < 1e-9


def lines(values, form="{:.6f}"):
    return "".join(form.format(value, row) + "\n" for row, value in enumerate(values))


TRUE = pulses(n=20)


@pytest.mark.parametrize(
    ("text", "entry"),
    [
        (lines(TRUE), {}),
        ("time\n" + lines(TRUE), {}),
        ("# seconds\n\n" + lines(TRUE[::-1]), {}),
        ("# Exported 2024-01-01\n# Rig 2\ntime\n" + lines(TRUE), {}),
        (lines(TRUE).replace(".", ","), {}),
        (",".join(lines(TRUE).split()), {}),
        ("pulse;time;state\n" + lines(TRUE, "{1};{0:.6f};1"), {}),
        ("on,off\n" + lines(TRUE, "{0:.6f},9{0:.6f}"), {"column": "On"}),
        (lines(TRUE * 1000), {"time_unit": "ms"}),
    ],
)
def test_pulse_files_are_read_however_they_were_saved(tmp_path, text, entry):
    (tmp_path / "b.csv").write_text(text)
    np.save(tmp_path / "e.npy", np.round(to_ephys(TRUE) * 30_000).astype(np.uint64)[:, None])
    ephys = {"file": "e.npy", "sampling_frequency": 30_000}
    fit = fit_clock(Sync(behavior={"file": "b.csv"} | entry, ephys=ephys), tmp_path, "s")
    assert len(fit.pairing.rows) == 20
    assert worst_error(fit, TRUE) < 1e-4


@pytest.mark.parametrize(
    ("text", "ephys", "message"),
    [
        (lines(TRUE), TRUE * 30_000, "about 30,000 times as long"),
        (lines(TRUE * 1000), TRUE, "behavior intervals are about 1,000 times"),
        ("time\n" + lines(TRUE) + "oops\n", TRUE, 'row 22 holds "oops"'),
        ("on,off\n" + lines(TRUE, "{0},{0}"), TRUE, "column: on"),
        ("time\n", TRUE, "no pulse times"),
        (lines(TRUE), np.arange(1000) % 2, "rising edge"),
    ],
)
def test_bad_pulse_files_are_explained(tmp_path, text, ephys, message):
    (tmp_path / "b.csv").write_text(text)
    np.save(tmp_path / "e.npy", ephys)
    with pytest.raises(InputError, match=message):
        fit_clock(Sync(behavior="b.csv", ephys="e.npy"), tmp_path, "s")


def test_both_files_faults_come_together_and_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "e.npy", np.array([Tripwire(tmp_path / "ran")]))
    with pytest.raises(InputError, match=r"no such file\.\n.*pickled"):
        fit_clock(Sync(behavior="b.csv", ephys="e.npy"), tmp_path, "s")
    assert not (tmp_path / "ran").exists()


def test_the_fit_and_residuals_are_stored(tmp_path):
    nwbfile = blank_nwbfile()
    match_pulses(TRUE[1:], sampled(to_ephys(TRUE[:-2]))).store(nwbfile)
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb", "w") as io:
        io.write(nwbfile)
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb") as io:
        module = io.read().processing["misc"]
        fit, table = module["clock_fit"].to_dataframe().loc[0], module["sync_pulses"].to_dataframe()
    paired = table.dropna()
    slope, offset = np.polyfit(paired["behavior_time"], paired["ephys_time"], 1)
    assert (len(table), len(paired), fit["n_pairs"]) == (20, 17, 17)
    np.testing.assert_allclose([fit["offset"], 1 + fit["drift"]], [offset, slope], rtol=1e-9)
    expected = paired["ephys_time"] - offset - slope * paired["behavior_time"]
    np.testing.assert_allclose(paired["residual"], expected, atol=1e-9)


@pytest.mark.parametrize(
    ("trials", "cause"),
    [
        ((10e3, 3500e3), "milliseconds"),
        ((10e6, 3500e6), "microseconds"),
        ((10 * 30_000, 3500 * 30_000), "sample numbers"),
        ((0.01, 3.5), "too small"),
        ((1.7e9, 1.7e9 + 3500), "Unix time"),
        ((1.7e12, 1.7e12 + 3500e3), "Unix time"),
        ((3500, 7000), "under sync"),
    ],
)
def test_trials_that_miss_the_spikes_get_both_ranges_and_a_cause(trials, cause):
    (fault,) = check_overlap(trials, (0.0, 3600.0))
    assert cause in fault
    assert f"{trials[1]:,.3f}" in fault
    assert "3,600.000" in fault


@pytest.mark.parametrize("trials", [(10, 3500), (0, 9000), (1000, 1005), (50, 50)])
def test_a_recording_may_be_longer_or_shorter_than_the_task(trials):
    assert check_overlap(trials, (0.0, 3600.0)) == []
