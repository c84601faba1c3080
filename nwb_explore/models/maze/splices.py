"""Changes of mind with real noise and a known time: one trial's start joined to another's end."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.stats.folds import contiguous_folds

PARTS_OF_A_BIN = 10
FEWEST_TRIALS = 10  # of each side
_MOST_FOLDS = 10
_SPAN = (0.2, 0.8)  # of the searched bins that both trials have


class Splices(NamedTuple):
    """The two trials of each splice, whether their labels differ, and where they are joined.

    The cut falls inside the bin ``bins``, after ``parts`` of its `PARTS_OF_A_BIN`.
    """

    heads: Ints
    tails: Ints
    reverses: Bools
    bins: Ints
    parts: Ints

    @property
    def places(self) -> Floats:
        """The cuts, in bins from the start of a trial."""
        return self.bins + self.parts / PARTS_OF_A_BIN

    def join(
        self, counts: Sequence[Floats], head_parts: Floats, tail_parts: Floats
    ) -> list[Floats]:
        """Each splice's bins x units. ``*_parts`` count its cut bin: splices x parts x units."""
        before = (np.arange(PARTS_OF_A_BIN) < self.parts[:, None])[..., None]
        cut_bins = np.where(before, head_parts, tail_parts).sum(axis=1)
        return [
            np.vstack([counts[head][:at], cut, counts[tail][at + 1 :]])
            for head, tail, at, cut in zip(self.heads, self.tails, self.bins, cut_bins, strict=True)
        ]


def splice_folds(labels: Ints) -> Ints:
    """Folds of trials in time order, each with at least two consecutive trials of either label."""
    sizes, folds = np.bincount(labels), np.empty_like(labels)
    for label, size in enumerate(sizes):
        folds[labels == label] = contiguous_folds(size, min(_MOST_FOLDS, sizes.min() // 2))
    return folds


def draw_splices(
    labels: Ints, folds: Ints, lengths: Ints, first_bin: int, n: int, rng: np.random.Generator
) -> Splices:
    """Draw ``n`` splices that reverse and ``n`` that do not, each within one fold.

    A detector that learned from the other folds has then seen neither trial.
    """
    heads = np.resize(rng.permutation(len(labels)), n)
    heads, reverses = np.r_[heads, heads], np.arange(2 * n) < n
    partners = (folds == folds[heads, None]) & (np.arange(len(labels)) != heads[:, None])
    partners &= (labels != labels[heads, None]) == reverses[:, None]
    tails = (partners * (1 + rng.random(partners.shape))).argmax(axis=1)
    shared = np.minimum(lengths[heads], lengths[tails]) - first_bin
    cuts = ((first_bin + shared * rng.uniform(*_SPAN, 2 * n)) * PARTS_OF_A_BIN).astype(int)
    return Splices(heads, tails, reverses, *np.divmod(cuts, PARTS_OF_A_BIN))


def threshold_for(control_scores: Floats, false_alarms: float) -> float:
    """The score that a further control would exceed with at most this probability."""
    rank = int(np.ceil((1 - false_alarms) * (len(control_scores) + 1)))
    return float(np.r_[np.sort(control_scores), np.inf][rank - 1])


def held_out_thresholds(
    scores: Floats, is_control: Bools, folds: Ints, n_folds: int, false_alarms: float
) -> Floats:
    """Each fold's threshold, from the controls of the other folds; and last, that of them all."""
    others = [is_control & (folds != fold) for fold in range(n_folds + 1)]
    return np.array([threshold_for(scores[members], false_alarms) for members in others])
