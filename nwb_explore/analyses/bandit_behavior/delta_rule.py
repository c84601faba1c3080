"""Delta-rule learning, with Ebitz's second learning rate for exploration."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from scipy.special import chdtrc
from sklearn.base import clone

from nwb_explore.analyses.framework.declaration import Pooling, analysis
from nwb_explore.analyses.framework.ranges import AtLeastOne, Finite
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, counted
from nwb_explore.models._types import Bools
from nwb_explore.models.bandit_behavior.explore_information import causal_explore
from nwb_explore.models.learners.delta_rule import DeltaRule
from nwb_explore.plots.bandit_behavior.learning import plot_arm_values, plot_choice_calibration

from . import _learning
from ._learning import Fit, Game, fit_games, parse_fix, shared_fit
from .hmm import hmm

GLOSSARY = _learning.GLOSSARY | {
    "alpha": "The learning rate [fraction]",
    "explore_alpha": "The learning rate on trials with the extra rate [fraction]",
    "*extra_alpha": "explore_alpha less alpha [fraction]",
    "*extra_alpha_p_value": "Likelihood-ratio test against one learning rate [probability]",
    "values": "Each arm's value before the choice [reward]",
    "learning_rate": "The rate of this trial's update [fraction]",
}

_TRIALS_AFTER = {"explore": 0, "explore+10": 10}
_LABEL_WORDS = {"causal": "filtered probability", "viterbi": "Viterbi path"}


def _model(parameters: dict[str, Any]) -> DeltaRule:
    return DeltaRule(
        rule=parameters["rule"],
        initial_value=parameters["initial_value"],
        explore_rate=parameters["extra_rate"] is not None,
        fixed=parse_fix(parameters["fix"]),
        n_starts=parameters["n_starts"],
        random_state=parameters["seed"],
    )


def _extra_rate_marks(
    session: Session, game: Game, extra_rate: str | None, labels: str, hmm_result: str
) -> Bools | None:
    """With an extra rate, which trials have it."""
    if extra_rate is None:
        return None
    explore, made = (
        _explore_labels(game, hmm.stored(session, hmm_result), labels),
        game.choices >= 0,
    )
    reach, marks = np.ones(1 + _TRIALS_AFTER[extra_rate]), np.zeros_like(made)
    marks[made] = np.convolve(explore[made], reach)[: game.n_choices] > 0
    return marks


def _explore_labels(game: Game, stored: Result, labels: str) -> Bools:
    if labels == "causal":
        return causal_explore(game.choices, stored.arrays["transition_matrix"]) > 0.5
    path = stored.tables["states"]["state"].to_numpy()[game.rows]
    if unlabelled := int((path == "excluded").sum()):
        raise InputError(
            f'"{stored.name}" has no label for {counted(unlabelled, "choice")} that the delta '
            "rule learns from. Give both the same --where."
        )
    return path == "explore"


def _gather(session: Session, parameters: dict[str, Any]) -> tuple[Game, Bools | None]:
    game = Game.read(session, parameters["where"], parameters["restart"])
    return game, _extra_rate_marks(
        session, game, parameters["extra_rate"], parameters["labels"], parameters["hmm_result"]
    )


def _fit(data: list[tuple[Game, Any]], parameters: dict[str, Any]) -> dict[str, Any]:
    games, marks = zip(*data, strict=True)
    model = _model(parameters)
    fit_games(model, games, marks if model.explore_rate else None)
    return shared_fit(model, len(games)) | _test_extra_rate(model, games)


def _test_extra_rate(model: DeltaRule, games: Sequence[Game]) -> dict[str, float]:
    """Test the second rate. The greedy rule's staircase of a likelihood allows no such test."""
    if model.rule != "softmax" or "explore_alpha" not in model.free_:
        return {}
    simpler = fit_games(clone(model).set_params(explore_rate=False), games)
    gain = max(model.log_likelihood_ - simpler.log_likelihood_, 0.0)
    return {"extra_alpha_p_value": float(chdtrc(1, 2 * gain))}


@analysis(
    tasks=["bandit"],
    needs=[hmm],
    paper="ebitz-2018",
    plots=[plot_arm_values, plot_choice_calibration],
    glossary=GLOSSARY,
    types={"variables": "ModelVariables"},
    group_tests={"extra_alpha": 0.0},
    pooling=Pooling(_gather, _fit),
    aliases=_learning.ALIASES,
)
def delta_rule(
    session: Session,
    *,
    rule: Literal["softmax", "epsilon-greedy"] = "softmax",
    initial_value: Finite = 0.0,
    extra_rate: Literal["explore", "explore+10"] | None = None,
    labels: Literal["causal", "viterbi"] = "causal",
    fix: Sequence[str] = (),
    restart: bool = False,
    n_starts: AtLeastOne = 4,
    hmm_result: str = "hmm",
    where: Sequence[str] = (),
    seed: int = 0,
    pooled: dict[str, Any] | None = None,
) -> Result:
    """Fit delta-rule learning to the choices.

    Parameters
    ----------
    rule
        How values become choices.
    initial_value
        Every arm's value before the first trial. The paper uses 0.5.
    extra_rate
        Fit a second learning rate for explore trials, or for those and the 10 choices after.
    labels
        What marks explore trials for the extra rate. causal uses no later choice. viterbi, the
        paper's way, has seen the very choices that the model then predicts.
    fix
        Hold a parameter, as NAME=VALUE: alpha, explore_alpha, beta or epsilon.
    restart
        Begin learning anew at each block.
    n_starts
        The number of starts for the search.
    hmm_result
        The stored HMM that gives the explore trials.
    where
        Use only trials that meet a condition, such as practice=0. The model never sees the others.
    seed
        Seeds the epsilon-greedy search.

    Returns
    -------
    Result
        The summary has ``alpha``, ``beta`` or ``epsilon``, ``pseudo_r2`` and ``bic``, and with an
        extra rate, ``extra_alpha`` and its p value. The table ``variables`` has each trial's values
        and prediction error, and ``estimates`` the parameters with their standard errors.
    """
    game = Game.read(session, where, restart)
    marks = _extra_rate_marks(session, game, extra_rate, labels, hmm_result)
    settings = {"rule": rule, "initial_value": initial_value, "extra_rate": extra_rate, "fix": fix}
    fit = Fit.of(_model(settings | {"n_starts": n_starts, "seed": seed}), game, pooled, marks)
    learned = fit.model.variables(game.choices, game.rewards, blocks=game.blocks, exploring=marks)
    summary, warnings = dict(fit.summary), game.warnings + fit.warnings
    if marks is not None:
        comparable = bool(pooled) or len(set(marks[np.isfinite(game.rewards)])) > 1
        contrast = _contrast_rates(fit, game, pooled)
        summary |= contrast if comparable else dict.fromkeys(contrast, np.nan)
        warnings += _extra_rate_warnings(labels, comparable=comparable)
    return Result(
        summary,
        {"variables": game.table(learned["values"], learned), "estimates": fit.parameters},
        {"arms": session.arms},
        exclusions=game.exclusions,
        warnings=warnings + game.start_warnings(initial_value),
        finding=_finding(summary, rule),
        methods=f"Each arm's value began at {initial_value:g}, and the chosen arm's moved towards "
        f"its reward at a constant rate.{_extra_rate_methods(extra_rate, labels)} Arms were chosen "
        f"by the {rule} rule. {fit.methods(restart)}",
    )


def _contrast_rates(fit: Fit, game: Game, pooled: dict[str, Any] | None) -> dict[str, float]:
    """The second rate less the first, and its test where there is one."""
    contrast = {"extra_alpha": fit.summary["explore_alpha"] - fit.summary["alpha"]}
    if not pooled:
        return contrast | _test_extra_rate(fit.model, [game])
    if "extra_alpha_p_value" in pooled:
        contrast["extra_alpha_p_value"] = pooled["extra_alpha_p_value"]
    # A pooled value is the same in every recording, and must not be tested across them.
    return {f"pooled_{key}": value for key, value in contrast.items()}


def _extra_rate_warnings(labels: str, *, comparable: bool) -> list[str]:
    warnings = []
    if not comparable:
        warnings.append("Every trial has the same rate, so the two cannot be compared.")
    if labels == "viterbi":
        warnings.append(
            "Viterbi labels depend on later choices, which biases the extra rate and its test."
        )
    return warnings


def _finding(summary: dict[str, Any], rule: str) -> str:
    rates = f"{summary['alpha']:.3f}"
    if "explore_alpha" in summary:
        rates += f" ({summary['explore_alpha']:.3f} with exploration)"
    return (
        f"Delta-rule learning with the {rule} rule fitted {summary['n_choices']:,} choices with a "
        f"learning rate of {rates} and a pseudo r-squared of {summary['pseudo_r2']:.3f}."
    )


def _extra_rate_methods(extra_rate: str | None, labels: str) -> str:
    if extra_rate is None:
        return ""
    trials = "explore trials"
    if n_after := _TRIALS_AFTER[extra_rate]:
        trials += f" and the {n_after} choices after"
    return f" A second rate applied to {trials}, as labelled by the HMM's {_LABEL_WORDS[labels]}."
