"""The change-point detector, and how well it and the rule do on splices of this recording."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.epochs import count_bins
from nwb_explore.analyses.maze import _maze
from nwb_explore.core.session import Session
from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.maze import splices as splicing
from nwb_explore.models.maze.change_point import ChangePointDetector
from nwb_explore.models.maze.choice_trace import (
    MIN_POINTS,
    crossing_times,
    decode_traces,
    padded,
    rule_margin,
)
from nwb_explore.models.population.gpfa import GPFA

from .search import DIRECTIONS, Search
from .selection import Searchable

MEASURES = ("recall", "false_alarm_rate", "timing_error")
_OVERLONG = 2  # times the fifth longest trial: one that runs on through a pause is cut there
_GPFA_PARAMETERS = ("loadings", "mean", "noise_variance", "timescales")


class Detectors(NamedTuple):
    """Each detector's scores, indexed by name; every splice; and the searched trials' verdicts."""

    scores: pd.DataFrame
    splices: pd.DataFrame
    verdicts: pd.DataFrame


class _Counted(NamedTuple):
    """The searched trials in time order. A fold of -1 marks one that is not spliced."""

    trials: Ints
    labels: Ints
    folds: Ints
    counts: list[Floats]


def measure_detectors(
    session: Session,
    source: Searchable,
    found: Search,
    ratio: float,
    false_alarms: float,
    n_splices: int,
    rng: np.random.Generator,
) -> Detectors | None:
    """Splice the training trials, set thresholds on them, and search every trial; None if few."""
    if not n_splices or (counted := _count(session, source, found)) is None:
        return None
    splices, spliced = _splice(session, source, found, counted, n_splices, rng)
    folds, n_trials = counted.folds[splices.heads], len(counted.trials)
    points = _change_points(source, found, counted, spliced, folds)
    real, of_splices = points[:n_trials], points[n_trials:].reset_index(drop=True)
    table = pd.DataFrame(
        {
            "first_trial": counted.trials[splices.heads],
            "second_trial": counted.trials[splices.tails],
            "fold": folds,
            "reverses": splices.reverses,
            "splice_time": _seconds(source, splices.places),
            **_rule(source, found, counted, spliced, folds),
            **of_splices[["log_bayes_factor", "change_point_time"]],
        }
    )
    calibrated, thresholds = (
        splicing.held_out_thresholds(
            table[name].to_numpy(), ~splices.reverses, folds, counted.folds.max() + 1, false_alarms
        )
        for name in ("rule_margin", "log_bayes_factor")
    )
    margins, factors = table["rule_margin"].to_numpy(), table["log_bayes_factor"].to_numpy()
    scores = [
        _score("rule", table, margins >= np.log(ratio), "crossing_time", np.log(ratio)),
        _score(
            "calibrated_rule", table, margins > calibrated[folds], "crossing_time", calibrated[-1]
        ),
        _score(
            "change_point", table, factors > thresholds[folds], "change_point_time", thresholds[-1]
        ),
    ]
    return Detectors(
        pd.DataFrame(scores).set_index("detector"),
        table,
        _verdicts(real.set_index(counted.trials), thresholds[counted.folds]),
    )


def _count(session: Session, source: Searchable, found: Search) -> _Counted | None:
    """The counts that GPFA saw, and the folds of the training trials that can be spliced."""
    fit, rows = source.fit, found.analyzed["trial"].to_numpy()
    rows = rows[np.argsort(source.events[rows], kind="stable")]
    decoded, lengths = source.trace.tables["trials"].iloc[rows], fit.tables["trials"]["n_bins"]
    labels, n_bins = decoded["label"].to_numpy(), lengths.to_numpy()[rows]
    usable = (decoded["fold"].to_numpy() >= 0) & (n_bins > found.first_bin + 1)
    if np.bincount(labels[usable], minlength=2).min() < splicing.FEWEST_TRIALS:
        return None
    folds = np.full(len(rows), -1)
    folds[usable] = splicing.splice_folds(labels[usable])
    start, bin_size = fit.summary["window_start"], fit.summary["bin_size"]
    counts = count_bins(session, source.events[rows], start, n_bins, bin_size, fit.arrays["units"])
    return _Counted(rows, labels, folds, counts)


def _splice(
    session: Session,
    source: Searchable,
    found: Search,
    counted: _Counted,
    n_splices: int,
    rng: np.random.Generator,
) -> tuple[splicing.Splices, list[Floats]]:
    """The splices, and their square-root counts. A cut may fall anywhere within a bin."""
    usable, bin_size = np.flatnonzero(counted.folds >= 0), source.fit.summary["bin_size"]
    lengths = np.array([len(counted.counts[i]) for i in usable])
    drawn = splicing.draw_splices(
        counted.labels[usable], counted.folds[usable], lengths, found.first_bin, n_splices, rng
    )
    splices = drawn._replace(heads=usable[drawn.heads], tails=usable[drawn.tails])
    head_parts, tail_parts = (
        session.bin(
            source.events[counted.trials[own]] + _seconds(source, splices.bins),
            (0.0, bin_size),
            bin_size / splicing.PARTS_OF_A_BIN,
            units=source.fit.arrays["units"],
        )
        for own in (splices.heads, splices.tails)
    )
    return splices, list(map(np.sqrt, splices.join(counted.counts, head_parts, tail_parts)))


def _rule(
    source: Searchable, found: Search, counted: _Counted, spliced: list[Floats], folds: Ints
) -> dict[str, Floats]:
    """Take each splice through GPFA and the rule, with a classifier that saw neither trial."""
    fit, settings, usable = source.fit, source.trace.parameters, counted.folds >= 0
    model = GPFA.from_parameters(
        *(fit.arrays[name] for name in _GPFA_PARAMETERS), bin_size=fit.summary["bin_size"]
    )
    column = _maze.latents_column(settings["causal"])
    real = _maze.by_trial(fit.tables["latents"], column, counted.trials[usable])
    traces = decode_traces(
        [*real, *model.transform(spliced, causal=settings["causal"])],
        counted.labels[usable],
        np.arange(len(real) + len(spliced)) < len(real),
        first_bin=int(np.searchsorted(found.clock, settings["train_from"])),
        pooled_bin=int(np.searchsorted(found.clock, settings["pool_from"])),
        loss=settings["loss"],
        C=1 / settings["penalty"],
        groups=np.r_[counted.folds[usable], folds],
    )
    values, ratios = (
        padded(each[len(real) :])[:, found.first_bin :]
        for each in (traces.distances, traces.log_ratios)
    )
    crossings = (
        crossing_times(own[np.isfinite(own)], found.clock[found.first_bin :]) for own in values
    )
    return {
        "rule_margin": rule_margin(values, ratios),
        "crossing_time": np.array([times[-1] if len(times) else np.nan for times in crossings]),
    }


def _change_points(
    source: Searchable, found: Search, counted: _Counted, spliced: list[Floats], folds: Ints
) -> pd.DataFrame:
    """Of the real trials and then the splices, each by a detector that never saw its spikes."""
    first, n_real = found.first_bin, len(counted.trials)
    searched = slice(first, _OVERLONG * sorted(map(len, counted.counts))[-MIN_POINTS])
    real = (np.sqrt(own[searched]) for own in counted.counts)
    roots = padded([*real, *(own[searched] for own in spliced)])
    every_fold, parts = np.r_[counted.folds, folds], []
    for fold in np.unique(every_fold):
        learned = (counted.folds >= 0) & (counted.folds != fold)
        detector = ChangePointDetector.fit(
            roots[:n_real][learned], counted.labels[learned], source.fit.summary["bin_size"]
        )
        points = detector.detect(roots[every_fold == fold])
        columns = {
            "log_bayes_factor": points.log_bayes_factors,
            "change_point_time": _seconds(source, first + points.places),
            "change_point_direction": np.array(DIRECTIONS)[points.final_labels],
        }
        parts.append(pd.DataFrame(columns, index=np.flatnonzero(every_fold == fold)))
    return pd.concat(parts).sort_index()


def _seconds(source: Searchable, bins: Floats | Ints) -> Floats:
    return np.asarray(source.fit.summary["window_start"] + bins * source.fit.summary["bin_size"])


def _score(
    name: str, splices: pd.DataFrame, hits: Bools, time: str, threshold: float
) -> dict[str, Any]:
    reverses = splices["reverses"].to_numpy()
    errors = (splices[time] - splices["splice_time"]).abs()[hits & reverses]
    values = hits[reverses].mean(), hits[~reverses].mean(), _maze.median(errors)
    return {"detector": name, **dict(zip(MEASURES, values, strict=True)), "threshold": threshold}


def _verdicts(points: pd.DataFrame, thresholds: Floats) -> pd.DataFrame:
    changed = points["log_bayes_factor"] > thresholds
    return points.assign(
        change_point=changed,
        change_point_time=points["change_point_time"].where(changed),
        change_point_direction=points["change_point_direction"].where(changed, ""),
    )
