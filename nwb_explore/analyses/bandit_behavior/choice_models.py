"""One table that compares models of the same choices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.declaration import Pooling, analysis
from nwb_explore.analyses.framework.ranges import AtLeastOne, Finite
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, counted, listing, options
from nwb_explore.messages import progress, say
from nwb_explore.models.learners.delta_rule import DeltaRule
from nwb_explore.models.learners.kalman import KalmanBandit
from nwb_explore.models.learners.learner import Learner, pseudo_r2
from nwb_explore.models.states.hmm import ExploreExploitHMM
from nwb_explore.models.stats.optimize import bic
from nwb_explore.plots.bandit_behavior.learning import plot_model_comparison

from . import _learning
from ._learning import Fit, Game, common_arms, fit_games, shared_fit
from .delta_rule import delta_rule
from .hmm import hmm
from .kalman import kalman

GLOSSARY = _learning.GLOSSARY | {
    "best_model": "The model with the lowest BIC.",
    "pooled_best_model": "The model with the lowest BIC over all the pooled recordings.",
    "bic_margin": "How much higher the next model's BIC is.",
    "models": "Every model's fit to this recording's choices, best first.",
    "pooled_models": "Every model's fit to all the pooled recordings, best first.",
    "model": "The model, or the name of a stored result.",
    "pooled_models.log_likelihood": "The log-likelihood of all the pooled recordings [nats]",
    "aic": "Akaike's information criterion, 2k - 2 ln L; lower is better.",
    "delta_bic": "The BIC less the lowest.",
}

_STORED = {each.name: each for each in (hmm, delta_rule, kalman)}
_SCORES = ("log_likelihood", "n_parameters", "converged")


def _learners(parameters: dict[str, Any]) -> dict[str, Learner]:
    search = {"n_starts": parameters["n_starts"], "random_state": parameters["seed"]}
    models: dict[str, Learner] = {}
    for rule in DeltaRule._rules:
        start = parameters["initial_value"]
        models[f"delta-rule {rule}"] = DeltaRule(initial_value=start).set_params(
            rule=rule, **search
        )
    for rule in KalmanBandit._rules:
        models[f"kalman {rule}"] = KalmanBandit().set_params(rule=rule, **search)
    for rule in ("softmax", "bonus"):
        sticky = KalmanBandit(perseveration=True).set_params(rule=rule, **search)
        models[f"kalman {rule} + perseveration"] = sticky
    return models


def _fit_hmm(games: Sequence[Game], parameters: dict[str, Any]) -> dict[str, Any]:
    model = ExploreExploitHMM(
        common_arms(games), n_starts=parameters["n_starts"], random_state=parameters["seed"]
    )
    model.fit([game.choices for game in games])
    return {key: getattr(model, f"{key}_") for key in (*_SCORES, "transition_matrix")}


def _gather(session: Session, parameters: dict[str, Any]) -> Game:
    return Game.read(session, parameters["where"], parameters["restart"])


def _fit(games: list[Game], parameters: dict[str, Any]) -> dict[str, Any]:
    fits = {"hmm": _fit_hmm(games, parameters)}
    for name, model in progress(_learners(parameters).items(), "Fitting models"):
        fits[name] = shared_fit(fit_games(model, games), len(games))
    return {
        "fits": fits,
        "n_choices": sum(game.n_choices for game in games),
        "n_recordings": len(games),
    }


@analysis(
    tasks=["bandit"],
    paper="daw-2006",
    plots=[plot_model_comparison],
    glossary=GLOSSARY,
    pooling=Pooling(_gather, _fit),
)
def choice_models(
    session: Session,
    *,
    include: Sequence[str] = (),
    initial_value: Finite = 0.0,
    restart: bool = False,
    n_starts: AtLeastOne = 10,
    where: Sequence[str] = (),
    seed: int = 0,
    pooled: dict[str, Any] | None = None,
) -> Result:
    """Compare HMM, delta-rule and Kalman models of the same choices, under each choice rule.

    Parameters
    ----------
    include
        A stored hmm, delta-rule or kalman result to add, such as one with fixed parameters. It
        joins each recording's own table, and not the pooled one.
    initial_value
        Where the delta rule's values start.
    restart
        Begin learning anew at each block.
    n_starts
        The number of starts for each model's search.
    where
        Use only trials that meet a condition, such as practice=0.
    seed
        Seeds the starts.

    Returns
    -------
    Result
        The summary has ``best_model`` and its ``bic_margin`` over the next. The table ``models``
        has every model's log-likelihood, pseudo r-squared, AIC and BIC, best first, and after a
        pooled fit, ``pooled_models`` has the same for all the recordings together.
    """
    game = Game.read(session, where, restart)
    included = _stored_fits(session, include, game)
    settings = {"initial_value": initial_value, "n_starts": n_starts, "seed": seed}
    fits = _own_fits(game, settings, shared=pooled["fits"] if pooled else {})
    ranking = _ranked(fits | included, game.n_choices, game.n_arms)
    best, margin = _winner(ranking)
    summary = {"best_model": best, "bic_margin": margin, "n_choices": game.n_choices}
    tables, scope = {"models": ranking}, f"{game.n_choices:,} choices"
    if pooled:
        ranking = tables["pooled_models"] = _ranked(
            pooled["fits"], pooled["n_choices"], game.n_arms
        )
        best, _ = _winner(ranking)
        summary |= {"pooled_best_model": best, "n_recordings": pooled["n_recordings"]}
        scope = f"{pooled['n_choices']:,} choices in {counted(pooled['n_recordings'], 'recording')}"
    return Result(
        summary,
        tables,
        exclusions=game.exclusions,
        warnings=game.warnings + game.start_warnings(initial_value) + _fit_warnings(ranking),
        finding=_finding(ranking, scope),
        methods=_methods(scope, initial_value, restart=restart, is_pooled=bool(pooled)),
    )


def _own_fits(
    game: Game, settings: dict[str, Any], shared: dict[str, dict[str, Any]]
) -> dict[str, dict[str, Any]]:
    """Each model's fit to this recording, holding any parameters that a pooled fit shares."""
    chain = shared.get("hmm") or _fit_hmm([game], settings)
    own = ExploreExploitHMM.from_transitions(chain["transition_matrix"]).score(game.choices)
    fits = {"hmm": chain | {"log_likelihood": own}}
    for name, model in _learners(settings).items():
        fits[name] = Fit.of(model, game, shared.get(name)).summary
    return fits


def _stored_fits(session: Session, names: Sequence[str], game: Game) -> dict[str, dict[str, Any]]:
    labels = session.results.labels()
    models = [name for name, label in labels.items() if label.analysis in _STORED]
    if others := [name for name in models if name not in names and name not in _STORED]:
        say(f"{session.name} also holds {listing(others)}; --include NAME adds one to the table.")
    fits, faults = {}, []
    for name in names:
        if name not in models:
            faults.append(f'"{name}" is not a stored model of the choices. {options(name, models)}')
            continue
        result = _STORED[labels[name].analysis].stored(session, name)
        states = result.tables["states" if result.analysis == "hmm" else "variables"]["state"]
        if not np.array_equal(
            np.flatnonzero(states.isin(["explore", "exploit"])), game.rows[game.choices >= 0]
        ):
            faults.append(f'"{name}" was fitted to other choices. Give both the same --where.')
        elif result.parameters.get("extra_rate") and result.parameters["labels"] == "viterbi":
            faults.append(f'"{name}" saw later choices in its Viterbi labels. Use --labels causal.')
        size = 2 if result.parameters.get("tied") else 2 * game.n_arms
        fits[f"stored {name}"] = {"n_parameters": size} | result.summary
    if faults:
        raise InputError(*faults)
    return fits


def _ranked(fits: dict[str, dict[str, Any]], n_choices: int, n_arms: int) -> pd.DataFrame:
    rows: list[tuple[Any, ...]] = [("random", -n_choices * np.log(n_arms), 0, True)]
    rows += [(name, *(fit[key] for key in _SCORES)) for name, fit in fits.items()]
    table = pd.DataFrame(rows, columns=["model", *_SCORES])
    table["pseudo_r2"] = [pseudo_r2(total, n_choices, n_arms) for _, total, _, _ in rows]
    table["aic"] = 2 * table["n_parameters"] - 2 * table["log_likelihood"]
    table["bic"] = [bic(total, size, n_choices) for _, total, size, _ in rows]
    table["delta_bic"] = table["bic"] - table["bic"].min()
    return table.sort_values("bic", kind="stable", ignore_index=True)


def _winner(ranking: pd.DataFrame) -> tuple[str, float]:
    """The best model, and how much higher the next one's BIC is."""
    best, runner_up = ranking.head(2).itertuples()
    return best.model, runner_up.delta_bic


def _fit_warnings(ranking: pd.DataFrame) -> list[str]:
    warnings = []
    if unsettled := ranking.loc[~ranking["converged"], "model"].tolist():
        warnings.append(f"Did not converge: {listing(unsettled)}. Raise --n-starts.")
    return warnings


def _finding(ranking: pd.DataFrame, scope: str) -> str:
    best, runner_up = ranking.head(2).itertuples()
    return (
        f"Of {len(ranking)} models of {scope}, {best.model} had the lowest BIC, "
        f"{runner_up.delta_bic:.1f} below {runner_up.model}."
    )


def _methods(scope: str, initial_value: float, *, restart: bool, is_pooled: bool) -> str:
    text = (
        "Random choice, the explore/exploit HMM, delta-rule learning from values of "
        f"{initial_value:g} and a Kalman filter, the last two under several choice rules, were "
        f"fitted by maximum likelihood to the same {scope} and compared by BIC (k ln n - 2 ln L)."
    )
    if is_pooled:
        text += " Recordings shared every parameter but beta or epsilon."
    if restart:
        text += " The delta rule and the filter restarted at each block."
    return text
