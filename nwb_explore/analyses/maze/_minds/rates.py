"""How often each kind of trial had a change of mind, and whether one kind had more."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from nwb_explore.analyses.maze._maze import proportion
from nwb_explore.models.maze.matched_null import Group, MatchedNull, Verdict
from nwb_explore.tasks.maze_classes import CLASSES

from .search import Search
from .selection import Searchable

_BARRIER_COMPARISONS = {
    "switch": ("taken_switch", "untaken_switch"),
    "biasing": ("likely_change", "unlikely_change"),
}
_COUNT_TESTS = ("chi_squared", "unadjusted_p_value", "fisher_p_value", "least_expected")


class Rates(NamedTuple):
    """The rates of changes of mind, indexed by class, and their tests, indexed by effect."""

    by_class: pd.DataFrame
    comparisons: pd.DataFrame

    def of(self, role: str) -> pd.Series:
        """The row of the ``trial_class`` or the ``control_class`` in the test of vacillation."""
        return self.by_class.loc[self.comparisons.loc["vacillation", role]]


def compare_rates(
    source: Searchable,
    found: Search,
    ratio: float,
    confidence: float,
    n_surrogates: int,
    rng: np.random.Generator,
) -> Rates:
    """Count each class's changes of mind, and test the pairs that the paper or the user names."""
    trials = found.analyzed
    classes = {name: trials[trials["trial_class"] == name] for name in CLASSES}
    pairs = {"vacillation": ("free", "forced"), **(_BARRIER_COMPARISONS if source.is_maze else {})}
    if found.is_regrouped or source.trace.parameters.get("train"):
        pairs["vacillation"] = named = ("compared", "control")
        classes |= {name: trials[trials["comparison_group"] == name] for name in named}
    by_class = pd.DataFrame(
        {"trial_class": name, **_rate(own, confidence)} for name, own in classes.items()
    )
    comparisons = pd.DataFrame(
        {
            "effect": effect,
            "trial_class": name,
            "control_class": control,
            **_matched(source, found, classes[name], classes[control], ratio, n_surrogates, rng),
            **_compare_counts(classes[name]["change_of_mind"], classes[control]["change_of_mind"]),
        }
        for effect, (name, control) in pairs.items()
    )
    return Rates(by_class.set_index("trial_class"), comparisons.set_index("effect"))


def _rate(trials: pd.DataFrame, confidence: float) -> dict[str, Any]:
    hits = trials["change_of_mind"]
    return {"n_changes": hits.sum(), **proportion(hits, "rate", confidence)}


def _matched(
    source: Searchable,
    found: Search,
    tested: pd.DataFrame,
    control: pd.DataFrame,
    ratio: float,
    n_surrogates: int,
    rng: np.random.Generator,
) -> dict[str, float]:
    """The test against the tested trials' own plans, with the other training trials' noise."""

    def group(trials: pd.DataFrame) -> Group:
        return Group(found.traces(trials), trials["choice"].to_numpy())

    trials, arrays, verdict = found.analyzed, source.trace.arrays, Verdict()
    trained = source.trace.tables["trials"]["fold"].to_numpy()[trials["trial"]] >= 0
    donors = trials[trained & ~trials["trial"].isin(tested["trial"])]
    if n_surrogates and len(tested) and len(control) and len(donors):
        gaussians = np.array([arrays["forced_mean"], arrays["forced_sd"]])
        if null := MatchedNull.of(group(donors), gaussians, found.first_bin, ratio):
            verdict = null.test(group(tested), group(control), n_surrogates, rng)
    return verdict._asdict()


def _compare_counts(first: pd.Series, second: pd.Series) -> dict[str, float]:
    """The paper's test, which takes every trial that meets the rule for a change of mind."""
    counts = np.array([[hits.sum(), (~hits).sum()] for hits in (first, second)])
    if not counts.sum(axis=1).all():
        return dict.fromkeys(_COUNT_TESTS, np.nan)
    statistic, p_value = 0.0, 1.0  # where every trial has the same verdict
    if counts.sum(axis=0).all():
        test = stats.chi2_contingency(counts, correction=False)
        statistic, p_value = test.statistic, test.pvalue
    least_expected = stats.contingency.expected_freq(counts).min()
    values = statistic, p_value, stats.fisher_exact(counts).pvalue, least_expected
    return dict(zip(_COUNT_TESTS, values, strict=True))
