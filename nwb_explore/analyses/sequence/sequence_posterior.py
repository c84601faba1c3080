"""Which sequence an ensemble represents while the correct one is being discovered."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.analyses.framework.ranges import AtLeastTwo, Fraction, PositiveFraction, Window
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import counted, listing
from nwb_explore.models.sequence.ensembles import HeldOut
from nwb_explore.plots.sequence.sequence import (
    plot_current_sequence,
    plot_discovery,
    plot_ensemble_size,
    plot_posterior_by_trial,
    plot_previous_sequence,
)

from . import _discovery
from ._discovery import Changes
from ._posterior_decoding import Decoding, HoldOut, Settings, accuracy, accuracy_by_size, decode
from ._posterior_glossary import GLOSSARY
from ._sequences import Movements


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
    aliases={"regression.value": "estimate"},
)
def sequence_posterior(
    session: Session,
    *,
    align: str = "timestamp",
    window: Window = (-0.25, 0.25),
    hold_out: HoldOut = "blocks",
    n_folds: AtLeastTwo = 10,
    screen_alpha: PositiveFraction = 0.05,
    shrinkage: Fraction | None = None,
    remove_kinematics: bool = False,
    smoothing: PositiveFraction = 0.25,
    where: Sequence[str] = (),
    units: Sequence[str] = (),
    n_ensembles: int = 10,
    n_bootstraps: AtLeastTwo = 1000,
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

    Returns
    -------
    Result
        ``balanced_accuracy`` scores the decoder, and ``current_slope`` and ``previous_slope`` are
        the changes in log posterior over discovery. The table ``movements`` has every posterior,
        ``time_course`` their moving averages, and ``regression`` the effect of the last movement.
    """
    rng = np.random.default_rng(seed)
    settings = Settings(
        align, window, hold_out, n_folds, screen_alpha, shrinkage, remove_kinematics
    )
    movements = Movements(session, where=where, units=units)
    decoding = decode(session, movements, settings)
    scores = accuracy(decoding, n_bootstraps, rng)
    ensembles = accuracy_by_size(decoding, n_ensembles, rng)
    changes = _discovery.changes(decoding.timeline)

    tables = _decoding_tables(decoding)
    if changes.n_discoveries:
        tables |= _discovery.curves(decoding.timeline, smoothing, n_bootstraps, rng)
        tables["regression"] = changes.regression
    if n_ensembles:
        tables["ensembles"] = ensembles
    summary = scores | _summary(decoding, ensembles, changes)
    return Result(
        summary,
        tables,
        {"units": movements.chosen.units, **decoding.held.parameters()},
        exclusions=movements.exclusions,
        warnings=_warnings(decoding, ensembles, changes),
        finding=_finding(summary),
        methods=_methods(decoding, settings, smoothing, n_bootstraps),
    )


def _decoding_tables(decoding: Decoding) -> dict[str, pd.DataFrame]:
    moves = decoding.table.drop(columns=["previous_sequence", "n_errors", "switched"])
    return {
        "movements": moves.sort_index().reset_index(drop=True),
        "classes": decoding.classes.reset_index(),
    }


def _summary(decoding: Decoding, ensembles: pd.DataFrame, changes: Changes) -> dict[str, Any]:
    slope = np.nan
    if len(ensembles) > 1:
        slope, _ = np.polyfit(ensembles["n_units"], ensembles["balanced_accuracy"], 1)
    summary = {"accuracy_per_unit": slope}
    for name, effect in changes.effects.items():
        summary[name] = effect.value
        summary[f"{name}_standard_error"] = effect.standard_error
        summary[f"{name}_p_value"] = effect.p_value
    return {
        **summary,
        **changes.plain_slopes,
        "n_units": decoding.ensemble.rates.shape[1],
        "n_screened_units": np.mean([len(fit.units) for fit in decoding.held.fits.values()]),
        "n_classes": len(decoding.classes),
        "n_movements": int((decoding.held.folds >= 0).sum()),
        "n_discoveries": changes.n_discoveries,
    }


def _warnings(decoding: Decoding, ensembles: pd.DataFrame, changes: Changes) -> list[str]:
    moves = decoding.table.loc[decoding.used]
    searching = moves["progress"].notna() & moves["fits_previous"]
    no_current = moves[moves["log_posterior_current"].isna()]
    no_previous = moves[searching & moves["log_posterior_previous"].isna()]
    warnings = []
    if len(no_current):
        warnings.append(
            f"{_in_blocks(no_current)} got no posterior for their own sequence, and the exclusions "
            "say why."
        )
    if len(no_previous):
        warnings.append(
            f"{_in_blocks(no_previous)} got no posterior for their block's previous sequence, and "
            "are missing from its curve and slope."
        )
    if unknown := [name for name, effect in changes.effects.items() if np.isnan(effect.value)]:
        warnings.append(
            f"Discovery has too few blocks or suitable movements to estimate {listing(unknown)}."
        )
    if len(ensembles) == 1:
        warnings.append("One unit passed a fold's screen, so accuracy_per_unit is unknown.")
    return warnings


def _in_blocks(moves: pd.DataFrame) -> str:
    return f"{counted(len(moves), 'movement')} in blocks {listing(moves['block'].unique())}"


def _finding(summary: dict[str, Any]) -> str:
    finding = (
        f"{counted(summary['n_units'], 'unit')} told {summary['n_classes']} steps of sequences "
        f"apart with a balanced accuracy of {summary['balanced_accuracy']:.3f} (chance "
        f"{summary['chance']:.3f})."
    )
    for which in ("current", "previous"):
        slope, p_value = summary[f"{which}_slope"], summary[f"{which}_slope_p_value"]
        if np.isfinite(slope):
            finding += (
                f" Over discovery, the {which} sequence's log posterior changed by {slope:+.2f} "
                f"(p = {p_value:.2g})."
            )
    return finding


def _methods(decoding: Decoding, settings: Settings, smoothing: float, n_bootstraps: int) -> str:
    start, stop = settings.window
    corrected = ""
    if settings.remove_kinematics:
        corrected = ", and kinematics were regressed out of the units that they affected (p < 0.01)"
    return (
        f"Rates were measured from {start:g} to {stop:g} s around each movement's "
        f"{settings.align}{corrected}. One Gaussian for each of the {len(decoding.classes)} steps "
        "of sequences, with a pooled covariance and a flat prior, was fitted to error-free trials, "
        f"using units that passed a one-way ANOVA (p <= {settings.screen_alpha:g}) in the training "
        f"data. {_shrinkage_in_words(decoding.held, settings.shrinkage)}"
        f"{_folds_in_words(decoding.held, settings.hold_out)} Discovery ran from a change of "
        "sequence to the first error-free trial, and was scaled from 0 to 1. Log posteriors were "
        "regressed on it within each block and step, with standard errors from a jackknife over "
        f"blocks. Curves are moving averages {smoothing:g} wide, with errors from {n_bootstraps} "
        "resamplings of the blocks."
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


def _folds_in_words(held: HeldOut, hold_out: HoldOut) -> str:
    if hold_out == "blocks":
        return (
            f"Blocks were held out in {len(held.fits)} contiguous folds, along with the block "
            "before each fold."
        )
    return (
        "Error-free trials alternated between two folds, and the others were decoded from all of "
        "them."
    )
