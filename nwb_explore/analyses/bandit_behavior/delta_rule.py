"""Delta-rule learning, with Ebitz's second learning rate for exploration."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from scipy.special import chdtrc

from nwb_explore.analyses.framework.declaration import Pooling, analysis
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


def _model(parameters: dict[str, Any], *, explore_rate: bool) -> DeltaRule:
    return DeltaRule(
        rule=parameters["rule"],
        initial_value=parameters["initial_value"],
        explore_rate=explore_rate,
        fixed=parse_fix(parameters["fix"]),
        n_starts=parameters["n_starts"],
        random_state=parameters["seed"],
    )


def _gather(session: Session, parameters: dict[str, Any]) -> tuple[Game, Bools | None]:
    """The trials, and with an extra rate, which of them have it."""
    game = Game.read(session, parameters["where"], parameters["restart"])
    if parameters["extra_rate"] is None:
        return game, None
    states, made = hmm.stored(session, parameters["hmm_result"]), game.choices >= 0
    if parameters["labels"] == "causal":
        explore = causal_explore(game.choices, states.arrays["transition_matrix"]) > 0.5
    else:
        path = states.tables["states"]["state"].to_numpy()[game.rows]
        if unlabelled := int((path == "excluded").sum()):
            raise InputError(
                f'"{states.name}" has no label for {counted(unlabelled, "choice")} that the delta '
                "rule learns from. Give both the same --where."
            )
        explore = path == "explore"
    reach, marks = np.ones(1 + _TRIALS_AFTER[parameters["extra_rate"]]), np.zeros_like(made)
    marks[made] = np.convolve(explore[made], reach)[: made.sum()] > 0
    return game, marks


def _fit(data: list[tuple[Game, Any]], parameters: dict[str, Any]) -> dict[str, Any]:
    games, marks = zip(*data, strict=True)
    extra = parameters["extra_rate"] is not None
    model = fit_games(_model(parameters, explore_rate=extra), games, marks if extra else None)
    return shared_fit(model, len(games)) | _extra_test(model, games, parameters)


def _extra_test(
    model: DeltaRule, games: Sequence[Game], parameters: dict[str, Any]
) -> dict[str, float]:
    """Test the second rate. The greedy rule's staircase of a likelihood allows no such test."""
    if model.rule != "softmax" or "explore_alpha" not in model.free_:
        return {}
    simpler = fit_games(_model(parameters, explore_rate=False), games)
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
)
def delta_rule(
    session: Session,
    *,
    rule: Literal["softmax", "epsilon-greedy"] = "softmax",
    initial_value: float = 0.0,
    extra_rate: Literal["explore", "explore+10"] | None = None,
    labels: Literal["causal", "viterbi"] = "causal",
    fix: Sequence[str] = (),
    restart: bool = False,
    n_starts: int = 4,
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
    """
    settings: dict[str, Any] = {"rule": rule, "initial_value": initial_value, "fix": fix}
    settings |= {"extra_rate": extra_rate, "labels": labels, "hmm_result": hmm_result}
    settings |= {"restart": restart, "where": where, "n_starts": n_starts, "seed": seed}
    game, marks = _gather(session, settings)
    fit = Fit.of(_model(settings, explore_rate=marks is not None), game, pooled, marks)
    known = fit.model.variables(game.choices, game.rewards, blocks=game.blocks, exploring=marks)
    summary, warnings, rates, second_rate = dict(fit.summary), game.warnings + fit.warnings, "", ""
    if marks is not None:
        extra = {"extra_alpha": summary["explore_alpha"] - summary["alpha"]}
        test = pooled or _extra_test(fit.model, [game], settings)
        extra |= {key: value for key, value in test.items() if key == "extra_alpha_p_value"}
        if not pooled and len(set(marks[np.isfinite(game.rewards)])) == 1:
            extra = dict.fromkeys(extra, np.nan)
            warnings.append("Every trial has the same rate, so the two cannot be compared.")
        # A pooled value is the same in every recording, and must not be tested across them.
        summary |= {"pooled_" * bool(pooled) + key: value for key, value in extra.items()}
        rates = f" ({summary['explore_alpha']:.3f} with exploration)"
        second_rate = (
            " A second rate applied to explore "
            f"trials{' and the 10 choices after' * ('+' in str(extra_rate))}, as labelled by the "
            f"HMM's {'filtered probability' if labels == 'causal' else 'Viterbi path'}."
        )
        if labels == "viterbi":
            warnings.append(
                "Viterbi labels depend on later choices, which biases the extra rate and its test."
            )
    return Result(
        summary,
        {"variables": game.table(known["values"], known), "estimates": fit.parameters},
        {"arms": session.arms},
        exclusions=game.exclusions,
        warnings=warnings + game.start_warnings(initial_value),
        finding=f"Delta-rule learning with the {rule} rule fitted {summary['n_choices']:,} choices "
        f"with a learning rate of {summary['alpha']:.3f}{rates} and a pseudo r-squared of "
        f"{summary['pseudo_r2']:.3f}.",
        methods=f"Each arm's value began at {initial_value:g}, and the chosen arm's moved towards "
        f"its reward at a constant rate.{second_rate} Arms were chosen by the {rule} rule. "
        + fit.methods(restart),
    )
