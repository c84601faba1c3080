from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pynwb import NWBFile
from pynwb.epoch import TimeIntervals
from scipy.io import loadmat
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support.template_sessions import units_table

import nwb_explore as nx
from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.models.decoders.circular_decoder import apply_weights
from nwb_explore.models.stats.circular import circular_distance
from nwb_explore.simulate.spikes import poisson_spikes

QUICK = {"window": (0, 0.4), "n_permutations": 39}


def recording(spikes, **columns):
    """A generic task with a trial each second."""
    trials = pd.DataFrame(columns)
    trials = trials.assign(start_time=trials.index + 0.0, stop_time=trials.index + 0.9)
    file = NWBFile("Angles.", "angles", datetime(2020, 1, 1, tzinfo=UTC))
    file.trials = TimeIntervals.from_dataframe(trials, name="trials")
    file.units = units_table(spikes)
    return nx.open_session(file)


@pytest.fixture(scope="module")
def gratings():
    """Units tuned to orientation for the first 0.4 s of a trial."""
    rng = np.random.default_rng(0)
    direction = rng.uniform(0, 360, 200)
    tuned = 20 + 15 * np.cos(2 * np.radians(direction)[:, None] - np.arange(16) * np.pi / 8)
    rates = np.stack([tuned, np.full_like(tuned, 20)], axis=1).reshape(400, 16)
    edges = np.r_[(np.arange(200)[:, None] + np.array([0, 0.4])).ravel(), 200]
    return recording(
        poisson_spikes(edges, rates, rng),
        direction=direction,
        tilt=np.where(np.arange(200) == 7, np.nan, np.radians(direction % 180 - 90)),
        code=rng.integers(1, 7, 200),
        cycle=np.arange(200) % 8 * 45,
        blocked=np.arange(200) // 50 * 90,
        word=["a"] * 200,
        fixed=0.5,
    )


def test_real_reaches_are_decoded_as_by_scikit_learn(data):
    """The file numbers the targets and sorts the trials, so they are spaced evenly and mixed."""
    reaches = loadmat(data / "yu-reach" / "ex1_spikecounts.mat", simplify_cells=True)["D"]
    reaches = [reaches[row] for row in np.random.default_rng(0).permutation(len(reaches))]
    degrees = np.array([int(reach["condition"][-1]) * 45 for reach in reaches])
    rasters = np.array([reach["data"] for reach in reaches])
    spikes = [
        trial + (ms + 0.5) / 1000 for trial, ms in map(np.nonzero, rasters.transpose(1, 0, 2))
    ]
    result = nx.analyses.angle_decode(
        recording(spikes, target=degrees), label="target", angle_unit="deg", **QUICK
    )
    counts, angles = (rasters > 0).sum(axis=2), np.radians(degrees)
    peer = make_pipeline(StandardScaler(), Ridge(alpha=61))
    read = cross_val_predict(peer, counts, np.c_[np.sin(angles), np.cos(angles)], cv=KFold(5))
    expected, outputs = np.arctan2(*read.T), result.tables["outputs"]
    assert circular_distance(outputs["prediction"], expected).max() < 1e-9
    assert result.summary["circular_error"] == pytest.approx(
        circular_distance(expected, angles).mean()
    )
    assert np.degrees(result.summary["circular_error"]) < 15
    assert result.summary["p_value"] <= 0.05
    assert not result.warnings
    again = apply_weights(counts[:42], result.arrays["weights"][0, 0])
    np.testing.assert_allclose(again, outputs["prediction"][:42])


def test_an_orientation_needs_its_period_and_reads_the_same_in_either_unit(gratings):
    def decode(label, **settings):
        return nx.analyses.angle_decode(gratings, label=label, **QUICK, **settings)

    assert decode("direction", angle_unit="deg").summary["p_value"] > 0.05
    degrees = decode("direction", angle_unit="deg", period=180, where=["start_time!=7"])
    radians = decode("tilt", period=np.pi)
    assert degrees.summary["circular_error"] == pytest.approx(radians.summary["circular_error"])
    assert np.degrees(degrees.summary["circular_error"]) < 10
    assert degrees.summary["null_mean"] == pytest.approx(np.pi / 4, abs=0.05)
    outputs = degrees.tables["outputs"].drop(7)
    np.testing.assert_allclose(
        np.degrees(outputs["label"]), gratings.trials["direction"].drop(7) % 180
    )
    assert radians.exclusions["row"].tolist() == [7]
    assert radians.tables["outputs"].loc[7, "fold"] == -1


def test_bins_show_when_the_angle_is_there(gratings):
    result = nx.analyses.angle_decode(
        gratings, label="tilt", period=np.pi, window=(0, 0.8), bin_size=0.4, n_permutations=39
    )
    assert (result.tables["errors"]["corrected_p_value"] <= 0.05).tolist() == [True, False]
    assert result.summary["peak_time"] == 0.2
    for plot in (nx.plots.plot_angle_error, nx.plots.plot_decoded_angles):
        plot(result, ax := Figure().subplots())
        assert ax.has_data()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"label": "tilt"}, "--period 3.14159"),
        ({"label": "tilt", "angle_unit": "deg"}, "Is it in radians"),
        ({"label": "code"}, "Are they codes"),
        ({"label": "cycle", "angle_unit": "deg"}, "fixed cycle"),
        ({"label": "blocked", "angle_unit": "deg"}, "one run"),
        ({"label": "blocked", "angle_unit": "deg", "null": "shuffle"}, "takes drift"),
    ],
)
def test_doubtful_columns_are_warned_of(gratings, settings, message):
    result = nx.analyses.angle_decode(gratings, window=(0, 0.4), n_permutations=0, **settings)
    assert any(message in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({}, UnsuitableError, "--label"),
        ({"label": "direction"}, InputError, "--angle-unit deg"),
        ({"label": "tilt", "period": 180}, InputError, "--angle-unit deg"),
        ({"label": "word"}, InputError, "does not hold numbers"),
        ({"label": "fixed"}, UnsuitableError, "same angle"),
        ({"label": "tilt", "where": ["start_time<10"]}, UnsuitableError, "9 remain"),
    ],
)
def test_unusable_columns_are_refused(gratings, settings, error, message):
    with pytest.raises(error, match=message):
        nx.analyses.angle_decode(gratings, **QUICK, **settings)
