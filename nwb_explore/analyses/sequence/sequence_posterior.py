"""Which sequence an ensemble represents while the correct one is being discovered."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, UnsuitableError, counted, listing
from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.sequence import discovery
from nwb_explore.models.sequence.ensembles import (
    Ensemble,
    HeldOut,
    kinematic_design,
)
from nwb_explore.models.stats.bootstrap import bootstrap_weights
from nwb_explore.models.stats.folds import alternate_splits, block_splits
from nwb_explore.plots.sequence.sequence import (
    plot_current_sequence,
    plot_discovery,
    plot_ensemble_size,
    plot_posterior_by_trial,
    plot_previous_sequence,
)

from . import _discovery, _sequences

GLOSSARY = _sequences.GLOSSARY | {
    "accuracy_standard_error": "The accuracy's standard error between blocks [fraction]",
    "movement_ceiling": "The best accuracy from knowing only the movement and its step [fraction]",
    "accuracy_per_unit": "The slope of accuracy on ensemble size [fraction]",
    "current_slope": "The current sequence's change in log posterior over discovery [nats]",
    "previous_slope": "The previous sequence's change in log posterior over discovery [nats]",
    "discovery_gain": "The current log posterior on error-free trials, less that in discovery "
    "[nats]",
    "last_correct": "What a correct last movement adds to the log posterior, against an error "
    "[nats]",
    "*_plain_slope": "The slope without regard to block or step, as in the paper [nats]",
    "*_standard_error": "The standard error between blocks, in the unit of its estimate.",
    "*_p_value": "The two-sided p value, with blocks as observations [probability]",
    "n_screened_units": "The mean number of units that passed a fold's screen.",
    "n_classes": "The number of steps of sequences that have error-free trials.",
    "n_discoveries": "The number of blocks whose discovery was decoded.",
    "movements": "Every row of the movements table, with its held-out posterior.",
    "movement": "The movement made.",
    "timestamp": "When the movement began [s]",
    "correct": "Whether the movement belongs to the current sequence.",
    "fits_previous": "Whether the movement belongs to the previous block's sequence.",
    "progress": "From a block's first movement to the last before an error-free trial [fraction]",
    "label": "The row in classes of this step of the current sequence; -1 if it has none.",
    "prediction": "The most probable row of classes; -1 if the movement was not decoded.",
    "posterior": "The posterior of each row of classes; NaN if training lacked it [probability]",
    "log_posterior_current": "The log posterior of this step of the current sequence [nats]",
    "log_posterior_previous": "The log posterior of this step of the previous sequence [nats]",
    "adjusted_current": "log_posterior_current, less each step's own offset [nats]",
    "adjusted_previous": "log_posterior_previous, less each step's own offset [nats]",
    "choices_current": "The share of movements that belong to the current sequence [fraction]",
    "choices_previous": "The share of movements that belong to the previous sequence [fraction]",
    "classes": "Each step of each sequence, with its correct movement.",
    "time_course": "Moving averages through discovery.",
    "by_correct_trials": "The log posterior in discovery (0) and on each error-free trial.",
    "regression": "The log posterior regressed on the two movements before, and on the step.",
    "term": "The regressor; steps are compared with the last.",
    "value": "Its coefficient.",
    "ensembles": "Accuracy of random ensembles of the screened units.",
    "standard_deviation": "The spread between ensembles [fraction]",
    "units": "The rows of the units used.",
    "weights": "Folds x classes x units; softmax(rates @ weights + intercepts) is the posterior "
    "[s]",
    "intercepts": "Folds x classes; minus infinity for a class absent from training.",
    "screened": "Folds x units: whether the unit passed the fold's screen.",
    "shrinkage": "Folds: how far the correlations between units were shrunk [fraction]",
    "kinematic_slopes": "Folds x (movements x variables) x units: what was removed from the rates.",
}

_MAX_SIZES = 8
_CORRECTED = ", and kinematics were regressed out of the units that they affected (p < 0.01)"


@analysis(
    tasks=["sequence"],
    paper="averbeck-2006",
    plots=[
        plot_discovery,
        plot_current_sequence,
        plot_previous_sequence,
        plot_posterior_by_trial,
        plot_ensemble_size,
    ],
    glossary=GLOSSARY,
    types={"movements": "DecoderOutputs"},
    group_tests=dict.fromkeys(
        ("current_slope", "previous_slope", "discovery_gain", "last_correct"), 0.0
    ),
)
def sequence_posterior(
    session: Session,
    *,
    align: str = "timestamp",
    window: tuple[float, float] = (-0.25, 0.25),
    hold_out: Literal["blocks", "trials"] = "blocks",
    n_folds: int = 10,
    screen_alpha: float = 0.05,
    shrinkage: float | None = None,
    remove_kinematics: bool = False,
    smoothing: float = 0.25,
    where: Sequence[str] = (),
    units: Sequence[str] = (),
    n_ensembles: int = 10,
    n_bootstraps: int = 1000,
    seed: int = 0,
) -> Result:
    """Follow the posterior of the current and the previous sequence through discovery.

    Parameters
    ----------
    align
        The movements' column of times: timestamp or stimulus_time.
    window
        Start and end, in seconds from it.
    hold_out
        Decode each block without it or the block before; or, as in the paper, alternate error-free
        trials between two folds and decode the other trials from all of them.
    n_folds
        The number of folds of whole blocks, each contiguous in time.
    screen_alpha
        Use units that differ between classes at this level in the training data; 1 uses all.
    shrinkage
        Shrink correlations between units by this much, from 0 to 1; by default only if need be.
    remove_kinematics
        Regress peak velocity, amplitude and direction out of the units that they affect.
    smoothing
        The width of the moving average, as a fraction of discovery.
    where
        Use only trials that meet a condition, such as block>2.
    units
        Use only units that meet a condition, such as area=PFC.
    n_ensembles
        Random ensembles of each size; 0 skips accuracy against size.
    n_bootstraps
        Resamplings of the blocks, for the errors of the curves.
    seed
        Seeds the ensembles and the bootstrap.
    """
    _sequences.check_level("screen_alpha", screen_alpha)
    _sequences.check_level("smoothing", smoothing)
    if n_folds < 2 or n_bootstraps < 2:
        raise InputError(
            f"n_folds ({n_folds}) and n_bootstraps ({n_bootstraps}) must be at least 2."
        )
    if not 0 <= (shrinkage or 0) <= 1:
        raise InputError(f"shrinkage is {shrinkage}, and must be from 0 to 1.")
    rng = np.random.default_rng(seed)
    movements = _sequences.Movements(session, where=where, units=units)
    rates = movements.rates(align, window)
    terms = _kinematic_terms(movements) if remove_kinematics else np.empty((len(rates), 0))
    moves = movements.kept
    error_free, blocks = moves["error_free"].to_numpy(), moves["block"].to_numpy()
    classes = moves[error_free].groupby(["sequence", "step"])["movement"].first()
    _check_design(session, moves[error_free], hold_out)

    labels = _class_rows(classes, moves, "sequence")
    ensemble = Ensemble(
        rates.loc[moves.index].to_numpy(),
        labels,
        terms,
        screen_alpha,
        "auto" if shrinkage is None else shrinkage,
    )
    by_blocks = hold_out == "blocks"
    held = ensemble.hold_out(
        block_splits(blocks, error_free, n_folds)
        if by_blocks
        else alternate_splits(moves["trial"].to_numpy(), error_free)
    )
    table = _movement_table(movements, classes, held)
    scored = error_free & table.loc[moves.index, "log_posterior_current"].notna().to_numpy()
    if not scored.any():
        raise UnsuitableError(
            f"{session.name}: no error-free movement could be decoded. No unit passed the screen, "
            "or too few trials were left to train on. Raise --screen-alpha, or give more trials."
        )
    accuracy, error = _accuracy(table.loc[moves.index[scored]], n_bootstraps, rng)
    # A sequence that never recurs is neither scored nor among its own fold's answers.
    chance = np.mean(1 / np.isfinite(held.log_posterior[scored]).sum(axis=1))
    asked = classes.iloc[np.unique(labels[scored])].reset_index()
    ensembles = _by_size(ensemble, held, scored, n_ensembles, rng)

    # A movement that was left out keeps its place, so that "two movements back" still means that.
    timeline = table.assign(progress=table["progress"].where(table.index.isin(moves.index)))
    regression = _discovery.feedback_regression(timeline)
    effects = _discovery.effects(timeline) | {"last_correct": regression["last_correct"]}
    n_discoveries = timeline.dropna(subset=["progress", "log_posterior_current"])["block"].nunique()
    summary = {
        "balanced_accuracy": accuracy,
        "accuracy_standard_error": error,
        "chance": chance,
        "movement_ceiling": len(asked.drop_duplicates(["step", "movement"])) / len(asked),
        "accuracy_per_unit": np.polyfit(ensembles["n_units"], ensembles["balanced_accuracy"], 1)[0]
        if len(ensembles) > 1
        else np.nan,
    }
    for name, effect in effects.items():
        summary |= {
            name: effect.value,
            f"{name}_standard_error": effect.standard_error,
            f"{name}_p_value": effect.p_value,
        }
    summary |= _discovery.plain_slopes(timeline) | {
        "n_units": rates.shape[1],
        "n_screened_units": np.mean([len(fit.units) for fit in held.fits.values()]),
        "n_classes": len(classes),
        "n_movements": int((held.folds >= 0).sum()),
        "n_discoveries": n_discoveries,
    }
    tables = {
        "movements": table.drop(columns=["previous_sequence", "n_errors", "switched"])
        .sort_index()
        .reset_index(drop=True),
        "classes": classes.reset_index(),
    }
    if n_discoveries:
        tables["time_course"] = _discovery.time_course(timeline, smoothing, n_bootstraps, rng)
        tables["by_correct_trials"] = _discovery.by_correct_trials(timeline, n_bootstraps, rng)
        tables["regression"] = pd.DataFrame(
            regression.values(), pd.Index(regression, name="term")
        ).reset_index()
    if n_ensembles:
        tables["ensembles"] = ensembles
    warnings = _record_gaps(movements, table.loc[moves.index])
    if unknown := [name for name, effect in effects.items() if np.isnan(effect.value)]:
        warnings.append(
            f"Discovery has too few blocks or suitable movements to estimate {listing(unknown)}."
        )
    if len(ensembles) == 1:
        warnings.append("One unit passed a fold's screen, so accuracy_per_unit is unknown.")
    changes = [
        f" Over discovery, the {which} sequence's log posterior changed by {effect.value:+.2f} (p "
        f"= {effect.p_value:.2g})."
        for which in ("current", "previous")
        if np.isfinite((effect := effects[f"{which}_slope"]).value)
    ]
    return Result(
        summary,
        tables,
        {"units": movements.chosen.units, **held.parameters()},
        exclusions=movements.exclusions,
        warnings=warnings,
        finding=f"{counted(rates.shape[1], 'unit')} told {len(classes)} steps of sequences apart "
        f"with a balanced accuracy of {accuracy:.3f} (chance {chance:.3f}).{''.join(changes)}",
        methods=f"Rates were measured from {window[0]:g} to {window[1]:g} s around each movement's "
        f"{align}{_CORRECTED if remove_kinematics else ''}. One Gaussian for each of the "
        f"{len(classes)} steps of sequences, with a pooled covariance and a flat prior, was fitted "
        f"to error-free trials, using units that passed a one-way ANOVA (p <= {screen_alpha:g}) in "
        f"the training data. {_shrinkage_in_words(held, shrinkage)}"
        + (
            f"Blocks were held out in {len(held.fits)} contiguous folds, along with the block "
            "before each fold. "
            if by_blocks
            else "Error-free trials alternated between two folds, and the others were decoded from "
            "all of them. "
        )
        + "Discovery ran from a change of sequence to the first error-free trial, and was scaled "
        "from 0 to 1. Log posteriors were regressed on it within each block and step, with "
        f"standard errors from a jackknife over blocks. Curves are moving averages {smoothing:g} "
        f"wide, with errors from {n_bootstraps} resamplings of the blocks.",
    )


def _shrinkage_in_words(held: HeldOut, given: float | None) -> str:
    most = max(fit.decoder.shrinkage_ for fit in held.fits.values())
    if not most:
        return ""
    if given:
        return f"Correlations between units were shrunk towards zero by {given:g}. "
    return (
        "Where the covariance was near singular, correlations between units were shrunk towards "
        f"zero by Ledoit and Wolf's amount (at most {most:.2g}). "
    )


def _check_design(session: Session, known: pd.DataFrame, hold_out: str) -> None:
    n_blocks = known.groupby("sequence")["block"].nunique()
    if len(n_blocks) < 2:
        raise UnsuitableError(
            f"{session.name}: decoding needs error-free trials of at least two sequences, and "
            f"{len(n_blocks)} has them."
        )
    if hold_out == "blocks" and (n_blocks > 1).sum() < 2:
        raise UnsuitableError(
            f"{session.name}: fewer than two sequences recur in a second block, so blocks cannot "
            "be held out. --hold-out trials works, but cannot tell a sequence from drift in the "
            "rates."
        )


def _kinematic_terms(movements: _sequences.Movements) -> Floats:
    kinematics = movements.kinematics(movements.kept.index)
    if kinematics.empty:
        raise UnsuitableError(
            f"--remove-kinematics needs one of {listing(_sequences.KINEMATICS)} to vary between "
            "repeats of a movement. Map them under movements.columns."
        )
    movements.drop(kinematics.isna().any(axis=1), "no kinematics")
    return kinematic_design(
        _sequences.codes(movements.kept, "movement"), kinematics.dropna().to_numpy()
    )


def _class_rows(classes: pd.Series, moves: pd.DataFrame, sequence: str) -> Ints:
    return classes.index.get_indexer(pd.MultiIndex.from_frame(moves[[sequence, "step"]]))


def _movement_table(
    movements: _sequences.Movements, classes: pd.Series, held: HeldOut
) -> pd.DataFrame:
    table, kept = movements.table, movements.kept.index
    scores = pd.DataFrame(held.log_posterior, kept).reindex(table.index).to_numpy()
    folds = pd.Series(held.folds, kept).reindex(table.index, fill_value=-1)
    current, previous = (
        _class_rows(classes, table, name) for name in ("sequence", "previous_sequence")
    )
    rows = np.arange(len(table))
    return table.assign(
        timestamp=movements.recorded.get("timestamp", np.nan),
        label=current,
        prediction=np.where(folds >= 0, np.nan_to_num(scores, nan=-np.inf).argmax(axis=1), -1),
        log_posterior_current=np.where(current >= 0, scores[rows, current], np.nan),
        log_posterior_previous=np.where(
            (previous >= 0) & table["switched"], scores[rows, previous], np.nan
        ),
        posterior=list(np.exp(scores)),
        fold=folds,
    )


def _accuracy(
    scored: pd.DataFrame, n_bootstraps: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Balanced accuracy, and its standard error between blocks."""
    labels = scored["label"].to_numpy()
    hits = (scored["prediction"] == labels).to_numpy(dtype=float)
    weights = bootstrap_weights(scored["block"].to_numpy(), n_bootstraps, rng)
    means, errors = discovery.weighted_means(hits, 1 / np.bincount(labels)[labels, None], weights)
    return means[0], errors[0]


def _by_size(
    ensemble: Ensemble, held: HeldOut, scored: Bools, n_ensembles: int, rng: np.random.Generator
) -> pd.DataFrame:
    if not n_ensembles:
        return pd.DataFrame()
    largest = min(len(fit.units) for fit in held.fits.values())
    sizes = np.unique(np.geomspace(1, largest, _MAX_SIZES).round()).astype(int)
    curves = np.array(
        [ensemble.accuracy_of_size(held, scored, sizes, rng) for _ in range(n_ensembles)]
    )
    return pd.DataFrame(
        {
            "n_units": sizes,
            "balanced_accuracy": curves.mean(axis=0),
            "standard_deviation": curves.std(axis=0),
        }
    )


def _record_gaps(movements: _sequences.Movements, decoded: pd.DataFrame) -> list[str]:
    """Record the movements that have no current posterior, and warn of each missing posterior."""
    movements.drop(
        decoded["fold"] < 0, "no unit passed its fold's screen, or too few trials were left"
    )
    lacking = decoded["log_posterior_current"].isna()
    movements.drop(lacking, "its sequence has no error-free trial outside its fold")
    searching = decoded["progress"].notna() & decoded["fits_previous"]
    gaps = {
        "own sequence, and the exclusions say why": lacking,
        "block's previous sequence, and are missing from its curve and slope": searching
        & decoded["log_posterior_previous"].isna(),
    }
    return [
        f"{counted(gap.sum(), 'movement')} in blocks {listing(decoded.loc[gap, 'block'].unique())} "
        f"got no posterior for their {words}."
        for words, gap in gaps.items()
        if gap.any()
    ]
