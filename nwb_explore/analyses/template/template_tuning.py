"""Which of the learning model's variables each unit follows."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.analyses.framework.selection import Selection
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import UnsuitableError, counted
from nwb_explore.messages import progress
from nwb_explore.models._types import Floats
from nwb_explore.models.stats.circular import circular_bins
from nwb_explore.models.stats.folds import Halving, contiguous_folds
from nwb_explore.models.stats.nulls import NULL_WORDS, null_orders, permutation_p
from nwb_explore.models.template import tuning
from nwb_explore.plots.template.template_neurons import plot_template_curves, plot_tuning_models

from ._template_search import stacked
from .template_model import template_model

MODELS = ("estimated_template", "expected_value", "mean_value", "chosen_color")

GLOSSARY = {
    "models": "How many units each tuning model wins.",
    "model": "The tuning model; none when no held-out R squared is positive.",
    "fraction": "The share of units that the model wins [fraction]",
    "*_fraction": "The share of units that this model wins [fraction]",
    "*_excess": "That share minus its mean under the null [fraction]",
    "*_p_value": "The probability of so large a share under the null [probability]",
    "null_mean": "The mean share under the null [fraction]",
    "null_high": "The 95th percentile of the share under the null [fraction]",
    "units": "Each unit's scores, and its winning model fitted to all trials.",
    "*_r2": "This model's R squared on held-out trials [fraction]",
    "units.p_value": "The unit's best R squared against its best under the null [probability]",
    "preferred_color": "The center of the curve; with a negative slope, its trough [rad]",
    "kappa": "The concentration of the curve.",
    "slope": "The rate for one unit of the curve [spikes/s]",
    "intercept": "The rate where the curve is zero [spikes/s]",
    "template_rates": "Each unit's mean rate in 12 equal arcs of the estimated template [spikes/s]",
}

_N_ARCS = 12


@analysis(
    tasks=["template"],
    needs=[template_model],
    paper="jahn-2024",
    plots=[plot_tuning_models, plot_template_curves],
    glossary=GLOSSARY,
    group_tests={f"{model}_excess": 0.0 for model in MODELS},
)
def template_tuning(
    session: Session,
    *,
    template_model_result: str = "template-model",
    align: str = "stimulus_time",
    window: tuple[float, float] = (-0.6, 0.3),
    where: Sequence[str] = (),
    units: Sequence[str] = (),
    n_folds: int = 10,
    split: Halving = "contiguous",
    n_permutations: int = 199,
    null: Literal["shift", "shuffle"] = "shift",
    seed: int = 0,
) -> Result:
    """Find whether each unit follows the template, a color's value, mean value or chosen color.

    Parameters
    ----------
    template_model_result
        The result of template-model to use.
    align
        The column of event times.
    window
        Start and end, in seconds from the event.
    where
        Use only trials that meet a condition, such as block>0.
    units
        Use only units that meet a condition, such as area=LIP.
    n_folds
        The number of folds.
    split
        Folds that are contiguous in time, or random as in the paper.
    n_permutations
        Draws from the null; 0 skips the test.
    null
        Shift the trials circularly, or shuffle them as in the paper. Shuffling takes slow drift
        for tuning.
    seed
        Seeds the null and random folds.
    """
    chosen = Selection(session, where=where, units=units)
    chosen.choices()
    variables = template_model.stored(session, template_model_result).tables["trials"]
    chosen.drop_trials(variables["chosen_color"].isna(), f"left out of {template_model_result}")
    chosen.drop_trials(variables["estimated_template"].isna(), "no estimated template")
    rates = chosen.counts(align, window)[:, 0] / (window[1] - window[0])
    constant = np.ptp(rates, axis=0) == 0
    chosen.drop_units(chosen.units[constant], "the same count on every trial")
    rates, variables = rates[:, ~constant], variables.iloc[chosen.trials]
    if len(rates) < 2 * n_folds:
        raise UnsuitableError(f"{len(rates)} trials are too few for {n_folds} folds of 2 or more.")

    rng, folds = np.random.default_rng(seed), contiguous_folds(len(rates), n_folds)
    folds = rng.permutation(folds) if split == "random" else folds
    functions = stacked(variables["value_function"])
    searches = [
        tuning.CurveSearch(curves, folds)
        for curves in (
            tuning.angle_curves(variables["estimated_template"].to_numpy()),
            tuning.value_curves(functions),
            functions.mean(axis=1, keepdims=True),
            tuning.angle_curves(variables["chosen_color"].to_numpy()),
        )
    ]
    orders = [np.arange(len(rates)), *null_orders(folds, n_permutations, rng, null)]
    # Draws x models x units, with the real order first.
    scores = np.array([[s.score(rates[o]) for s in searches] for o in progress(orders, "Null")])
    models, found = _shares(scores), _units(searches, scores, rates)
    found.insert(0, "unit", chosen.units)
    arcs = circular_bins(variables["estimated_template"], _N_ARCS)
    curves = pd.DataFrame(rates).groupby(arcs).mean().reindex(range(_N_ARCS))
    found["template_rates"] = list(curves.to_numpy().T)

    summary = {"n_trials": len(rates), "n_units": len(found)}
    for row in models.itertuples():
        summary[f"{row.model}_fraction"] = row.fraction
        summary[f"{row.model}_excess"] = row.fraction - row.null_mean
        summary[f"{row.model}_p_value"] = row.p_value
    top = models.loc[models["fraction"].idxmax()]
    test = f" (null {top['null_mean']:.0%}, p = {top['p_value']:.3g})" if n_permutations else ""
    finding = (
        f"The commonest winner was the {top['model'].replace('_', ' ')} model, in "
        f"{top['fraction']:.0%} of {counted(len(found), 'unit')}{test}."
        if top["n_units"]
        else f"No model predicted held-out rates in any of {counted(len(found), 'unit')}."
    )
    return Result(
        summary,
        {"models": models, "units": found},
        exclusions=chosen.exclusions,
        finding=finding,
        methods=f"Each unit's rate from {window[0]:g} to {window[1]:g} s around {align} was fitted "
        "by four models: a von Mises curve of the estimated template, the value function under a "
        "von Mises curve, the mean of the value function, and a von Mises curve of the chosen "
        f"color. A unit was given to the model with the highest R squared in {n_folds} {split} "
        "folds, if that was positive."
        + f" The share of units was compared with {n_permutations} draws made by "
        f"{NULL_WORDS[null]}." * bool(n_permutations),
    )


def _shares(scores: Floats) -> pd.DataFrame:
    wins = tuning.winners(scores)[..., None] == np.arange(len(MODELS))
    shares = wins.mean(axis=1)
    null = pd.DataFrame(shares[1:])
    return pd.DataFrame(
        {
            "model": MODELS,
            "n_units": wins[0].sum(axis=0),
            "fraction": shares[0],
            "null_mean": null.mean(),
            "null_high": null.quantile(0.95),
            "p_value": permutation_p(shares[0], shares[1:]),
        }
    )


def _units(searches: list[tuning.CurveSearch], scores: Floats, rates: Floats) -> pd.DataFrame:
    winner, best = tuning.winners(scores[0]), np.fmax.reduce(scores, axis=1)
    table = pd.DataFrame({f"{name}_r2": r2 for name, r2 in zip(MODELS, scores[0], strict=True)})
    table.insert(0, "model", np.array([*MODELS, "none"])[winner])
    table["p_value"] = permutation_p(best[0], best[1:])
    table[["preferred_color", "kappa", "slope", "intercept"]] = np.nan
    for index, search in enumerate(searches):
        fit, won = search.fit(rates), winner == index
        table.loc[won, "slope"], table.loc[won, "intercept"] = fit.slope[won], fit.intercept[won]
        if MODELS[index] != "mean_value":
            table.loc[won, "preferred_color"] = tuning.CENTERS[fit.candidate[won]]
            table.loc[won, "kappa"] = tuning.KAPPAS[fit.candidate[won]]
    return table
