"""The held-out decoding of each movement's sequence and step, and how accurate it is."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from nwb_explore.core.session import Session
from nwb_explore.errors import UnsuitableError, listing
from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.sequence import discovery
from nwb_explore.models.sequence.ensembles import Ensemble, HeldOut, kinematic_design
from nwb_explore.models.stats.anova import group_means
from nwb_explore.models.stats.bootstrap import bootstrap_weights
from nwb_explore.models.stats.effects import indicators
from nwb_explore.models.stats.folds import alternate_splits

from . import _sequences

HoldOut = Literal["blocks", "trials"]

_MAX_SIZES = 8


class Settings(NamedTuple):
    """The parameters of ``sequence-posterior`` that define its decoder."""

    align: str
    window: tuple[float, float]
    hold_out: HoldOut
    n_folds: int
    screen_alpha: float
    shrinkage: float | None
    remove_kinematics: bool


@dataclass(frozen=True)
class Decoding:
    """A decoder's held-out posteriors.

    ``classes`` is the correct movement at each step of each sequence. ``table`` has every movement
    of the recording, and ``used`` names those that are the rows of ``ensemble``, ``held`` and
    ``scored``. The scored ones are the settled ones that got their own class's posterior.
    """

    classes: pd.Series
    table: pd.DataFrame
    used: pd.Index
    ensemble: Ensemble
    held: HeldOut
    scored: Bools

    @property
    def timeline(self) -> pd.DataFrame:
        """Every movement, with no ``progress`` for those left out.

        They keep their place, so that "two movements back" still means that.
        """
        is_used = self.table.index.isin(self.used)
        return self.table.assign(progress=self.table["progress"].where(is_used))


def decode(session: Session, movements: _sequences.Movements, settings: Settings) -> Decoding:
    """Decode each movement by a fit to other error-free trials, and record those that get none."""
    rates = movements.rates(settings.align, settings.window)
    terms = _kinematic_terms(movements) if settings.remove_kinematics else np.empty((len(rates), 0))
    moves = movements.kept
    settled = moves["settled"].to_numpy()
    _check_design(session, movements, moves[settled], settings.hold_out)
    classes = _usual_movements(moves[settled])
    ensemble = Ensemble(
        rates.loc[moves.index].to_numpy(),
        class_rows(classes, moves, "sequence"),
        terms,
        settings.screen_alpha,
        "auto" if settings.shrinkage is None else settings.shrinkage,
    )
    held = ensemble.hold_out(
        movements.splits(settings.n_folds)
        if settings.hold_out == "blocks"
        else alternate_splits(moves["trial"].to_numpy(), settled)
    )
    table = _movement_table(movements, classes, held)
    lacking = table.loc[moves.index, "log_posterior_current"].isna()
    scored = settled & ~lacking.to_numpy()
    if not scored.any():
        raise UnsuitableError(
            f"{session.name}: no {movements.settled_trials} {movements.noun} could be decoded. No "
            "unit passed the screen, or too few trials were left to train on. Raise "
            "--screen-alpha, or give more trials."
        )
    undecoded = table.loc[moves.index, "fold"] < 0
    movements.drop(undecoded, "no unit passed its fold's screen, or too few trials were left")
    movements.drop(
        lacking, f"its {movements.label} has no {movements.settled_trials} trial outside its fold"
    )
    return Decoding(classes, table, moves.index, ensemble, held, scored)


def accuracy(decoding: Decoding, n_bootstraps: int, rng: np.random.Generator) -> dict[str, float]:
    """Balanced accuracy, its standard error between blocks, and two levels to judge it by."""
    scored = decoding.table.loc[decoding.used[decoding.scored]]
    labels = scored["label"].to_numpy()
    hits = (scored["prediction"] == labels).to_numpy(dtype=float)
    weights = bootstrap_weights(scored["block"].to_numpy(), n_bootstraps, rng)
    balance = 1 / np.bincount(labels)[labels, None]
    (mean,), (error,) = discovery.weighted_means(hits, balance, weights)
    # A sequence that never recurs is neither scored nor among its own fold's answers.
    n_answers = np.isfinite(decoding.held.log_posterior[decoding.scored]).sum(axis=1)
    made = indicators(_sequences.codes(scored, "step", "movement"))
    return {
        "balanced_accuracy": mean,
        "accuracy_standard_error": error,
        "chance": np.mean(1 / n_answers),
        "movement_ceiling": group_means(made, labels).max(axis=0).sum() / len(np.unique(labels)),
    }


def accuracy_by_size(
    decoding: Decoding, n_ensembles: int, rng: np.random.Generator
) -> pd.DataFrame:
    """The accuracy of random ensembles of the screened units; empty if there are to be none."""
    if not n_ensembles:
        return pd.DataFrame()
    ensemble, held, scored = decoding.ensemble, decoding.held, decoding.scored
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


def _usual_movements(settled: pd.DataFrame) -> pd.Series:
    """The commonest movement of each class. A sequence has only one, but a rule may have many."""
    counts = settled.groupby(["sequence", "step", "movement"]).size()
    by_count = counts.sort_values(kind="stable").reset_index("movement")
    return by_count.groupby(["sequence", "step"])["movement"].last()


def _check_design(
    session: Session, movements: _sequences.Movements, known: pd.DataFrame, hold_out: HoldOut
) -> None:
    label = movements.label
    n_blocks = known.groupby("sequence")["block"].nunique()
    if len(n_blocks) < 2:
        raise UnsuitableError(
            f"{session.name}: decoding needs {movements.settled_trials} trials of at least two "
            f"{label}s, and {len(n_blocks)} has them."
        )
    if hold_out == "blocks" and (n_blocks > 1).sum() < 2:
        raise UnsuitableError(
            f"{session.name}: fewer than two {label}s recur in a second block, so blocks cannot "
            f"be held out. --hold-out trials works, but cannot tell a {label} from drift in the "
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


def class_rows(classes: pd.Series, moves: pd.DataFrame, sequence: str) -> Ints:
    return classes.index.get_indexer(pd.MultiIndex.from_frame(moves[[sequence, "step"]]))


def _movement_table(
    movements: _sequences.Movements, classes: pd.Series, held: HeldOut
) -> pd.DataFrame:
    table, kept = movements.table, movements.kept.index
    scores = pd.DataFrame(held.log_posterior, kept).reindex(table.index).to_numpy()
    folds = pd.Series(held.folds, kept).reindex(table.index, fill_value=-1)
    current, previous = (
        class_rows(classes, table, name) for name in ("sequence", "previous_sequence")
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
