"""A null for labels whose share wanders slowly, as choices do when a preference changes.

Permuting runs over the whole recording evens that share out. The real labels then follow slow
drift in the rates better than any draw does, however unrelated the two are.
"""

import numpy as np
from numpy.typing import ArrayLike

from nwb_explore.models._types import Floats, Ints

from .nulls import NULL_WORDS, Null, null_orders, permutation_p, run_lengths, usable_null

NEARBY = "nearby runs"
WORDS = NULL_WORDS | {
    NEARBY: "exchanging each label's runs only with its nearby runs, since its share wandered"
}

_RUNS_OF_A_LABEL = 3  # in each stretch
_N_DRAWS, _N_WINDOWS = 99, 10
_DOUBT = 0.25  # taking a steady label for a leaning one costs only a little power


def fitting_null(labels: ArrayLike, null: Null) -> str:
    """`usable_null`, or `NEARBY` if the labels change more slowly than their permuted runs do."""
    usable = usable_null(labels, null)
    codes = np.unique(np.asarray(labels), return_inverse=True)[1]
    if usable != "runs" or _stretches(run_lengths(codes)[0]).max() < 1:
        return usable
    # The verdict belongs to the labels, so it does not depend on an analysis's seed.
    draws = codes[null_orders(codes, _N_DRAWS, np.random.default_rng(0))]
    leans = permutation_p(_slowness(codes[None])[0], _slowness(draws)) <= _DOUBT
    return NEARBY if leans else usable


def fitting_orders(
    labels: ArrayLike, n_permutations: int, rng: np.random.Generator, null: str
) -> Ints:
    """`null_orders`, for any null that `fitting_null` gives."""
    if null != NEARBY:
        return null_orders(labels, n_permutations, rng, null)  # type: ignore[arg-type]
    values, lengths = run_lengths(np.unique(np.asarray(labels), return_inverse=True)[1])
    groups = _stretches(values) * (values.max() + 1) + values
    runs = np.empty((n_permutations, len(values)), dtype=np.int64)
    runs[:, np.argsort(groups, kind="stable")] = np.argsort(groups + rng.random(runs.shape), axis=1)
    moved, n_rows = lengths[runs], lengths.sum()
    offsets = (np.cumsum(lengths) - lengths)[runs] - (np.cumsum(moved, axis=1) - moved)
    return np.repeat(offsets.ravel(), moved.ravel()).reshape(-1, n_rows) + np.arange(n_rows)


def _stretches(run_labels: Ints) -> Ints:
    """Each run's stretch of consecutive runs."""
    n_runs = len(run_labels)
    n_stretches = max(1, n_runs // (_RUNS_OF_A_LABEL * (run_labels.max() + 1)))
    return np.asarray(np.arange(n_runs) * n_stretches // n_runs)


def _slowness(labelings: Ints) -> Floats:
    """For each row, the variance of the labels' shares in a sliding tenth of the trials."""
    width = max(1, labelings.shape[1] // _N_WINDOWS)
    totals = (np.cumsum(labelings == label, axis=1) for label in np.unique(labelings[0]))
    return np.asarray(sum((total[:, width:] - total[:, :-width]).var(axis=1) for total in totals))
