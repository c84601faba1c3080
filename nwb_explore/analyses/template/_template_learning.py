"""How well the subject and the model find the true template, and what that depends on."""

import warnings

import numpy as np
import pandas as pd

from nwb_explore.models._types import Floats
from nwb_explore.models.stats.circular import circular_distance
from nwb_explore.models.template._template_rules import similarity
from nwb_explore.models.template.template_learner import TemplateVariables

from ._template_search import Search

N_EARLY = 35
_CURVE_LENGTH = 80
_PROGRESS_BINS = 30


def performance(search: Search, model: TemplateVariables) -> pd.DataFrame:
    """For each choice under a known template, whether it and the model took the best stimulus."""
    templates = pd.Series(search.true_template).groupby(search.block).first()
    previous = templates.shift().to_numpy()[search.block]
    frame = pd.DataFrame(
        {
            "block": search.block,
            "trial_in_block": search.trial_in_block,
            "block_progress": search.block_progress,
            "true_template": search.true_template,
            "template_change": circular_distance(search.true_template, previous),
            "template_error": circular_distance(search.true_template, model.estimated_template),
            "reset": model.reset,
        }
    )
    for name, template in (("current", search.true_template), ("previous", previous)):
        best = search.nearest(template)
        frame[f"subject_{name}"] = search.of_chosen(best)
        frame[f"model_{name}"] = (best * model.probabilities).sum(axis=1)
    n_shown = np.maximum((~np.isnan(search.colors)).sum(axis=1), 1)
    frame["chance"] = search.nearest(search.true_template).sum(axis=1) / n_shown
    return frame.dropna(subset="subject_current")


def learning_curve(choices: pd.DataFrame) -> pd.DataFrame:
    """Means over blocks, for the best stimulus by the current and by the previous template."""
    from scipy.stats import binom

    curves = []
    for name in ("current", "previous"):
        known = choices[f"subject_{name}"].notna() & (choices["trial_in_block"] <= _CURVE_LENGTH)
        steps = choices[known].groupby(choices.loc[known, "trial_in_block"].astype(int))
        subject, model = steps[f"subject_{name}"], steps[f"model_{name}"]
        p_value = binom.sf(subject.sum() - 1, subject.size(), steps["chance"].mean())
        curve = {
            "template": name,
            "n_blocks": subject.size(),
            "subject": subject.mean(),
            "subject_standard_error": subject.sem(),
            "model": model.mean(),
            "model_standard_error": model.sem(),
            "corrected_p_value": np.minimum(1.0, p_value * len(p_value)),
        }
        curves += [pd.DataFrame(curve).reset_index()] * bool(known.any())
    return pd.concat(curves, ignore_index=True)


def template_error(choices: pd.DataFrame) -> pd.DataFrame:
    """The estimate's distance from the true template as blocks go on, each block counting once."""
    step = (np.floor(choices["block_progress"] * _PROGRESS_BINS) + 0.5) / _PROGRESS_BINS
    by_block = choices.groupby([step, "block"])["template_error"].mean().groupby("block_progress")
    return by_block.agg(template_error="mean", standard_error="sem").reset_index()


def blocks(choices: pd.DataFrame) -> pd.DataFrame:
    """Each block's change of template, and how its first choices went."""
    whole = choices.groupby("block").agg(
        n_choices=("reset", "size"),
        true_template=("true_template", "first"),
        template_change=("template_change", "first"),
        n_resets=("reset", "sum"),
    )
    early = choices[choices["trial_in_block"] <= N_EARLY].groupby("block")
    return whole.assign(
        early_accuracy=early["subject_current"].mean(),
        early_model_accuracy=early["model_current"].mean(),
    ).reset_index()


def accuracy_regressions(
    search: Search, model: TemplateVariables, choices: pd.DataFrame
) -> tuple[pd.DataFrame, list[str]]:
    """Accuracy on the stimuli's values, and on their nearness to the estimate and its entropy."""
    distance = circular_distance(search.colors, search.true_template[:, None])
    order, rows = np.argsort(distance, axis=1, kind="stable"), np.arange(len(distance))
    n_shown = (~np.isnan(search.colors)).sum(axis=1)
    ranks = {"best": order[:, 0], "second": order[:, 1]}
    if np.median(n_shown[choices.index]) > 2:
        ranks["worst"] = order[rows, n_shown - 1]
    nearness = similarity(search.colors, model.estimated_template[:, None])
    best, second = (_standard(nearness[rows, ranks[rank]]) for rank in ("best", "second"))
    entropy = _standard(model.entropy)
    designs = {
        "value": {f"{r}_value": model.stimulus_values[rows, k] for r, k in ranks.items()},
        "uncertainty": {
            "best_nearness": best,
            "second_nearness": second,
            "entropy": entropy,
            "best_nearness:entropy": best * entropy,
            "second_nearness:entropy": second * entropy,
            "best_nearness:second_nearness": best * second,
        },
    }
    tables, problems = [], []
    for name, columns in designs.items():
        design = pd.DataFrame(columns).loc[choices.index].dropna()
        for outcome in ("subject", "model"):
            table = _regress(choices.loc[design.index, f"{outcome}_current"], design, outcome)
            if table is None:
                problems.append(f"The {outcome}'s accuracy could not be regressed on {name}.")
            else:
                tables.append(table.assign(regression=name, outcome=outcome))
    if not tables:
        return pd.DataFrame(), problems
    return pd.concat(tables).set_index(["regression", "outcome", "term"]).reset_index(), problems


def _standard(values: Floats) -> Floats:
    series = pd.Series(values)
    return ((series - series.mean()) / series.std()).to_numpy()


def _regress(accuracy: pd.Series, design: pd.DataFrame, outcome: str) -> pd.DataFrame | None:
    """Logistic for the subject, linear for the model; None if the weights are not determined."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

    scaled = ((design - design.mean()) / design.std()).assign(intercept=1.0)
    if len(design) <= scaled.shape[1] or scaled.isna().any(axis=None) or accuracy.nunique() < 2:
        return None
    if np.linalg.matrix_rank(scaled) < scaled.shape[1]:
        return None
    family = families.Binomial() if outcome == "subject" else families.Gaussian()
    with warnings.catch_warnings():
        warnings.simplefilter("error", PerfectSeparationWarning)
        try:
            fit = GLM(accuracy, scaled, family).fit()
        except PerfectSeparationWarning:
            return None
    table = pd.DataFrame({"weight": fit.params, "standard_error": fit.bse, "p_value": fit.pvalues})
    return table.rename_axis("term").reset_index() if fit.converged else None
