"""Decoding from units that were recorded on different days (Jahn et al. 2024).

A cell is one combination of condition, label and balancing level. A pseudo-trial joins one trial of
the same cell from each recording. By default, units recorded together share their trial.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from nwb_explore.models._types import Floats, Ints
from nwb_explore.models.decoders.classifiers import fit_many
from nwb_explore.models.decoders.ridge import fit_ridge
from nwb_explore.models.stats.folds import split_cells
from nwb_explore.models.stats.leaning import fitting_orders

PopulationClassifier = Literal["ridge", "logistic", "svm", "gaussian"]
Shape = tuple[int, int, int]

CONDITION, LABEL, BALANCE = range(3)


@dataclass(frozen=True)
class SortedRates:
    """One recording's rates, trials x bins x units, in time order, and each trial's levels.

    The levels are of the condition, the label and the balance, and count from 0.
    """

    rates: Floats
    levels: Ints

    def cells(self, shape: Shape) -> Ints:
        """Each trial's cell."""
        return np.asarray(np.ravel_multi_index(tuple(self.levels.T), shape))

    def sizes(self, shape: Shape) -> Ints:
        """Conditions x labels x balancing levels: the trials in each cell."""
        return np.bincount(self.cells(shape), minlength=np.prod(shape)).reshape(shape)

    def permuted(self, factor: int, null: str, rng: np.random.Generator) -> "SortedRates":
        """The same recording with one factor drawn from the null."""
        levels = self.levels.copy()
        levels[:, factor] = levels[fitting_orders(levels[:, factor], 1, rng, null)[0], factor]
        return replace(self, levels=levels)


class Draw(NamedTuple):
    """One pseudo-population's accuracy over all folds, and its decoder of all conditions.

    ``accuracy`` is training set x test condition x bin, with one more axis of test bins when it is
    taken across time. The training sets are all conditions together, then each of several alone.
    """

    accuracy: Floats
    weights: Floats
    intercepts: Floats


class _Decoder(NamedTuple):
    """Weights, bins x units x labels, and intercepts, bins x 1 x labels."""

    weights: Floats
    intercepts: Floats


@dataclass(frozen=True)
class PseudoPopulation:
    """How pseudo-populations are drawn and decoded; ``n_trials`` are drawn from each cell."""

    shape: Shape
    n_trials: int
    n_folds: int = 5
    n_units: int | None = None
    classifier: PopulationClassifier = "ridge"
    independent_units: bool = False
    center_conditions: bool = False

    @property
    def has_conditions(self) -> bool:
        """Whether there are several conditions to generalize across."""
        return self.shape[CONDITION] > 1

    @property
    def training_sets(self) -> list[slice]:
        """The conditions that each decoder learns from: all together, then each of several."""
        if not self.has_conditions:
            return [slice(None)]
        return [slice(None), *(slice(c, c + 1) for c in range(self.shape[CONDITION]))]

    def decode(
        self, recordings: Sequence[SortedRates], rng: np.random.Generator, *, across_time: bool
    ) -> Draw:
        """Draw one pseudo-population, and train and test on each of its folds."""
        n_labels, n_bins = self.shape[LABEL], recordings[0].rates.shape[1]
        total = sum(recording.rates.shape[2] for recording in recordings)
        units = rng.permutation(total)[: self.n_units] if self.n_units else slice(None)
        n_cells = int(np.prod(self.shape))
        splits = [
            split_cells(recording.cells(self.shape), n_cells, self.n_trials, self.n_folds, rng)
            for recording in recordings
        ]
        weights, intercepts = np.zeros((n_bins, total, n_labels)), np.zeros((n_bins, n_labels))
        accuracy = []
        for fold in zip(*splits, strict=True):
            train, test = (
                self._join(recordings, trials, rng)[..., units]
                for trials in zip(*fold, strict=True)
            )
            if self.center_conditions:
                offsets = train.mean(axis=(2, 3), keepdims=True)
                train, test = train - offsets, test - offsets
            pooled, *apart = (self._fit(train[:, conditions]) for conditions in self.training_sets)
            accuracy.append([self._score(test, *each, across_time) for each in (pooled, *apart)])
            weights[:, units] += pooled.weights / self.n_folds
            intercepts += pooled.intercepts.squeeze(axis=1) / self.n_folds
        return Draw(np.mean(accuracy, axis=0), weights, intercepts)

    def null_accuracy(
        self,
        recordings: Sequence[SortedRates],
        factor: int,
        nulls: Sequence[str],
        rng: np.random.Generator,
    ) -> Floats | None:
        """Accuracy with one factor permuted in each recording; None if no draw fills the cells."""
        permuted = []
        for recording, null in zip(recordings, nulls, strict=True):
            draws = (recording.permuted(factor, null, rng) for _ in range(20))
            full = next((d for d in draws if d.sizes(self.shape).min() >= self.n_folds), None)
            if full is None:
                return None
            permuted.append(full)
        return self.decode(permuted, rng, across_time=False).accuracy

    def unrelated_accuracy(
        self, recordings: Sequence[SortedRates], rng: np.random.Generator
    ) -> Floats:
        """Accuracy when every condition keeps its code, but the codes are unrelated.

        Each unit's deviation from its mean in a condition is given a random sign there.
        """
        flipped = []
        for recording in recordings:
            conditions = recording.levels[:, CONDITION]
            means = cell_means([recording], self.shape).mean(axis=LABEL)
            signs = rng.choice([-1.0, 1.0], (len(means), 1, means.shape[-1]))
            rates = signs[conditions] * recording.rates + (means * (1 - signs))[conditions]
            flipped.append(replace(recording, rates=rates))
        return self.decode(flipped, rng, across_time=False).accuracy

    def _join(
        self, recordings: Sequence[SortedRates], trials: Sequence[Ints], rng: np.random.Generator
    ) -> Floats:
        """Pseudo-trials: bins x conditions x labels x trials x units."""
        parts = [r.rates.swapaxes(0, 1)[:, t] for r, t in zip(recordings, trials, strict=True)]
        joined = np.concatenate(parts, axis=3)
        if self.independent_units:
            joined = np.take_along_axis(joined, rng.random((1, *joined.shape[1:])).argsort(2), 2)
        return joined.reshape(len(joined), *self.shape[:2], -1, joined.shape[3])

    def _fit(self, train: Floats) -> _Decoder:
        n_bins, n_conditions, n_labels, n_trials, n_units = train.shape
        X = train.reshape(n_bins, -1, n_units)
        labels = np.tile(np.repeat(np.arange(n_labels), n_trials), n_conditions)
        if self.classifier == "ridge":
            return _Decoder(*fit_ridge(X, np.eye(n_labels)[labels]))
        fits = [fit_many(rates, labels[None], n_labels, self.classifier) for rates in X]
        return _Decoder(np.array([w[0].T for w, _ in fits]), np.array([b for _, b in fits]))

    @staticmethod
    def _score(test: Floats, weights: Floats, intercepts: Floats, across_time: bool) -> Floats:
        X = test.reshape(len(test), -1, test.shape[-1])
        if across_time:
            weights, intercepts = weights[:, None], intercepts[:, None]
        predicted = (X @ weights + intercepts).argmax(axis=-1)
        predicted = predicted.reshape(*predicted.shape[:-1], *test.shape[1:4])
        hits = predicted == np.arange(test.shape[2])[:, None]
        return np.moveaxis(hits.mean(axis=(-2, -1)), -1, 0)


def generalization(accuracy: Floats) -> dict[str, Floats]:
    """Reduce the first two axes of `Draw.accuracy` to ``pooled``, ``within`` and ``across``."""
    reduced = {"pooled": accuracy[0].mean(axis=0)}
    if len(accuracy) > 1:
        same = np.eye(len(accuracy) - 1, dtype=bool)
        reduced["within"] = accuracy[1:][same].mean(axis=0)
        reduced["across"] = accuracy[1:][~same].mean(axis=0)
    return reduced


def cell_means(recordings: Sequence[SortedRates], shape: Shape) -> Floats:
    """Conditions x labels x bins x units: mean rates, with equal weight on each balancing level."""
    means = []
    for recording in recordings:
        members = recording.cells(shape) == np.arange(np.prod(shape))[:, None]
        means.append(np.tensordot(members / members.sum(axis=1)[:, None], recording.rates, 1))
    joined = np.concatenate(means, axis=2)
    return np.asarray(joined.reshape(*shape, *joined.shape[1:]).mean(axis=BALANCE))
