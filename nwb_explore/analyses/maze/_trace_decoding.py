"""Which trials a choice trace decodes and learns from, and their decoding."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nwb_explore.analyses.any_task.gpfa import gpfa
from nwb_explore.analyses.framework.epochs import Epoch
from nwb_explore.analyses.framework.selection import Selection
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, UnsuitableError, listing
from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.maze.choice_trace import MIN_POINTS, Loss, Traces, decode_traces

from . import _maze

_SCALE_QUANTILE = 0.9


class Settings(NamedTuple):
    """The parameters of ``choice-trace`` that define its classifier."""

    label: str
    causal: bool
    loss: Loss
    penalty: float
    min_delay: float
    train_from: float
    pool_from: float
    train: Sequence[str]


class Source(NamedTuple):
    """The result that holds the latents, and what was asked of their epoch; None for anything."""

    name: str
    align: str | None
    end: str | None
    window: tuple[float, float] | None

    @property
    def asked(self) -> dict[str, Any]:
        """Those parameters of ``gpfa``."""
        named = {"align": self.align, "end": self.end, "window": self.window}
        return {key: value for key, value in named.items() if value is not None}

    def latents(self, session: Session) -> Result:
        """The stored result, or else a new one, if it covers the epoch that was asked for."""
        fit = gpfa.stored(session, self.name, **self.asked)
        window = fit.summary["window_start"], fit.summary["window_stop"]
        epoch = Epoch(fit.summary["align"], fit.summary["end"], window)
        wanted = ({"end": epoch.align} if self.window else {}) | self.asked
        if any(getattr(epoch, key) != value for key, value in wanted.items()):
            raise InputError(
                f'"{self.name}" runs {epoch}, which is not the epoch that was asked for. Run '
                f"`analyze gpfa {_maze.flags(self.asked)} --name NAME`, and give choice-trace "
                "--gpfa-result NAME."
            )
        return fit


@dataclass(frozen=True)
class Sample:
    """The trials that are decoded.

    ``every`` has the class of every trial of the recording. All else is of the decoded ones alone:
    ``trials`` adds their ``label`` and ``final_time``, and ``events`` are their aligning times.
    ``clock`` has the centers of the longest trial's bins.
    """

    chosen: Selection
    fit: Result
    classes: NDArray[Any]
    every: pd.DataFrame
    trials: pd.DataFrame
    events: Floats
    latents: list[Floats]
    clock: Floats
    long_delay: Bools
    training: Bools

    @property
    def labels(self) -> Ints:
        """Each trial's position in ``classes``."""
        return self.trials["label"].to_numpy()

    @property
    def lengths(self) -> Ints:
        """Each trial's number of bins."""
        return np.array([len(trial) for trial in self.latents])

    def latents_from(self, *, causal: bool) -> list[Floats]:
        """Each trial's latents of either kind."""
        column = _maze.latents_column(causal)
        return _maze.by_trial(self.fit.tables["latents"], column, self.chosen.trials)

    def bin_at(self, time: float) -> int:
        """The first bin whose center is at or after a time."""
        return int(np.searchsorted(self.clock, time))

    def scored(self, trial_class: str) -> Bools:
        """The trials of a class that count towards its accuracy."""
        if trial_class == "forced":
            return self.training
        return self.long_delay & (self.trials["trial_class"] == trial_class).to_numpy()


class Decoded(NamedTuple):
    """Traces, their distances over ``scale``, and trials with ``final_value`` and ``correct``."""

    traces: Traces
    values: list[Floats]
    scale: float
    trials: pd.DataFrame


def select(session: Session, where: Sequence[str], source: Source, settings: Settings) -> Sample:
    """Successful trials with a label and whole latents; long, forced ones train the classifier."""
    _check_wanted(session, source, settings)
    chosen, label = Selection(session, where=where), settings.label
    if session.task == "maze" and "success" in session.trials:
        chosen.drop_trials(~session.trials["success"], "unsuccessful")
    values = chosen.labels(label)
    _two_classes(values[chosen.trials], label)  # refuse before GPFA is fitted, which is slow
    every, may_train = _trial_classes(session, chosen, settings.train)
    fit = source.latents(session)
    chosen.drop_trials(fit.tables["trials"]["n_bins"] == 0, f'left out of "{source.name}"')
    chosen.drop_trials(~fit.tables["trials"]["complete"], "not observed throughout its window")
    rows = chosen.trials
    classes, labels = _two_classes(values[rows], label)
    if label == "choice" and session.arms:
        classes = np.array(session.arms)[classes]

    times = _maze.by_trial(fit.tables["latents"], "time", rows)
    trials = every.iloc[rows].assign(label=labels, final_time=[own[-1] for own in times])
    long_delay = (trials["delay"] >= settings.min_delay) | trials["delay"].isna().all()
    trainable = (trials["final_time"] >= settings.train_from) & may_train[rows]
    sample = Sample(
        chosen=chosen,
        fit=fit,
        classes=classes,
        every=every,
        trials=trials,
        events=chosen.column(fit.summary["align"]).to_numpy(dtype=float)[rows],
        latents=_maze.by_trial(fit.tables["latents"], _maze.latents_column(settings.causal), rows),
        clock=max(times, key=len),
        long_delay=long_delay.to_numpy(),
        training=(trainable & long_delay).to_numpy(),
    )
    _check_training(session, sample, settings)
    return sample


def decode(sample: Sample, latents: list[Floats], settings: Settings) -> Decoded:
    """Train on, and decode, these latents of the sample's trials."""
    traces = decode_traces(
        latents,
        sample.labels,
        sample.training,
        first_bin=sample.bin_at(settings.train_from),
        pooled_bin=sample.bin_at(settings.pool_from),
        loss=settings.loss,
        C=1 / settings.penalty,
    )
    scale = float(np.quantile(np.abs(np.concatenate(traces.distances)), _SCALE_QUANTILE)) or 1.0
    values = [distances / scale for distances in traces.distances]
    final = np.array([trace[-1] for trace in values])
    trials = sample.trials.assign(final_value=final, correct=(final > 0) == sample.labels)
    return Decoded(traces, values, scale, trials)


def has_difficulties(session: Session) -> bool:
    """Whether forced trials can be told from free ones."""
    return session.task == "maze" and "left_difficulty" in session.trials


def training_noun(session: Session, settings: Settings) -> str:
    """What a finding calls the trials that the classifier learned from."""
    return "forced trial" if session.task == "maze" and not settings.train else "training trial"


def _check_wanted(session: Session, source: Source, settings: Settings) -> None:
    """Other tasks have a choice too, but `analyze all` should not spend minutes on its trace."""
    named = source.asked or source.name != gpfa.name or settings.train or settings.label != "choice"
    if named or session.task in ("maze", "generic"):
        return
    if not (gpfa.name in session.results and session.results[gpfa.name].parameters.get("align")):
        raise UnsuitableError(
            f"Run it by name: in a {session.task} task it needs the event that the choice follows, "
            "as --align COLUMN, or another column to decode, as --label COLUMN."
        )


def _trial_classes(
    session: Session, chosen: Selection, train: Sequence[str]
) -> tuple[pd.DataFrame, Bools]:
    """Every trial's class, and whether it is of the kind that trains the classifier."""
    every, named = _maze.trial_classes(session), _maze.meeting(session, chosen, train)
    if not has_difficulties(session):
        every.loc[named & (every["change_kind"] == ""), "trial_class"] = "forced"
    return every, named if train else (every["trial_class"] == "forced").to_numpy()


def _two_classes(values: NDArray[Any], label: str) -> tuple[NDArray[Any], NDArray[Any]]:
    classes, labels = np.unique(values, return_inverse=True)
    if len(classes) != 2:
        raise UnsuitableError(
            f'A choice trace needs two values of "{label}", and there are {len(classes)}: '
            f"{listing(classes)}. Pick two with --where, or another column with --label."
        )
    return classes, labels


def _check_training(session: Session, sample: Sample, settings: Settings) -> None:
    sizes = np.bincount(sample.labels[sample.training], minlength=2)
    if sizes.min() <= MIN_POINTS:
        found = (f"{size} of {name}" for size, name in zip(sizes, sample.classes, strict=True))
        kind = f"trials with {' and '.join(settings.train)}" if settings.train else "trials"
        delay, remedy = "", ""
        if has_difficulties(session) and not settings.train:
            kind = "forced trials"
        if sample.trials["delay"].notna().any():
            delay = f"a delay of {settings.min_delay:g} s or more and "
        if sample.clock[-1] < settings.train_from:
            remedy = (
                f" The latents end at {sample.clock[-1]:g} s: give choice-trace an earlier "
                "--train-from, or changes-of-mind an earlier --search-from."
            )
        raise UnsuitableError(
            f"{session.name}: training needs {MIN_POINTS + 1} {kind} of each {settings.label}, "
            f"with {delay}bins after {settings.train_from:g} s. There are {' and '.join(found)}."
            f"{remedy}"
        )
