"""Decoding within each state, from samples that differ in nothing but the state."""

import numpy as np

from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.decoders.classifiers import balanced_accuracy
from nwb_explore.models.decoders.newton import balancing_weights, fit_multinomial, log_odds
from nwb_explore.models.stats.folds import fold_splits
from nwb_explore.models.stats.scaling import Scaling

_RATES_PER_BATCH = 500_000


def matched_samples(
    choices: Ints, explore: Bools, folds: Ints, n_samples: int, rng: np.random.Generator
) -> Ints:
    """Rows, samples x 2 x pairs: an explore and an exploit trial of one arm and one fold."""
    parts = []
    for fold, arm in np.unique(np.c_[folds, choices], axis=0):
        cell = (folds == fold) & (choices == arm)
        sides = [np.flatnonzero(cell & explore), np.flatnonzero(cell & ~explore)]
        size = min(map(len, sides))
        drawn = [rng.permuted(np.tile(rows, (n_samples, 1)), axis=1)[:, :size] for rows in sides]
        parts.append(np.stack(drawn, axis=1))
    return np.concatenate(parts, axis=2)


def swapped_samples(samples: Ints, n_permutations: int, rng: np.random.Generator) -> Ints:
    """Copies of the samples, in turn, in which each pair's two trials change sides at random."""
    copies = samples[np.arange(n_permutations) % len(samples)]
    swapped = rng.random((n_permutations, 1, samples.shape[2])) < 0.5
    return np.where(swapped, copies[:, ::-1], copies)


def matched_accuracy(rates: Floats, choices: Ints, folds: Ints, samples: Ints, C: float) -> Floats:
    """Held-out balanced accuracy, samples x 2, of decoders trained and tested on one side."""
    sets = samples.reshape(-1, samples.shape[2])
    pairs = sets[0]  # every set has the same arms and folds, in the same order
    _, labels = np.unique(choices[pairs], return_inverse=True)
    n_batches = min(1 + sets.size * rates.shape[1] // _RATES_PER_BATCH, len(sets))
    predictions = np.empty_like(sets)
    for split in fold_splits(folds):
        train, test = split.train[pairs], split.test[pairs]
        if not test.any():
            continue
        standard = Scaling.of(rates[split.train]).apply(rates)
        weights = balancing_weights(labels, train)[None, train]
        for batch in np.array_split(np.arange(len(sets)), n_batches):
            X = standard[sets[batch]]
            coefficients, _ = fit_multinomial(
                X[:, train], labels[train], labels.max() + 1, weights, C=C, tol=1e-2
            )
            predictions[np.ix_(batch, test)] = log_odds(coefficients, X[:, test]).argmax(axis=2)
    return balanced_accuracy(labels, predictions).reshape(-1, 2)
