"""Whether a template, the model's or a decoded one, moves as reward would have it."""

import numpy as np
import pandas as pd
from scipy.special import stdtr

from nwb_explore.models._types import Floats
from nwb_explore.models.stats.circular import TURN, circular_mean
from nwb_explore.models.stats.scaling import Scaling
from nwb_explore.models.template.template_update import Steps

_FEWEST = 5
_RPE_BINS = 5


def update_tables(steps: dict[str, Steps], rpe: Floats) -> dict[str, pd.DataFrame]:
    """Each source's steps by the sign of the error, and by its size, on the trials all have."""
    known = np.all([np.isfinite(each.update) for each in steps.values()], axis=0)
    tests, curves = [], []
    for source, each in steps.items():
        for sign, rows in (("positive", known & (rpe > 0)), ("negative", known & (rpe < 0))):
            labels = {"source": source, "rpe_sign": sign}
            if rows.sum() >= _FEWEST:
                tests.append(labels | _tests(each, rpe, rows))
            if rows.sum() >= _FEWEST * _RPE_BINS:
                ranked = np.flatnonzero(rows)[np.argsort(rpe[rows], kind="stable")]
                curves += [labels | _point(each, rpe, r) for r in np.array_split(ranked, _RPE_BINS)]
    tables = {"updates": pd.DataFrame(tests), "updates_by_rpe": pd.DataFrame(curves)}
    return {name: table for name, table in tables.items() if len(table)}


def correlation_test(x: Floats, y: Floats) -> tuple[float, float]:
    """Pearson's r and its one-sided p value; NaN when either is constant."""
    if len(x) < _FEWEST or not (_varies(x) and _varies(y)):
        return np.nan, np.nan
    r, freedom = np.corrcoef(x, y)[0, 1], len(x) - 2
    return r, stdtr(freedom, -r * np.sqrt(freedom / max(1 - r**2, 1e-300)))


def _varies(values: Floats) -> bool:
    """By more than the rounding of a difference between angles."""
    return bool(Scaling.of(values, size=TURN).varies)


def _above_zero(values: Floats) -> tuple[float, float]:
    """Student's t and its one-sided p value."""
    if not _varies(values):
        return np.nan, np.nan
    t = values.mean() / _standard_error(values)
    return t, stdtr(len(values) - 1, -t)


def _standard_error(values: Floats) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values)))


def _point(steps: Steps, rpe: Floats, rows: np.ndarray) -> dict[str, float]:
    return {
        "n_trials": len(rpe[rows]),
        "rpe": rpe[rows].mean(),
        "update": float(circular_mean(steps.update[rows])),
        "approach": steps.approach[rows].mean(),
        "standard_error": _standard_error(steps.approach[rows]),
    }


def _tests(steps: Steps, rpe: Floats, rows: np.ndarray) -> dict[str, float]:
    update, approach, surprise = steps.update[rows], steps.approach[rows], np.abs(rpe[rows])
    found = _point(steps, rpe, rows)
    for name, values in (("approach", approach), ("update", update)):
        found[f"{name}_t"], found[f"{name}_p_value"] = _above_zero(values)
    for name, x, y in (
        ("approach_rpe", approach, surprise),
        ("size_rpe", np.abs(update), surprise),
        ("size_distance", np.abs(update), steps.distance[rows]),
    ):
        found[f"{name}_correlation"], found[f"{name}_p_value"] = correlation_test(x, y)
    return found
