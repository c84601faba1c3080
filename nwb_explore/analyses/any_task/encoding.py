"""How reliably a population encodes any trial columns, and whether their codes are the same."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.analyses.framework.selection import Selection
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, UnsuitableError, counted, listing
from nwb_explore.models.stats.circular import LARGEST_ANGLE
from nwb_explore.models.stats.folds import Halving
from nwb_explore.plots.any_task.encoding import (
    plot_code_alignment,
    plot_code_generalization,
    plot_code_reliability,
)

from . import _codes
from ._encoding import Encoding, Settings
from ._levels import Factor, holds_angles

GLOSSARY = _codes.GLOSSARY | {
    "units": "The rows of the units used.",
    "mean_reliability": "The reliability of the regressors, averaged over them and over bins.",
    "best_code": "The most reliable regressor.",
    "best_p_value": "Its p value, Bonferroni corrected over the regressors [probability]",
}

_MAX_LEVELS = 12


@analysis(
    paper="jahn-2024",
    plots=[plot_code_reliability, plot_code_alignment, plot_code_generalization],
    glossary=GLOSSARY,
    group_tests={"mean_reliability": 0.0},
)
def encoding(
    session: Session,
    *,
    regressors: Sequence[str] = (),
    categorical: Sequence[str] = (),
    circular: Sequence[str] = (),
    split_by: str | None = None,
    align: str | None = None,
    window: tuple[float, float] = (-0.5, 1.0),
    bin_size: float = 0.2,
    step: float | None = None,
    baseline: tuple[float, float] | None = None,
    where: Sequence[str] = (),
    units: Sequence[str] = (),
    n_splits: int = 10,
    split: Halving = "contiguous",
    n_bootstraps: int = 1000,
    n_permutations: int = 199,
    seed: int = 0,
) -> Result:
    """Regress rates on trial columns, and compare the weights between halves of the trials.

    Parameters
    ----------
    regressors
        Columns to fit together; by default choice and reward. RESULT.COLUMN takes one from a
        result. Text and choice count as categories, and angles of a task or result as circular.
    categorical
        Further regressors, whose numbers name categories. Each is compared with the first.
    circular
        Further regressors, in radians. Each enters as its cosine and sine.
    split_by
        Also fit within each value of this column, and ask whether the codes are the same.
    align
        The column of event times; by default the choice, movement or stimulus time.
    window
        Start and end, in seconds from the event.
    bin_size
        The width of each bin, in seconds.
    step
        Seconds between sliding bins.
    baseline
        Subtract each trial's rate in this window.
    where
        Use only trials that meet a condition, such as block=2,3 or reward>0.
    units
        Use only units that meet a condition, such as area=PFC.
    n_splits
        The number of ways to halve the trials.
    split
        Halves that are contiguous in time, or random. Random halves share any slow drift.
    n_bootstraps
        Resamples of the units.
    n_permutations
        Circular shifts of the trials; 0 skips the test.
    seed
        Seeds the splits, resamples and shifts.
    """
    chosen = Selection(session, where=where, units=units)
    align = chosen.event(align)
    names = list(dict.fromkeys([*regressors, *categorical, *circular])) or _defaults(session)
    if split_by in names:
        raise InputError(f'"{split_by}" cannot both split the trials and be a regressor.')
    values = {name: pd.Series(chosen.labels(name), name=name) for name in names}
    conditions = pd.Series(chosen.labels(split_by), name=split_by) if split_by else None
    design = pd.concat(
        [_columns(session, chosen, values[name], categorical, circular) for name in names], axis=1
    )
    chosen.drop_trials(~np.isfinite(design).all(axis=1), "a regressor is infinite")
    settings = Settings(align, window, bin_size, step, baseline, n_splits, split)
    rng = np.random.default_rng(seed)
    fits = Encoding(chosen, settings, rng)
    fits.regress(design)
    apart: dict[str, list[str]] = {name: [] for name in design}
    if conditions is not None:
        for level, within in _levels(session, chosen, conditions).items():
            renamed = design.add_suffix(f" | {level}")
            fits.regress(renamed, within=within.to_numpy(dtype=bool))
            for name, code in zip(design, renamed, strict=True):
                apart[name].append(code)
    codes = _codes.Codes([fits], n_bootstraps, rng)
    tables = codes.reliability_tables(n_permutations)
    tables |= codes.alignment_tables(combinations(design, 2)) | codes.generalization_table(apart)

    overall = tables["codes"][tables["codes"]["code"].isin(design.columns)]
    best = overall.sort_values("reliability", ascending=False, kind="stable").iloc[0]
    p_value = np.minimum(1.0, best["p_value"] * len(overall))
    return Result(
        {
            "mean_reliability": overall["reliability"].mean(),
            "best_code": best["code"],
            "best_p_value": p_value,
            "n_trials": len(chosen.trials),
            "n_units": len(chosen.units),
            "align": align,
        },
        tables,
        {**codes.arrays, "units": chosen.units},
        exclusions=chosen.exclusions,
        warnings=fits.warnings,
        finding=f"Across {counted(len(chosen.units), 'unit')}, the most reliable code was that of "
        f"{best['code']}: r = {best['reliability']:.2f} between halves of {len(chosen.trials):,} "
        f"trials{f' (p = {p_value:.3g})' * bool(n_permutations)}.",
        methods=f"Each unit's rate was regressed on {listing(design, 40)}"
        f"{f', overall and within each {split_by}' * bool(split_by)}. {settings.methods} "
        + codes.methods(n_permutations),
    )


def _defaults(session: Session) -> list[str]:
    trials = session.trials
    # In a template task choice is a position in a list, which the subject never saw.
    names = ["reward"] if session.task == "template" else ["choice", "reward"]
    if found := [name for name in names if name in trials and trials[name].nunique() > 1]:
        return found
    raise UnsuitableError(f"{session.name} has no choice or reward that varies. Name --regressors.")


def _levels(session: Session, chosen: Selection, values: pd.Series) -> pd.DataFrame:
    """A column ``name=level`` for each value on the trials that remain: 1 where it is held."""
    name, levels = values.name, np.unique(values.iloc[chosen.trials]).tolist()
    words = [session.arms[k] for k in levels] if name == "choice" and session.arms else levels
    if len(levels) > _MAX_LEVELS:
        raise InputError(f'"{name}" has {len(levels)} values; categories may have {_MAX_LEVELS}.')
    if len(levels) < 2:
        raise UnsuitableError(f'"{name}" is {words[0]} on every trial that is used.')
    held = {f"{name}={word}": values == level for word, level in zip(words, levels, strict=True)}
    return pd.DataFrame(held, dtype=float)


def _columns(
    session: Session,
    chosen: Selection,
    values: pd.Series,
    categorical: Sequence[str],
    circular: Sequence[str],
) -> pd.DataFrame:
    """One regressor's columns of the design."""
    name = str(values.name)
    is_choice = name == "choice" and bool(session.arms)
    if name in categorical or is_choice or not pd.api.types.is_numeric_dtype(values):
        if name in circular:
            raise InputError(f'"{name}" holds categories, so it cannot be circular.')
        return _levels(session, chosen, values).iloc[:, 1:]
    if not holds_angles(session, Factor("regressors", name), circular):
        return values.astype(float).to_frame()
    if values.iloc[chosen.trials].abs().max() > LARGEST_ANGLE:
        raise InputError(f'"{name}" goes beyond a full turn. A circular regressor is in radians.')
    return pd.DataFrame({f"cos({name})": np.cos(values), f"sin({name})": np.sin(values)})
