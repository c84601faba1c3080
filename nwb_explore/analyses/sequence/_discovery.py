"""The statistics of ``sequence-posterior``, from its movements in the order they were made."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nwb_explore.models._types import Floats, Ints
from nwb_explore.models.sequence import discovery
from nwb_explore.models.sequence.discovery import Estimate
from nwb_explore.models.stats.bootstrap import bootstrap_weights
from nwb_explore.models.stats.effects import indicators

_N_CENTERS = 21
_MADE_BY = {"current": "correct", "previous": "fits_previous"}


class Changes(NamedTuple):
    """How the posteriors change through discovery, and in how many blocks that was seen."""

    effects: dict[str, Estimate]
    plain_slopes: dict[str, float]
    regression: pd.DataFrame
    n_discoveries: int


class _Course(NamedTuple):
    values: Floats
    progress: Floats
    blocks: Ints
    kinds: Ints


def changes(moves: pd.DataFrame) -> Changes:
    """Each sequence's trend, the gain at discovery's end, and the effect of the last movement."""
    courses = {which: _course(moves, which) for which in _MADE_BY}
    slopes = {f"{which}_slope": discovery.trend(*course) for which, course in courses.items()}
    terms = _feedback_regression(moves)
    decoded = moves["progress"].notna() & moves["log_posterior_current"].notna()
    return Changes(
        effects=slopes | {"discovery_gain": _gain(moves), "last_correct": terms["last_correct"]},
        plain_slopes={f"{which}_plain_slope": _plain_slope(c) for which, c in courses.items()},
        regression=pd.DataFrame(terms.values(), pd.Index(terms, name="term")).reset_index(),
        n_discoveries=moves["block"][decoded].nunique(),
    )


def curves(
    moves: pd.DataFrame, width: float, n_bootstraps: int, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """The posteriors through discovery and after it, with errors from resampling the blocks."""
    return {
        "time_course": _time_course(moves, width, n_bootstraps, rng),
        "by_correct_trials": _by_correct_trials(moves, n_bootstraps, rng),
    }


def _course(moves: pd.DataFrame, which: str) -> _Course:
    """The discovery movements that belong to the current or to the previous sequence."""
    values, progress, blocks, kinds = (
        moves[name].to_numpy() for name in (f"log_posterior_{which}", "progress", "block", "kind")
    )
    used = moves[f"for_{which}"].to_numpy() & np.isfinite(values + progress)
    return _Course(values[used], progress[used], blocks[used], kinds[used])


def _current(moves: pd.DataFrame) -> pd.DataFrame:
    """The correct movements of discovery, and those of the error-free trials that follow it."""
    used = moves["progress"].notna() | (moves["settled"] & moves["switched"])
    return moves[used & moves["correct"] & moves["log_posterior_current"].notna()]


def _gain(moves: pd.DataFrame) -> Estimate:
    """The current sequence's gain once discovery is over."""
    rows = _current(moves)
    values, blocks, kinds = (
        rows[name].to_numpy() for name in ("log_posterior_current", "block", "kind")
    )
    return discovery.trend(values, rows["settled"].to_numpy(dtype=float), blocks, kinds)


def _plain_slope(course: _Course) -> float:
    """The paper's slope, which takes no account of block or step."""
    design = np.c_[course.progress, np.ones(len(course.values))]
    slope, _ = discovery.block_regression(course.values, design, course.blocks)
    return slope.value


def _feedback_regression(moves: pd.DataFrame) -> dict[str, Estimate]:
    """p(n) = a0 + a1 p(n-2) + a2 c(n-1) + a3 m, over the correct movements of discovery."""
    known = moves[["block", "step", "correct", "progress"]].assign(
        p=moves["log_posterior_current"].where(moves["correct"])
    )
    in_block = known.groupby("block")
    rows = known.assign(earlier=in_block["p"].shift(2), last=in_block["correct"].shift(1))
    rows = rows.dropna(subset=["progress", "p", "earlier"])
    terms = {
        "intercept": np.ones(len(rows)),
        "log_posterior_two_back": rows["earlier"],
        "last_correct": rows["last"],
    }
    terms |= {f"step_{step}": rows["step"] == step for step in np.unique(rows["step"])[:-1]}
    design = pd.DataFrame(terms).to_numpy(dtype=float)
    estimates = discovery.block_regression(rows["p"].to_numpy(), design, rows["block"].to_numpy())
    return dict(zip(terms, estimates, strict=True))


def _time_course(
    moves: pd.DataFrame, width: float, n_bootstraps: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Moving averages of both log posteriors, and of the choices that fit each sequence."""
    centers = np.linspace(0, 1, _N_CENTERS)
    columns = {"progress": centers}

    def add(name: str, values: Floats, progress: Floats, weights: Floats) -> None:
        members = discovery.windows(progress, centers, width)
        columns[name], columns[f"{name}_standard_error"] = discovery.weighted_means(
            values, members, weights
        )

    searching = moves.dropna(subset="progress")
    for which, made in _MADE_BY.items():
        course = _course(moves, which)
        weights = bootstrap_weights(course.blocks, n_bootstraps, rng)
        add(f"log_posterior_{which}", course.values, course.progress, weights)
        add(f"adjusted_{which}", discovery.adjusted(*course, weights), course.progress, weights)
        weights = bootstrap_weights(searching["block"].to_numpy(), n_bootstraps, rng)
        add(
            f"choices_{which}",
            searching[made].to_numpy(dtype=float),
            searching["progress"].to_numpy(),
            weights,
        )
    return pd.DataFrame(columns)


def _by_correct_trials(
    moves: pd.DataFrame, n_bootstraps: int, rng: np.random.Generator
) -> pd.DataFrame:
    """The current log posterior in discovery (0), and on each error-free trial of a block."""
    rows = _current(moves)
    weights = bootstrap_weights(rows["block"].to_numpy(), n_bootstraps, rng)
    means, errors = discovery.weighted_means(
        rows["log_posterior_current"].to_numpy(), indicators(rows["n_correct_trials"]), weights
    )
    counts = rows.groupby("n_correct_trials")["block"].nunique().rename("n_blocks")
    return counts.reset_index().assign(log_posterior_current=means, standard_error=errors)
