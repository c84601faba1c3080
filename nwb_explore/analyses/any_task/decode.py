"""Population decoding of any trial column."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import softmax

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.analyses.framework.selection import Selection
from nwb_explore.analyses.framework.windows import sliding_counts
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, UnsuitableError, counted, listing
from nwb_explore.models._types import Floats, Ints
from nwb_explore.models.decoders.classifiers import Classifier
from nwb_explore.models.decoders.decoding import Decoding, decode_bins
from nwb_explore.models.stats.folds import contiguous_folds
from nwb_explore.models.stats.nulls import NULL_WORDS, Null, null_orders, usable_null
from nwb_explore.plots.any_task.decode import plot_confusion, plot_decoding_accuracy

GLOSSARY = {
    "accuracy_above_chance": "Balanced accuracy minus chance, averaged over the bins [fraction]",
    "peak_time": "The center of the bin with the best accuracy, which the summary describes [s]",
    "null": "The null that was used.",
    "outputs": "The held-out output for each trial and bin.",
    "label": "The true class; empty or NaN on a trial that was left out.",
    "prediction": "The decoded class.",
    "posterior": "The posterior of each class, in the order of classes [probability]",
    "decision_value": "Each class's score against the rest, in the order of classes.",
    "accuracy": "Accuracy in each bin.",
    "groups": "Accuracy of the same decoder on each group of trials.",
    "group": "The value of the column that splits the trials.",
    "null_low": "The 2.5th percentile of accuracy under the null [fraction]",
    "null_high": "The 97.5th percentile of accuracy under the null [fraction]",
    "corrected_p_value": "The p value against the null's best bin [probability]",
    "classes": "The classes.",
    "class_names": "The classes as text; for choice, the lab's code for each arm.",
    "units": "The rows of the units used.",
    "weights": "Bins x folds x classes x units; a score is counts @ weights + intercept [1/spike]",
    "intercepts": "Bins x folds x classes; minus infinity for a class absent from training.",
    "confusion": "True x decoded class, in the best bin [trials]",
}

_MAX_CLASSES = 64
_NAMES = {
    "logistic": "L2-penalised logistic regression",
    "svm": "a linear support vector machine (squared hinge, one class against the rest)",
    "gaussian": "a Gaussian classifier with a pooled covariance",
}


@analysis(
    needs=["hmm"],
    plots=[plot_decoding_accuracy, plot_confusion],
    glossary=GLOSSARY,
    types={"outputs": "DecoderOutputs"},
    group_tests={"accuracy_above_chance": 0.0},
)
def decode(
    session: Session,
    *,
    label: str = "choice",
    align: str | None = None,
    window: tuple[float, float] = (-0.25, 0.25),
    bin_size: float | None = None,
    step: float | None = None,
    classifier: Classifier = "logistic",
    penalty: float = 1.0,
    split_by: str | None = None,
    where: Sequence[str] = (),
    units: Sequence[str] = (),
    n_folds: int = 5,
    n_permutations: int = 199,
    null: Null = "runs",
    seed: int = 0,
) -> Result:
    """Decode a trial column from the population's spike counts.

    Parameters
    ----------
    label
        The column to decode. RESULT.COLUMN takes one from a result, and state is hmm.state.
    align
        The column of event times; by default the choice, movement or stimulus time.
    window
        Start and end, in seconds from the event.
    bin_size
        Decode separately in bins this many seconds wide, not once in the whole window.
    step
        Seconds between the starts of sliding bins; by default, bin_size.
    classifier
        Logistic regression, a linear SVM, or Gaussians with a pooled covariance.
    penalty
        The L2 penalty of logistic and svm, which is scikit-learn's 1/C.
    split_by
        Also score the decoder on each value of this column; state splits by HMM state.
    where
        Use only trials that meet a condition, such as block=2,3 or reward>0.
    units
        Use only units that meet a condition, such as area=PFC.
    n_folds
        The number of folds, each contiguous in time.
    n_permutations
        Draws from the null; 0 skips the test.
    null
        Permute the label's runs, shift the labels circularly, or shuffle them. Shuffling is valid
        only when trials are independent.
    seed
        Seeds the null.
    """
    if not penalty > 0:
        raise InputError(f"penalty is {penalty}, and must be above 0.")
    chosen = Selection(session, where=where, units=units)
    align = chosen.event(align)
    values = chosen.labels(label)
    groups = chosen.column(split_by) if split_by else None
    counts, times = sliding_counts(chosen, align, window, bin_size, step)
    counts, classes, labels = _classes(chosen, counts, values, label, n_folds)

    in_time = np.argsort(chosen.times(align)[chosen.trials], kind="stable")
    rank = np.argsort(in_time)
    folds = contiguous_folds(len(labels), n_folds)[rank]
    used_null = usable_null(labels[in_time], null)
    orders = null_orders(labels[in_time], n_permutations, np.random.default_rng(seed), used_null)
    decoding = decode_bins(
        counts, labels, folds, labels[in_time][orders][:, rank], classifier, C=1 / penalty
    )

    accuracy = pd.DataFrame({"time": times, **decoding.accuracy()})
    peak = int(accuracy["balanced_accuracy"].argmax())
    best = accuracy.iloc[peak]
    tables = {
        "outputs": _outputs(chosen, decoding, classes, folds, times, classifier),
        "accuracy": accuracy,
    }
    if groups is not None:
        tables["groups"] = _by_group(decoding, groups.iloc[chosen.trials], times)
    confusion = np.zeros((len(classes), len(classes)), dtype=int)
    np.add.at(confusion, (labels, decoding.fits[peak].predictions), 1)
    warnings = [
        f"The runs of {label} are too few or too alike to permute, so the null shifts them."
    ] * (used_null != null)
    if lonely := [c for i, c in enumerate(classes) if len(set(folds[labels == i])) == 1]:
        warnings.append(
            f"All trials of {listing(lonely)} fall in one fold, and cannot be decoded. Raise "
            f"n_folds."
        )
    bins = f"bins of {bin_size:g} s, every {step or bin_size:g} s," if bin_size else "one bin"
    when = f" at its best, {times[peak]:g} s from {align}" if len(times) > 1 else ""
    corrected = ", and the best bin was compared with the best bin of each" * (len(times) > 1)
    test = f", p = {best['corrected_p_value']:.3g}" if n_permutations else ""
    return Result(
        {
            "balanced_accuracy": best["balanced_accuracy"],
            "chance": best["chance"],
            "p_value": best["corrected_p_value"],
            "n_trials": len(labels),
            "n_units": counts.shape[2],
            "accuracy_above_chance": (accuracy["balanced_accuracy"] - accuracy["chance"]).mean(),
            "peak_time": times[peak],
            "align": align,
            "null": used_null,
        },
        tables,
        {
            "classes": classes,
            "class_names": [
                session.arms[c] if label == "choice" and session.arms else str(c) for c in classes
            ],
            "units": chosen.units,
            "weights": [fit.weights for fit in decoding.fits],
            "intercepts": [fit.intercepts for fit in decoding.fits],
            "confusion": confusion,
        },
        exclusions=chosen.exclusions,
        warnings=warnings,
        finding=f"{label} was decoded from {counted(counts.shape[2], 'unit')} on {len(labels):,} "
        f"trials "
        f"with a balanced accuracy of {best['balanced_accuracy']:.3f}{when} (chance "
        f"{best['chance']:.3f}{test}).",
        methods=f"Spikes were counted in {bins} from {window[0]:g} to {window[1]:g} s around "
        f"{align}, "
        f"and {label} was decoded with {_NAMES[classifier]}"
        + ("" if classifier == "gaussian" else f" (C = {1 / penalty:g})")
        + f", weighting classes equally. Scaling and classifier were fitted inside {n_folds} folds "
        "that were contiguous in time."
        + (
            f" The whole procedure was repeated on {n_permutations} relabelings, made by "
            f"{NULL_WORDS[used_null]}{corrected}."
            if n_permutations
            else ""
        ),
    )


def _classes(
    chosen: Selection, counts: Floats, values: NDArray[Any], label: str, n_folds: int
) -> tuple[Floats, NDArray[Any], Ints]:
    """The counts, classes and labels of the trials whose class is common enough to learn."""
    classes, labels, sizes = np.unique(
        values[chosen.trials], return_inverse=True, return_counts=True
    )
    if len(classes) > _MAX_CLASSES:
        raise InputError(
            f'"{label}" has {len(classes)} different values. Decode a column of at most '
            f"{_MAX_CLASSES} classes."
        )
    least = max(n_folds, 3)
    if (sizes >= least).sum() < 2:
        raise UnsuitableError(
            f'Decoding needs two classes of "{label}" with at least {least} trials each, and there '
            f"are: {listing(f'{n} of {c}' for c, n in zip(classes, sizes, strict=True))}."
        )
    rare = sizes[labels] < least
    chosen.drop_trials(chosen.trials[rare], f"its {label} occurs on fewer than {least} trials")
    classes, labels = np.unique(values[chosen.trials], return_inverse=True)
    return counts[~rare], classes, labels


def _outputs(
    chosen: Selection,
    decoding: Decoding,
    classes: NDArray[Any],
    folds: Ints,
    times: Floats,
    classifier: Classifier,
) -> pd.DataFrame:
    scores = np.stack([fit.scores for fit in decoding.fits], axis=1)
    name, shown = (
        ("decision_value", scores)
        if classifier == "svm"
        else ("posterior", softmax(scores, axis=2))
    )
    labels = chosen.spread(classes[decoding.labels])
    return pd.DataFrame(
        {
            "trial": np.arange(len(labels)).repeat(len(times)),
            "time": np.tile(times, len(labels)),
            "label": labels.repeat(len(times)),
            "prediction": chosen.spread(classes[scores.argmax(axis=2)]).ravel(),
            name: list(chosen.spread(shown).reshape(-1, len(classes))),
            "fold": chosen.spread(folds, -1).repeat(len(times)),
        }
    )


def _by_group(decoding: Decoding, groups: pd.Series, times: Floats) -> pd.DataFrame:
    names = groups.map(lambda value: "(empty)" if value == "" else str(value)).to_numpy()
    if len(set(names)) > _MAX_CLASSES:
        raise InputError(
            f'"{groups.name}" has {len(set(names))} different values. Split by a column of at '
            f"most {_MAX_CLASSES}."
        )
    return pd.concat(
        pd.DataFrame(
            {
                "group": name,
                "time": times,
                "n_trials": (names == name).sum(),
                **decoding.accuracy(names == name),
            }
        )
        for name in sorted(set(names))
    )
