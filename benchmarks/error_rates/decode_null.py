"""How often `decode` finds an effect when rates drift and unrelated labels come in long runs.

python -m benchmarks.decode_null [SIMULATIONS]
"""

import sys

import numpy as np

from nwb_explore.models.decoders.decoding import decode_bins
from nwb_explore.models.stats.folds import contiguous_folds
from nwb_explore.models.stats.nulls import Null, null_orders, usable_null


def p_value(
    seed: int, null: Null, *, n_trials: int = 400, n_units: int = 30, n_permutations: int = 199
) -> float:
    """One recording: log rates take a random walk, and a label switches on 5% of trials."""
    rng = np.random.default_rng(seed)
    labels = np.zeros(n_trials, dtype=np.int64)
    while np.bincount(labels, minlength=2).min() < 5:
        labels = np.cumsum(rng.random(n_trials) < 0.05) % 2
    counts = rng.poisson(5 * np.exp(np.cumsum(rng.normal(0, 0.05, (n_trials, 1, n_units)), axis=0)))
    orders = null_orders(labels, n_permutations, rng, usable_null(labels, null))
    decoding = decode_bins(
        counts.astype(float), labels, contiguous_folds(n_trials, 5), labels[orders]
    )
    return float(decoding.accuracy()["p_value"][0])


if __name__ == "__main__":
    n = int(sys.argv[1]) if sys.argv[1:] else 400
    nulls: tuple[Null, ...] = ("runs", "shuffle")
    for null in nulls:
        found = sum(p_value(seed, null) < 0.05 for seed in range(n))
        print(f"{null}: p < 0.05 in {found} of {n} simulations ({found / n:.1%})", flush=True)
