"""The moment-by-moment decoded choice."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nwb_explore.analyses.any_task.gpfa import gpfa
from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.analyses.framework.epochs import MAZE_ALIGN, MAZE_END
from nwb_explore.analyses.framework.revisions import Correction
from nwb_explore.analyses.framework.selection import Selection
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, UnsuitableError, counted, listing
from nwb_explore.models._types import Floats
from nwb_explore.models.maze.choice_trace import MIN_POINTS, Loss, decode_traces
from nwb_explore.models.stats.nulls import NULL_WORDS, Null, usable_null
from nwb_explore.plots.maze.choice_trace import (
    plot_accuracy_by_class,
    plot_accuracy_by_delay,
    plot_area_agreement,
    plot_choice_traces,
    plot_free_to_forced_traces,
)
from nwb_explore.tasks.maze_classes import CLASSES

from . import _maze, _trace_accuracy
from ._trace_areas import COMBINED, area_latents, compare_areas
from ._trace_glossary import GLOSSARY


@analysis(
    tasks=["maze", "generic"],
    needs=[gpfa],
    paper="kaufman-2015",
    plots=[
        plot_choice_traces,
        plot_free_to_forced_traces,
        plot_accuracy_by_class,
        plot_accuracy_by_delay,
        plot_area_agreement,
    ],
    glossary=GLOSSARY,
    types={"outputs": "DecoderOutputs"},
    group_tests={"accuracy_above_chance": 0.0},
    corrections=[
        Correction(
            "The trace's classifier penalised its intercept, and so was not the one that its p "
            "value tested.",
            last_release="0.1.0",
        )
    ],
)
def choice_trace(
    session: Session,
    *,
    gpfa_result: str = "gpfa",
    label: str = "choice",
    causal: bool = False,
    loss: Loss = "squared_hinge",
    penalty: float = 1.0,
    min_delay: float = 0.3,
    train_from: float = 0.08,
    pool_from: float = 0.6,
    by_area: bool = False,
    area_column: str = "area",
    where: Sequence[str] = (),
    n_permutations: int = 199,
    null: Null = "runs",
    seed: int = 0,
) -> Result:
    """Decode the choice at every moment, with one classifier trained on forced trials.

    Parameters
    ----------
    gpfa_result
        The result that holds the latents.
    label
        The trial column to decode, which must have two values.
    causal
        Use latents inferred from the past alone. Otherwise each point has seen later spikes.
    loss
        The support vector machine's loss; the paper's is hinge, which is slower.
    penalty
        The L2 penalty, which is scikit-learn's 1/C.
    min_delay
        Train on, and score, only trials whose delay is at least this many seconds.
    train_from
        Train on bins from this many seconds after the aligning event.
    pool_from
        Bins from this many seconds on share one distribution for each forced side.
    by_area
        Also fit GPFA and a decoder to each brain area alone, and compare them.
    area_column
        The column of the units table that names each unit's area.
    where
        Use only trials that meet a condition, such as maze_family=T.
    n_permutations
        Draws from the null; 0 skips the test.
    null
        Permute the label's runs, shift the labels circularly, or shuffle them.
    seed
        Seeds the null.
    """
    if not 0 < penalty < np.inf:
        raise InputError(f"penalty is {penalty}, and must be above 0.")
    if np.isnan([min_delay, train_from, pool_from]).any():
        raise InputError("min_delay, train_from and pool_from must be numbers of seconds.")
    chosen, roles = Selection(session, where=where), session.trials
    is_maze = session.task == "maze"
    if is_maze and "success" in roles:
        chosen.drop_trials(~roles["success"], "unsuccessful")
    values = chosen.labels(label)
    _two_classes(values[chosen.trials], label)
    fit = gpfa.stored(session, gpfa_result)
    chosen.drop_trials(fit.tables["trials"]["n_bins"] == 0, f'left out of "{gpfa_result}"')
    chosen.drop_trials(~fit.tables["trials"]["complete"], "not observed throughout its window")
    rows, align = chosen.trials, fit.summary["align"]
    classes, labels = _two_classes(values[rows], label)
    if label == "choice" and session.arms:
        classes = np.array(session.arms)[classes]
    latents = _maze.by_trial(fit.tables["latents"], "causal_latents" if causal else "latents", rows)
    times = _maze.by_trial(fit.tables["latents"], "time", rows)
    lengths, clock = np.array([len(each) for each in times]), max(times, key=len)
    first_bin, pooled_bin, settled_bin = np.searchsorted(
        clock, [train_from, pool_from, _maze.SETTLED]
    )

    every = _maze.trial_classes(session)
    has_barriers = is_maze and "left_difficulty" in roles
    if not has_barriers:
        every.loc[every["change_kind"] == "", "trial_class"] = "forced"
    trials = every.iloc[rows].assign(label=labels)
    timed = trials["delay"].notna().any()
    long_delay = (trials["delay"] >= min_delay).to_numpy() | (not timed)
    forced = (trials["trial_class"] == "forced").to_numpy()
    training = forced & long_delay & (lengths > first_bin)
    sizes = np.bincount(labels[training], minlength=2)
    if sizes.min() <= MIN_POINTS:
        raise UnsuitableError(
            f"{session.name}: training needs {MIN_POINTS + 1} forced trials of each {label}, with "
            f"a delay of {min_delay:g} s or more and bins after {train_from:g} s. There are "
            f"{sizes[0]} of {classes[0]} and {sizes[1]} of {classes[1]}."
        )
    decode = partial(
        decode_traces,
        labels=labels,
        training=training,
        first_bin=first_bin,
        pooled_bin=pooled_bin,
        loss=loss,
        C=1 / penalty,
    )
    traces = decode(latents)
    scaled, scale = _scaled(traces.distances)
    final = np.array([trace[-1] for trace in scaled])
    trials = trials.assign(final_time=clock[lengths - 1], correct=(final > 0) == labels)
    outputs = pd.DataFrame(
        {
            "trial": rows.repeat(lengths),
            "time": np.concatenate(times),
            "label": labels.repeat(lengths),
            "prediction": (np.concatenate(scaled) > 0).astype(int),
            "decision_value": np.concatenate(scaled),
            "log_likelihood_ratio": np.concatenate(traces.log_ratios),
            "fold": (traces.folds - 1).repeat(lengths),
        }
    )
    members = {name: long_delay & (trials["trial_class"] == name).to_numpy() for name in CLASSES}
    members["forced"] = training
    accuracy = {name: _trace_accuracy.scores(trials[m]) for name, m in members.items() if m.any()}
    tables = {
        "outputs": outputs,
        "trials": every.assign(
            label=chosen.spread(labels, -1),
            long_delay=chosen.spread(long_delay, False),
            fold=chosen.spread(traces.folds - 1, -1),
            final_time=chosen.spread(trials["final_time"]),
            final_value=chosen.spread(final),
            correct=chosen.spread(trials["correct"], False),
        ),
        "accuracy": pd.DataFrame({"trial_class": name, **row} for name, row in accuracy.items()),
        "accuracy_by_delay": _trace_accuracy.by_delay(trials[forced]),
    }
    arrays = {
        "classes": classes,
        "units": fit.arrays["units"],
        "weights": traces.planes[0, :-1],
        "intercept": traces.planes[:1, -1],
        "unit_weights": fit.arrays["orthonormal_loadings"] @ traces.planes[0, :-1],
        "fold_weights": traces.planes[1:, :-1],
        "fold_intercepts": traces.planes[1:, -1],
        "forced_mean": traces.gaussians[0] / scale,
        "forced_sd": traces.gaussians[1] / scale,
    }
    events = chosen.column(align).to_numpy(dtype=float)[rows]
    in_time = np.flatnonzero(training)[np.argsort(events[training], kind="stable")]
    used_null = usable_null(labels[in_time], null)
    last_states = np.array([latents[i][-1] for i in in_time])
    p_value = _trace_accuracy.refitted_p_value(
        last_states, labels[in_time], n_permutations, used_null, seed, loss, 1 / penalty
    )
    concerns = {
        "No difficulties are recorded, so the trials count as forced.": not has_barriers,
        "The classifier did not converge in every fold. Raise penalty.": not traces.converged,
        f"The runs of {label} are too few or too alike to permute, so the null shifts "
        "them.": used_null != null,
    }
    warnings = [concern for concern, holds in concerns.items() if holds]
    if is_maze:
        warnings += _maze_warnings(session, trials, events, align, label)
    if by_area:
        areas = area_latents(session, fit, area_column, events, lengths, causal, warnings)
        apart = {area: _scaled(decode(own).distances)[0] for area, own in areas.items()}
        groups = {"all": long_delay, "forced": training, "free": members["free"]}
        tables |= compare_areas({COMBINED: scaled, **apart}, trials, groups, settled_bin)
        outputs["area_decision_values"] = list(np.transpose([*map(np.concatenate, apart.values())]))
        arrays["area_names"] = np.array(list(apart))

    own, free = accuracy["forced"], accuracy.get("free", {}).get("accuracy", np.nan)
    on_free = (
        "" if np.isnan(free) else f", and on {free:.1%} of {members['free'].sum():,} free trials"
    )
    methods = _methods(
        fit, training.sum(), min_delay if timed else None, train_from, causal, loss, penalty
    )
    if n_permutations:
        methods += (
            " Against chance, the training trials' last states were decoded in five contiguous "
            f"folds, and again for {n_permutations} relabelings made by {NULL_WORDS[used_null]}."
        )
    return Result(
        {
            "forced_accuracy": own["accuracy"],
            "free_accuracy": free,
            "chance": own["chance"],
            "p_value": p_value,
            "accuracy_above_chance": own["balanced_accuracy"] - 0.5,
            "n_trials": len(rows),
            "n_training_trials": training.sum(),
            "n_units": fit.summary["n_units"],
            "scale": scale,
            "converged": traces.converged,
            "align": align,
            "null": used_null,
        },
        tables,
        arrays,
        exclusions=chosen.exclusions,
        warnings=warnings,
        finding=f"The trace's last point gave the {label} on {own['accuracy']:.1%} of "
        f"{counted(training.sum(), 'left-out forced trial')} (chance {own['chance']:.1%})"
        f"{on_free}.",
        methods=methods,
    )


def _two_classes(values: NDArray[Any], label: str) -> tuple[NDArray[Any], NDArray[Any]]:
    classes, labels = np.unique(values, return_inverse=True)
    if len(classes) != 2:
        raise UnsuitableError(
            f'A choice trace needs two values of "{label}", and there are {len(classes)}: '
            f"{listing(classes)}. Pick two with --where, or another column with --label."
        )
    return classes, labels


def _maze_warnings(
    session: Session, trials: pd.DataFrame, events: Floats, align: str, label: str
) -> list[str]:
    """Where the decoded trials are not what the paper's rules were made for."""
    roles = session.trials.iloc[trials["trial"]]
    onsets, movements = roles.reindex(columns=[MAZE_ALIGN, MAZE_END]).to_numpy(dtype=float).T
    n_moving = (~(events + trials["final_time"].to_numpy() < movements)).sum()
    families = sorted(set(_maze.families(roles)) - {""})
    concerns = {
        f"Times count from {align}, and not from maze onset as the paper's rules do.": (
            MAZE_ALIGN in roles and not np.array_equal(events, onsets)
        ),
        "No delays are recorded, so trials of any delay were used.": trials["delay"].isna().all(),
        f"The trace may run into the movement on {counted(n_moving, 'trial')}, and there it shows "
        f"the reach and not a plan. Map {MAZE_END}, or end gpfa's window earlier.": n_moving,
        f"The maze families {listing(families)} share one decoder. If their reaches differ, give "
        "each its own, as the paper does: choice-trace --where maze_family=NAME.": (
            len(families) > 1 and label != "maze_family"
        ),
    }
    return [concern for concern, holds in concerns.items() if holds] + _maze.unseen_changes(session)


def _scaled(distances: list[Floats]) -> tuple[list[Floats], float]:
    scale = float(np.quantile(np.abs(np.concatenate(distances)), 0.9)) or 1.0
    return [each / scale for each in distances], scale


def _methods(
    fit: Result,
    n_trials: int,
    min_delay: float | None,
    train_from: float,
    causal: bool,
    loss: Loss,
    penalty: float,
) -> str:
    delays = "" if min_delay is None else f" with delays of at least {min_delay:g} s"
    seen = "past spikes alone" if causal else "whole trials, so each point has seen later spikes"
    return (
        f"One linear support vector machine ({loss.replace('_', ' ')}, C = {1 / penalty:g}, "
        f"standardised inputs, balanced classes) was trained on the {fit.summary['n_latents']} "
        f"GPFA latents of {n_trials} forced trials{delays}, using every bin from {train_from:g} s "
        f"after {fit.summary['align']}. Latents were inferred from {seen}. The trace is the signed "
        "distance from the boundary, divided by the 90th percentile of its size. Each training "
        "trial was decoded by a classifier fitted to the others."
    )
