"""The template that a subject holds on each trial, from its choices alone."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.declaration import Pooling, analysis
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import UnsuitableError, counted, listing
from nwb_explore.models.template._template_rules import COLORS
from nwb_explore.models.template.template_learner import Rule, TemplateLearner, TemplateVariables
from nwb_explore.plots.template.template_model import (
    plot_accuracy_weights,
    plot_template_error,
    plot_template_learning,
    plot_template_rivals,
    plot_value_function,
)

from . import _template_learning as learning
from ._template_rivals import fit_rivals
from ._template_search import MAX_LOCATIONS, Search, read_search

GLOSSARY = {
    "rule": "The learning rule.",
    "n_bases": "The number of von Mises bases; 0 for a rule without any.",
    "biases": "The choice biases that were fitted.",
    "kappa": "The concentration of the bases.",
    "alpha": "The learning rate; with two rates, that for positive errors.",
    "alpha_negative": "The learning rate for negative errors.",
    "threshold": "The error that causes a reset, long after the last one [fraction]",
    "volatility": "How fast a reset becomes possible again [1/trial]",
    "reward_threshold": "The reward above which a win-stay rule stays [fraction]",
    "*_bias": "What this feature adds to a stimulus's value [fraction]",
    "preferred_color": "The color that is favored whatever its value [rad]",
    "n_resets": "The number of resets.",
    "mean_choice_probability": "The model's mean probability of the choice made [probability]",
    "best_rule": "The rule with the lowest BIC, given the stored model's biases.",
    "best_n_bases": "Its number of bases.",
    "learning_bic_gain": "The BIC of biases alone, minus the lowest of the rules that learn.",
    "reset_bic_gain": "The lowest BIC without resets, minus the lowest with them.",
    "accuracy": "The share of choices of the stimulus nearest the true template [fraction]",
    "model_accuracy": "The model's mean probability of that stimulus [probability]",
    "accuracy_above_chance": "Accuracy minus chance [fraction]",
    "trials_to_learn": "The first choice in a block that beats chance; NaN if none does [trials]",
    "*_value_weight": "The weight of that stimulus's value on the subject's accuracy [log odds/SD]",
    "trials": "The model's variables on each trial, before its outcome.",
    "block": "The block, counted from 0 in the order of the recording.",
    "trial_in_block": "The choice's number in its block, from 1.",
    "block_progress": "The share of the block's choices that came before [fraction]",
    "value_function": "The value of each of the colors [fraction]",
    "estimated_template": "The color of highest value; NaN while all are equal [rad]",
    "true_template": "The color that paid most [rad]",
    "entropy": "The entropy of the value function [nats]",
    "stimulus_values": "The value of each stimulus, without biases [fraction]",
    "choice_probabilities": "The probability of choosing each stimulus [probability]",
    "chosen_color": "The color of the chosen stimulus [rad]",
    "chosen_location": "The location of the chosen stimulus.",
    "chosen_value": "The value of the chosen stimulus [fraction]",
    "unchosen_value": "The highest value among the other stimuli [fraction]",
    "mean_value": "The mean value of the stimuli shown [fraction]",
    "scaled_reward": "The reward, over max_reward or else the block's largest [fraction]",
    "rpe": "The reward prediction error: scaled reward minus chosen value [fraction]",
    "reset": "Whether this trial's outcome reset the value function.",
    "comparison": "Every model fitted, the stored one first; if pooled, over all recordings.",
    "comparison.log_likelihood": "The log-likelihood of all the choices fitted [nats]",
    "delta_bic": "BIC minus the lowest.",
    "learning_curve": "How often the best stimulus was chosen, by the choice's number in a block.",
    "template": "Whose best stimulus: the current block's template, or the previous one's.",
    "n_blocks": "The number of blocks that lasted this long.",
    "subject": "The share of blocks in which the subject chose it [fraction]",
    "model": "The model's mean probability of choosing it [probability]",
    "*_standard_error": "Its standard error across blocks [fraction]",
    "corrected_p_value": "One-sided binomial test against chance, Bonferroni [probability]",
    "template_error": "The distance from the estimated template to the true one [rad]",
    "blocks": "Each block whose template is known.",
    "template_change": "The distance from the previous block's template [rad]",
    "early_accuracy": f"Accuracy on the first {learning.N_EARLY} choices [fraction]",
    "early_model_accuracy": "The model's accuracy on the same choices [probability]",
    "regressions": "What accuracy depends on: logistic for the subject, linear for the model.",
    "regression": "The set of regressors.",
    "outcome": "Whose accuracy is explained.",
    "term": "The regressor. Stimuli are ranked by their nearness to the true template.",
    "regressions.p_value": "A Wald test. It is too small, since the values were fitted to the same "
    "choices, and is no test of learning [probability]",
    "weight": "The change in log odds (subject) or probability (model) for one SD.",
    "colors": "The colors at which the value function is given [rad]",
}

_RULES = {
    "reset": "Q-learning over {} von Mises bases, reset by large prediction errors",
    "no-reset": "Q-learning over {} von Mises bases",
    "two-rates": "Q-learning over {} von Mises bases, with resets and two learning rates",
    "win-stay-lose-forget": "a win-stay lose-forget rule",
    "win-stay-lose-shift": "a win-stay lose-shift rule",
    "no-value": "no learning",
}
_BIASES = {
    "location": "location",
    "small": "size",
    "large": "size",
    "previous": "the previous color",
    "preferred": "a preferred color",
}
_DECISIVE_BIC = 10.0


def _gather(session: Session, parameters: dict[str, Any]) -> Search:
    return read_search(session, parameters["where"])[1]


@analysis(
    tasks=["template"],
    paper="jahn-2024",
    plots=[
        plot_value_function,
        plot_template_learning,
        plot_template_error,
        plot_template_rivals,
        plot_accuracy_weights,
    ],
    glossary=GLOSSARY,
    types={"trials": "ModelVariables"},
    group_tests={"accuracy_above_chance": 0.0},
    pooling=Pooling(_gather, fit_rivals),
)
def template_model(
    session: Session,
    *,
    rule: Rule = "reset",
    n_bases: int = 6,
    biases: Literal["all", "no-previous-color", "none"] = "all",
    temperature: float = 0.3,
    compare: bool = True,
    bases: tuple[int, int] = (3, 8),
    n_starts: int = 3,
    where: Sequence[str] = (),
    seed: int = 0,
    pooled: dict[str, Any] | None = None,
) -> Result:
    """Estimate each trial's template and values with a learning model, and compare its rivals.

    Parameters
    ----------
    rule
        The model whose variables are stored, whichever wins the comparison.
    n_bases
        Its number of von Mises bases.
    biases
        Fit biases for location, size, the previous color and a preferred color, or fewer.
    temperature
        The softmax's fixed temperature.
    compare
        Also fit the other rules, numbers of bases and sets of biases, and compare them by BIC.
    bases
        The fewest and the most bases to compare.
    n_starts
        Local searches in each fit, from the best of a hundred times as many candidates.
    where
        Use only trials that meet a condition. The model learns nothing from the others.
    seed
        Seeds the starts.
    """
    chosen, search = read_search(session, where)
    if search.colors.shape[1] < 2:
        raise UnsuitableError(f"{session.name} shows one stimulus a trial, so there is no choice.")
    settings = {
        "rule": rule,
        "n_bases": n_bases,
        "biases": biases,
        "temperature": temperature,
        "compare": compare,
        "bases": bases,
        "n_starts": n_starts,
        "seed": seed,
    }
    fit = pooled or fit_rivals([search], settings)
    learner = TemplateLearner(
        rule=rule, n_bases=n_bases, temperature=temperature, fixed=fit["parameters"]
    )
    model = learner.variables(**search.arguments)
    comparison = pd.DataFrame(fit["models"])[
        ["rule", "n_bases", "biases", "n_parameters", "log_likelihood", "bic", "converged"]
    ]
    comparison["delta_bic"] = comparison["bic"] - comparison["bic"].min()
    # Rules compete on equal terms: dropping biases would save any of them the same parameters.
    rivals = comparison[comparison["biases"] == comparison["biases"][0]]
    main, best = comparison.iloc[0], rivals.loc[rivals["bic"].idxmin()]
    summary = {
        "log_likelihood": learner.score(**search.arguments),
        "pooled_log_likelihood" if pooled else "bic": main["log_likelihood" if pooled else "bic"],
        "n_parameters": main["n_parameters"],
        "n_choices": len(chosen.trials),
        "converged": main["converged"],
        "mean_choice_probability": np.nanmean(search.of_chosen(model.probabilities)),
        "n_resets": model.reset.sum(),
        **dict(sorted(fit["parameters"].items())),
    }
    if compare:
        bics = rivals.groupby("rule")["bic"].min()
        summary |= {"best_rule": best["rule"], "best_n_bases": best["n_bases"]}
        summary["learning_bic_gain"] = bics["no-value"] - bics.drop("no-value").min()
        summary["reset_bic_gain"] = bics["no-reset"] - bics["reset"]
    behavior, tables, problems = _against_the_truth(search, model)
    shared = f" to {counted(fit['n_recordings'], 'recording')} together" if pooled else ""
    accuracy = f" {behavior['accuracy']:.0%} of choices took the best stimulus." if tables else ""
    fitted = dict.fromkeys(
        words
        for start, words in _BIASES.items()
        for name in fit["parameters"]
        if name.startswith(start)
    )
    scale = "the most on offer" if "max_reward" in session.trials else "their block's largest"
    return Result(
        summary | behavior,
        {"trials": _variables(search, model), "comparison": comparison, **tables},
        {"colors": COLORS},
        exclusions=chosen.exclusions,
        warnings=_warnings(search, comparison, best, fit) + problems,
        finding=f"The {rule} model gave {len(chosen.trials):,} choices a mean probability of "
        f"{summary['mean_choice_probability']:.2f}, with {counted(summary['n_resets'], 'reset')}."
        + f" The lowest BIC among the rules went to {_name(best)}." * compare
        + accuracy,
        methods=f"Choices were modelled as a softmax (temperature {temperature:g}) of each color's "
        f"value, from {_RULES[rule].format(n_bases)}"
        + f", plus biases for {', '.join(fitted)}"
        * bool(fitted)
        + f". Rewards were divided by {scale}, values began at zero in each "
        f"recording, and missed trials were skipped. {main['n_parameters']} parameters were "
        f"fitted{shared} by maximum likelihood. The estimated template was the color of highest "
        "value." + f" {len(comparison)} models were compared by BIC." * compare,
    )


def _variables(search: Search, model: TemplateVariables) -> pd.DataFrame:
    values = pd.DataFrame(model.stimulus_values)
    others = values.mask(np.arange(values.shape[1]) == search.choices[:, None])
    return pd.DataFrame(
        {
            "trial": np.arange(len(values)),
            "block": search.block,
            "trial_in_block": search.trial_in_block,
            "block_progress": search.block_progress,
            "true_template": search.true_template,
            "estimated_template": model.estimated_template,
            "entropy": model.entropy,
            "value_function": list(model.value_function),
            "stimulus_values": list(model.stimulus_values),
            "choice_probabilities": list(model.probabilities),
            "chosen_color": search.of_chosen(search.colors),
            "chosen_location": search.of_chosen(search.locations),
            "chosen_value": search.of_chosen(model.stimulus_values),
            "unchosen_value": others.max(axis=1).where(search.choices >= 0),
            "mean_value": values.mean(axis=1),
            "scaled_reward": search.rewards,
            "rpe": model.rpe,
            "reset": model.reset,
        }
    )


def _against_the_truth(
    search: Search, model: TemplateVariables
) -> tuple[dict[str, Any], dict[str, pd.DataFrame], list[str]]:
    """The summary, tables and warnings that need the true template."""
    choices = learning.performance(search, model)
    if choices.empty:
        return {}, {}, ["Without true_template there are no learning curves or accuracies."]
    curve = learning.learning_curve(choices)
    learned = curve[(curve["template"] == "current") & (curve["corrected_p_value"] <= 0.05)]
    accuracy, chance = choices["subject_current"].mean(), choices["chance"].mean()
    summary = {
        "accuracy": accuracy,
        "model_accuracy": choices["model_current"].mean(),
        "chance": chance,
        "accuracy_above_chance": accuracy - chance,
        "trials_to_learn": float(learned["trial_in_block"].min()),
        "best_value_weight": np.nan,
        "second_value_weight": np.nan,
    }
    tables = {
        "learning_curve": curve,
        "template_error": learning.template_error(choices),
        "blocks": learning.blocks(choices),
    }
    regressions, problems = learning.accuracy_regressions(search, model, choices)
    if len(regressions):
        tables["regressions"] = regressions
        own = regressions[regressions["outcome"] == "subject"].set_index("term")["weight"]
        summary |= own[own.index.str.endswith("_value")].add_suffix("_weight").to_dict()
    return summary, tables, problems


def _name(model: pd.Series) -> str:
    bases = f" with {model['n_bases']} bases" if model["n_bases"] else ""
    return model["rule"] + bases + (f" (biases: {model['biases']})" * (model["biases"] != "all"))


def _warnings(
    search: Search, comparison: pd.DataFrame, best: pd.Series, fit: dict[str, Any]
) -> list[str]:
    main, at_bound = comparison.iloc[0], fit["at_bound"]
    n_places = 1 + sum(name.startswith("location_") for name in fit["parameters"])
    unsettled = [_name(row) for _, row in comparison[~comparison["converged"]].iterrows()]
    unpaid = int((np.isnan(search.rewards) & (search.choices >= 0)).sum())
    best_places = pd.Series(search.locations[search.nearest(search.true_template) == 1])
    alike = (comparison[["rule", "biases"]] == main[["rule", "biases"]]).all(axis=1)
    lag = comparison.loc[alike, "bic"].min() - best["bic"]
    found = {
        f"These fits did not converge: {listing(unsettled)}.": unsettled,
        f"At a bound: {listing(at_bound)}.": at_bound,
        f"Each of {n_places} locations has its own bias, which invites overfitting. Group them in "
        "stimulus_locations.": n_places > MAX_LOCATIONS,
        f"The stored variables are the {main['rule']} rule's, but {_name(best)} fits better by "
        f"{lag:.0f} in BIC. Choose the rule with --rule.": lag > _DECISIVE_BIC,
        f"{counted(unpaid, 'choice')} had no reward, and taught the model nothing.": unpaid,
        "The best stimulus nearly always has one location, so the location bias absorbs what was "
        "learned. If stimuli are listed by rank, give stimulus_locations in the recipe.": (
            len(best_places) > 30 and best_places.value_counts(normalize=True).max() > 0.9
        ),
    }
    return [message for message, applies in found.items() if applies]
