"""How often choices switch, and how long the runs between switches last."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from nwb_explore.analyses.framework.declaration import Pooling, analysis
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, UnsuitableError, counted
from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.bandit_behavior.mixture import GeometricMixture
from nwb_explore.models.bandit_behavior.switching import (
    choice_runs,
    short_run_order,
    switches,
    win_threshold,
)
from nwb_explore.models.learners.history import block_starts
from nwb_explore.models.stats.nulls import permutation_p
from nwb_explore.plots.bandit_behavior.switching import (
    plot_mixture_comparison,
    plot_run_lengths,
    plot_run_order,
    plot_switch_rates,
)

from ._learning import Game

GLOSSARY = {
    "switch_rate": "The share of choices that differ from the one before [fraction]",
    "stay_rate": "The share of choices that repeat the one before [fraction]",
    "win_stay_rate": "The share of wins that are followed by the same choice [fraction]",
    "lose_shift_rate": "The share of losses that are followed by another choice [fraction]",
    "win_above": "The reward above which a trial counted as a win [reward]",
    "n_runs": "The number of runs of one arm.",
    "n_components": "The number of geometric distributions; in the summary, the best by BIC.",
    "short_time_constant": "The mean length of the faster of two components [trials]",
    "long_time_constant": "The mean length of the slower of two components; infinite if none of "
    "its runs is seen to end [trials]",
    "short_weight": "The faster component's share of the runs [fraction]",
    "mixture_p_value": "Likelihood-ratio test of two components against one [probability]",
    "*p_short_after_long": "How often a long run is followed by a short one [probability]",
    "*p_short_after_short": "How often a short run is followed by a short one [probability]",
    "*order_effect": "p_short_after_long less p_short_after_short, less the same in shuffled "
    "orders [probability]",
    "*order_p_value": "Two-sided permutation test of the order effect [probability]",
    "n_recordings": "The number of recordings that share the mixtures.",
    "rates": "Staying and switching, with the counts behind each rate.",
    "measure": "What is counted.",
    "rate": "Its share of the opportunities [fraction]",
    "rates.n_trials": "The number of opportunities.",
    "runs": "Each run of one arm.",
    "runs.trial": "The run's first trial.",
    "length": "The number of choices in the run [trials]",
    "cut_short": "Whether the recording or block ended before a switch.",
    "kind": "short or long, by the likelier of two components; empty if it was not labelled.",
    "mixtures": "Each mixture's fit; when pooled, to all the recordings.",
    "mixtures.log_likelihood": "The log-likelihood of the run lengths [nats]",
    "mixtures.p_value": "Likelihood-ratio test against one component fewer [probability]",
    "aic": "Akaike's information criterion, 2k - 2 ln L; lower is better.",
    "at_bound": "Whether a component's runs all last one trial, or are never seen to end.",
    "time_constants": "Each component's mean run length, shortest first [trials]",
    "weights": "Each component's share of the runs [fraction]",
    "order_null": "p_short_after_long less p_short_after_short, in each shuffled order "
    "[probability]",
}

_MIN_ENDED_RUNS = 5
_LAST_RUN = {"censor": "treated as censored", "drop": "left out", "keep": "taken as whole"}
_FITTED = (
    "log_likelihood",
    "n_parameters",
    "aic",
    "bic",
    "converged",
    "at_bound",
    "time_constants",
    "weights",
)


@dataclass(frozen=True)
class _Runs:
    """One recording's runs. ``fitted`` marks those that the mixtures see."""

    first: Ints
    lengths: Ints
    cut: Bools
    censored: Bools
    fitted: Bools

    def short(self, mixture: dict[str, Any]) -> Bools:
        model = GeometricMixture(2)
        model.time_constants_, model.weights_ = (
            np.array(mixture["time_constants"]),
            np.array(mixture["weights"]),
        )
        return model.predict(self.lengths) == 0

    def sequences(self, mixture: dict[str, Any]) -> list[Bools]:
        """Which whole runs are short, in each stretch between restarts."""
        return [
            part[:-1] for part in np.split(self.short(mixture), np.flatnonzero(self.cut)[:-1] + 1)
        ]


def _runs(game: Game, last_run: str) -> _Runs:
    first, lengths, cut = choice_runs(game.choices, block_starts(game.blocks))
    return _Runs(
        game.rows[first], lengths, cut, cut & (last_run != "keep"), ~cut | (last_run != "drop")
    )


def _gather(session: Session, parameters: dict[str, Any]) -> _Runs:
    game = Game.read(session, parameters["where"], parameters["restart"], needs_reward=False)
    return _runs(game, parameters["last_run"])


def _mixtures(recordings: list[_Runs], parameters: dict[str, Any]) -> list[dict[str, Any]]:
    if parameters["max_components"] < 2 or parameters["n_permutations"] < 1:
        raise InputError("max_components must be at least 2, and n_permutations at least 1.")
    if sum((~runs.cut).sum() for runs in recordings) < _MIN_ENDED_RUNS:
        return []
    lengths = np.concatenate([runs.lengths[runs.fitted] for runs in recordings])
    censored = np.concatenate([runs.censored[runs.fitted] for runs in recordings])
    fits = []
    for size in range(1, parameters["max_components"] + 1):
        model = GeometricMixture(
            size, n_starts=parameters["n_starts"], random_state=parameters["seed"]
        )
        model.fit(lengths, censored=censored)
        fits.append({"n_components": size} | {key: getattr(model, f"{key}_") for key in _FITTED})
    return fits


def _order(
    recordings: list[_Runs], mixture: dict[str, Any], parameters: dict[str, Any]
) -> tuple[dict[str, float], Floats]:
    sequences = [sequence for runs in recordings for sequence in runs.sequences(mixture)]
    shares = short_run_order(
        sequences, parameters["n_permutations"], np.random.default_rng(parameters["seed"])
    )
    gaps = shares[:, 0] - shares[:, 1]
    null = gaps[1:][np.isfinite(gaps[1:])]
    return {
        "p_short_after_long": shares[0, 0],
        "p_short_after_short": shares[0, 1],
        "order_effect": gaps[0] - null.mean() if len(null) else np.nan,
        "order_p_value": float(permutation_p(gaps[0], null, "two-sided")),
    }, null


def _fit(recordings: list[_Runs], parameters: dict[str, Any]) -> dict[str, Any]:
    mixtures = _mixtures(recordings, parameters)
    order = _order(recordings, mixtures[1], parameters)[0] if mixtures else {}
    known = {key: value for key, value in order.items() if np.isfinite(value)}
    return {"mixtures": mixtures, "order": known, "n_recordings": len(recordings)}


@analysis(
    tasks=["bandit"],
    paper="ebitz-2018",
    plots=[plot_switch_rates, plot_run_lengths, plot_mixture_comparison, plot_run_order],
    glossary=GLOSSARY,
    group_tests={"order_effect": 0.0},
    pooling=Pooling(_gather, _fit),
)
def switching(
    session: Session,
    *,
    max_components: int = 4,
    last_run: Literal["censor", "drop", "keep"] = "censor",
    win_above: float | None = None,
    restart: bool = False,
    n_starts: int = 10,
    n_permutations: int = 1000,
    where: Sequence[str] = (),
    seed: int = 0,
    pooled: dict[str, Any] | None = None,
) -> Result:
    """Count stays and switches, and fit the runs between switches with geometric mixtures.

    Parameters
    ----------
    max_components
        Fit mixtures of up to this many distributions.
    last_run
        The last run was cut short: count it as at least that long, drop it, or take it as whole.
    win_above
        A reward above this is a win. By default the higher of two values wins, and of more,
        those above the mean.
    restart
        Cut runs short at the end of each block, and count no switch between blocks.
    n_starts
        The number of starts for each mixture.
    n_permutations
        The number of shuffled orders of short and long runs.
    where
        Use only trials that meet a condition, such as practice=0. Runs join across the others.
    seed
        Seeds the starts and the shuffles.
    """
    settings = {
        "max_components": max_components,
        "n_starts": n_starts,
        "n_permutations": n_permutations,
        "seed": seed,
    }
    if win_above is not None and not np.isfinite(win_above):
        raise InputError(f"win_above is {win_above}; give a finite reward.")
    game = Game.read(session, where, restart, needs_reward=False)
    threshold = win_threshold(game.rewards) if win_above is None else win_above
    rates, runs = _rates(game, threshold), _runs(game, last_run)
    if not rates["n_trials"].any():
        raise UnsuitableError(f"{session.name}: no choice follows another, so none can switch.")
    summary = {f"{row.measure}_rate": row.rate for row in rates.itertuples()}
    summary |= {
        "win_above": threshold,
        "n_choices": runs.lengths.sum(),
        "n_runs": len(runs.lengths),
    }
    lengths = {
        "trial": runs.first,
        "choice": game.recorded[runs.first],
        "length": runs.lengths,
        "cut_short": runs.cut,
    }
    tables, arrays = {"rates": rates, "runs": pd.DataFrame(lengths).assign(kind="")}, {}
    warnings = [
        f"No choice follows {event}, so {measure}_rate is NaN."
        for measure, event in (("win_stay", "a win"), ("lose_shift", "a loss"))
        if np.isnan(summary[f"{measure}_rate"])
    ]
    finding = f"{summary['switch_rate']:.1%} of choices were switches"
    if mixtures := pooled["mixtures"] if pooled else _mixtures([runs], settings):
        tables["mixtures"] = fits = pd.DataFrame(mixtures)
        fits["p_value"] = chdtrc(2, 2 * fits["log_likelihood"].diff().clip(lower=0))
        tables["runs"]["kind"] = np.select(
            [runs.cut, runs.short(mixtures[1])], ["", "short"], "long"
        )
        order, arrays["order_null"] = _order([runs], mixtures[1], settings)
        summary |= _mixture_summary(fits, runs.lengths.max()) | order
        finding += (
            f"; BIC favoured {counted(summary['n_components'], 'geometric component')} for the "
            f"runs, and with two, they lasted {summary['short_time_constant']:.2f} and "
            f"{summary['long_time_constant']:.2f} trials on average"
        )
        warnings += _mixture_warnings(summary, mixtures[1]["at_bound"])
    else:
        warnings.append(
            f"Fewer than {_MIN_ENDED_RUNS} runs end in a switch, so no mixture was fitted."
        )
    if pooled:
        summary |= {f"pooled_{key}": value for key, value in pooled["order"].items()}
        summary["n_recordings"] = pooled["n_recordings"]
    methods = "Missed trials were left out"
    if np.isfinite(game.rewards).any():
        methods += f", and a reward above {threshold:g} counted as a win"
    if mixtures:
        methods += (
            f". The lengths of runs of one choice{', pooled over recordings,' * bool(pooled)} were "
            f"fitted with mixtures of 1 to {max_components} geometric distributions by "
            "expectation-maximization and compared by BIC; the last run"
            f"{' of each block' * restart} was {_LAST_RUN[last_run]}. Whole runs were labelled "
            "short or long by the two-component mixture, and their order was tested against "
            f"{counted(n_permutations, 'shuffle')}"
        )
    return Result(
        summary,
        tables,
        arrays,
        exclusions=game.exclusions,
        warnings=warnings,
        finding=f"{finding}.",
        methods=f"{methods}.",
    )


def _rates(game: Game, threshold: float) -> pd.DataFrame:
    _, before, switched = switches(game.choices, block_starts(game.blocks))
    won, lost = game.rewards[before] > threshold, game.rewards[before] <= threshold
    events = {
        "switch": switched,
        "stay": ~switched,
        "win_stay": ~switched[won],
        "lose_shift": switched[lost],
    }
    rows = [
        (name, each.mean() if len(each) else np.nan, len(each)) for name, each in events.items()
    ]
    return pd.DataFrame(rows, columns=["measure", "rate", "n_trials"])


def _mixture_warnings(summary: dict[str, Any], at_bound: bool) -> list[str]:
    warnings = [] if summary["converged"] else ["The mixture of two components did not converge."]
    if at_bound:
        warnings.append("One of the two time constants is at a bound, so it is poorly determined.")
    if summary["n_components"] == 1:
        warnings.append("BIC favours one component, so short and long runs may be one kind.")
    if np.isnan(summary["order_effect"]):
        warnings.append("Too few runs are short, or too few long, to test their order.")
    return warnings


def _mixture_summary(fits: pd.DataFrame, longest: int) -> dict[str, Any]:
    two = fits.iloc[1]
    short, long = two["time_constants"]
    endless = two["at_bound"] and long > 100 * longest  # it fits only a run that was cut short
    return {
        "n_components": int(fits["n_components"][fits["bic"].idxmin()]),
        "short_time_constant": short,
        "long_time_constant": np.inf if endless else long,
        "short_weight": two["weights"][0],
        "mixture_p_value": two["p_value"],
        "converged": two["converged"],
    }
