"""The unequal-length reaches of Yu et al. 2009."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from pynwb import NWBFile
from scipy.io import loadmat

import nwb_explore as nx


def rasters(data: Path) -> tuple[list[np.ndarray], np.ndarray]:
    """Each trial's units x milliseconds raster, and its direction, 0 or 1."""
    trials = loadmat(data / "yu-reach" / "ex2_rawspiketrains.mat", simplify_cells=True)["D"]
    directions = np.unique([trial["condition"] for trial in trials], return_inverse=True)[1]
    return [trial["data"] for trial in trials], directions


def root_counts(raster: np.ndarray) -> np.ndarray:
    """Square roots of counts in the whole 20 ms bins, bins x units."""
    whole = raster[:, : raster.shape[1] // 20 * 20].astype(float)
    return np.sqrt(whole.reshape(len(raster), -1, 20).sum(axis=2).T)


def reach_session(data: Path) -> nx.Session:
    """The reaches as a generic task, 2 s apart, with the column ``direction``."""
    trials, directions = rasters(data)
    file = NWBFile("Reaches.", "yu-reach", datetime(2009, 1, 1, tzinfo=UTC))
    file.add_trial_column("direction", "The target.")
    for i, (raster, direction) in enumerate(zip(trials, directions, strict=True)):
        file.add_trial(2.0 * i, 2.0 * i + raster.shape[1] / 1000, direction=direction)
    for unit in range(len(trials[0])):
        times = [2.0 * i + (np.flatnonzero(y[unit]) + 0.5) / 1000 for i, y in enumerate(trials)]
        file.add_unit(spike_times=np.concatenate(times))
    return nx.open_session(file)
