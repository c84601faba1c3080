"""Hand paths, and how typical their velocities are."""

import numpy as np

from nwb_explore.models._types import Floats

_MAX_GAP = 0.05  # seconds between samples; a path is not interpolated across a longer gap


def sample_paths(times: Floats, positions: Floats, moments: Floats) -> Floats:
    """Positions (samples x 2) at moments of any shape; NaN where they were not recorded."""
    order = np.flatnonzero(np.isfinite(times))
    order = order[np.argsort(times[order], kind="stable")]
    times, positions = times[order], positions[order]
    if len(times) < 2:
        return np.full((*moments.shape, 2), np.nan)
    paths = np.stack([np.interp(moments, times, v, np.nan, np.nan) for v in positions.T], axis=-1)
    gaps = np.diff(times)
    after = np.clip(np.searchsorted(times, moments), 1, len(gaps))
    paths[gaps[after - 1] > max(_MAX_GAP, 1.5 * np.median(gaps))] = np.nan
    return paths


def velocity_correlations(paths: Floats) -> Floats:
    """Pearson's r of each reach's x and y velocities with those of the median reach."""
    velocities = np.diff(paths, axis=1)
    both = np.concatenate([np.median(velocities, axis=0, keepdims=True), velocities])
    both = both.reshape(len(both), -1)
    both -= both.mean(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        both /= np.linalg.norm(both, axis=1, keepdims=True)
    return both[1:] @ both[0]
