"""Cross-validated decoding in each time bin, with a null that is refitted from the start."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nwb_explore.messages import progress
from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.stats.nulls import permutation_p

from .classifiers import (
    Classifier,
    CrossValidation,
    balanced_accuracy,
    cross_validate,
    predict_many,
)

_Z_95 = 1.959964


@dataclass(frozen=True)
class Decoding:
    """One cross-validation for each bin, and the null's labelings with their predictions."""

    labels: Ints
    fits: list[CrossValidation]
    null_labels: Ints
    null_predictions: list[NDArray[np.int16]]

    def accuracy(self, scored: Bools | slice = slice(None)) -> dict[str, Floats]:
        """Each bin's balanced accuracy on some of the trials, with its interval and its tests.

        ``corrected_p_value`` compares a bin with each null draw's best bin, and so allows for the
        number of bins.
        """
        labels = self.labels[scored]
        predictions = np.array([fit.predictions[scored] for fit in self.fits])
        observed = balanced_accuracy(labels, predictions)
        null = rescaled = np.full((1, len(observed)), np.nan)
        if len(self.null_labels):
            null = np.array(
                [
                    balanced_accuracy(self.null_labels[:, scored], p[:, scored])
                    for p in self.null_predictions
                ]
            ).T
            rescaled = _as_if_sized(null, self.null_labels[:, scored], labels)
        members = labels == np.unique(labels)[:, None]
        sizes = members.sum(axis=1)
        # Agresti and Coull's added counts keep the interval open when a recall is 0 or 1.
        recalls = ((predictions == labels).astype(int) @ members.T + 1) / (sizes + 2)
        margin = _Z_95 * np.sqrt((recalls * (1 - recalls) / (sizes + 2)).sum(axis=1)) / len(sizes)
        low, high = np.quantile(rescaled, [0.025, 0.975], axis=0).clip(0, 1)
        return {
            "balanced_accuracy": observed,
            "ci_low": np.maximum(observed - margin, 0.0),
            "ci_high": np.minimum(observed + margin, 1.0),
            "chance": np.full(len(observed), 1 / len(sizes)),
            "null_low": low,
            "null_high": high,
            "p_value": permutation_p(observed, rescaled),
            "corrected_p_value": permutation_p(observed, rescaled.max(axis=1, keepdims=True)),
            "null_accuracy": null.mean(axis=0),
        }


def _as_if_sized(null: Floats, null_labels: Ints, labels: Ints) -> Floats:
    """The null's accuracies, draws x bins, with the spread that the real class sizes give.

    In a group of trials that goes with the label, one class is rare and its recall is noisy. The
    null's labels fill the classes evenly there, and would make that noise look like an effect.
    """
    every = np.vstack([labels, null_labels])
    sizes = np.array([(every == value).sum(axis=1) for value in np.unique(every)])
    if (sizes == sizes[:, :1]).all():
        return null
    chance = 1 / (sizes > 0).sum(axis=0)[:, None]
    spread = chance * np.sqrt((1 / np.where(sizes > 0, sizes, np.inf)).sum(axis=0))[:, None]
    rescaled = chance[0] + (null - chance[1:]) * spread[0] / spread[1:]
    # A group of one class has no chance level to spread around.
    return np.where((chance[0] < 1) & (chance[1:] < 1), rescaled, null)


def decode_bins(
    counts: Floats,
    labels: Ints,
    folds: Ints,
    null_labels: Ints,
    classifier: Classifier = "logistic",
    *,
    C: float = 1.0,
) -> Decoding:
    """Decode labels, counted from 0, from each bin of ``counts``, trials x bins x units."""
    fits, null_predictions = [], []
    for X in progress(counts.transpose(1, 0, 2), "Decoding time bins"):
        fits.append(cross_validate(X, labels, folds, classifier, C=C))
        null_predictions.append(
            predict_many(X, null_labels, folds, classifier, C=C).astype(np.int16)
        )
    return Decoding(labels, fits, null_labels, null_predictions)
