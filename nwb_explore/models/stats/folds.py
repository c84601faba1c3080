"""Cross-validation folds that are contiguous in time."""

import numpy as np

from nwb_explore.errors import UnsuitableError
from nwb_explore.models._types import Ints


def contiguous_folds(n_rows: int, n_folds: int) -> Ints:
    """Give each of ``n_rows`` rows, in time order, its fold.

    Rates drift, so neighbouring trials are alike: shuffled folds would leak that likeness.
    """
    if not 2 <= n_folds <= n_rows:
        raise UnsuitableError(
            f"Cannot split {n_rows} trials into {n_folds} folds: n_folds must be at least 2 and "
            "at most the number of trials."
        )
    return np.arange(n_rows, dtype=np.int64) * n_folds // n_rows
