"""The warnings, finding and methods of changes-of-mind."""

from typing import Any

import numpy as np
import pandas as pd

from nwb_explore.errors import counted, listing
from nwb_explore.models.maze.splices import FEWEST_TRIALS

from .detectors import Detectors
from .rates import Rates
from .search import Groups, Search
from .selection import Searchable
from .tables import UNOBSERVED

_POOR_RECALL = 0.2


def warnings(
    found: Search, summary: dict[str, Any], tables: dict[str, pd.DataFrame], *, is_maze: bool
) -> list[str]:
    """What could not be tested, and what weakens the tests that were made."""
    said = []
    untested = [
        name.removesuffix("_p_value")
        for name, value in summary.items()
        if name.endswith("_p_value") and "unadjusted" not in name and np.isnan(value)
    ]
    if not is_maze and not (found.trials["comparison_group"] == "compared").any():
        said.append("No trials were named with --compare, so no rates were compared.")
    elif untested:
        said.append(f"Too few trials, or no surrogates, to test: {listing(untested)}.")
    comparisons = tables["comparisons"]
    misleading = (comparisons["unadjusted_p_value"] <= 0.05) & (comparisons["p_value"] > 0.05)
    if misleading.any():
        said.append(
            f"The counts differ in the {listing(comparisons['effect'][misleading])} comparison by "
            "the paper's chi-squared test, but that is no proof of reversals: a weaker or a later "
            "plan meets the rule too. Report p_value, which allows for this."
        )
    if blind := found.searched["log_likelihood_ratio"].isna().mean():
        said.append(f"{blind:.1%} of the bins had too few training trials to be judged against.")
    if summary["rule_recall"] < _POOR_RECALL:
        said.append(
            f"The rule finds only {summary['rule_recall']:.0%} of spliced reversals, so a low rate "
            "says little. Search an epoch in which the trace tells the sides apart throughout; "
            "choice-trace's accuracy_by_time shows where that is."
        )
    left_out = tables["left_out"]
    if len(left_out) and (unseen := left_out["trial"][left_out["reason"] == UNOBSERVED].nunique()):
        said.append(
            f"The firing rates of {counted(unseen, 'trial')} were not observed throughout a window "
            "that is compared; the table left_out lists them."
        )
    if is_maze and tables["distances"].empty:
        said.append("The latents begin after the baseline, so there are no distances.")
    return said


def unmeasured(n_splices: int) -> list[str]:
    """Why there are no splices, unless none were wanted."""
    if not n_splices:
        return []
    return [
        f"Splicing needs {FEWEST_TRIALS} training trials of each side, so the share of reversals "
        "that is found is unknown, and the change-point detector was not run."
    ]


def finding(
    rates: Rates, groups: Groups, summary: dict[str, Any], detectors: Detectors | None
) -> str:
    """The rates and their test, and what the splices say of both detectors."""
    rows = rates.of("trial_class"), rates.of("control_class")
    shares = " and ".join(
        f"{row['rate']:.1%} of {_trials(row, conditions)}"
        for row, conditions in zip(rows, groups, strict=True)
        if row["n_trials"]
    )
    if not rows[0]["n_trials"]:
        shares = f"{summary['n_changes']} of {counted(summary['n_trials'], 'trial')}"
    said = f"A change of mind was detected on {shares}"
    if np.isfinite(p_value := summary["vacillation_p_value"]):
        said += (
            f"; with no reversal, the former's own plans could give {summary['matched_rate']:.1%} "
            f"(p = {p_value:.2g} for the weight of evidence)"
        )
    if detectors is None:
        return f"{said}."
    rule, change_point = (
        _measured(detectors.scores.loc[name]) for name in ("rule", "change_point")
    )
    return (
        f"{said}. Of reversals spliced from this recording's trials, that rule found {rule}. The "
        f"change-point detector found {change_point}, and marks "
        f"{counted(summary['n_change_points'], 'real trial')}."
    )


def _trials(row: Any, conditions: Any) -> str:
    if conditions:
        return f"{counted(int(row['n_trials']), 'trial')} with {' and '.join(conditions)}"
    return counted(int(row["n_trials"]), f"{row.name} trial")


def _measured(score: Any) -> str:
    timing = ""
    if np.isfinite(score["timing_error"]):
        timing = f", median timing error {1000 * score['timing_error']:.0f} ms"
    return f"{score['recall']:.0%} ({score['false_alarm_rate']:.1%} false alarms{timing})"


def rule_methods(source: Searchable, found: Search, search_from: float, ratio: float) -> str:
    """The rule itself."""
    settings, fitted = source.trace.parameters, source.fit.summary
    opening = "A"
    if found.analyzed["delay"].notna().any():
        opening = f"On trials with delays of at least {settings['min_delay']:g} s, a"
    return (
        f"{opening} change of mind required, from {search_from:g} s after {fitted['align']} until "
        f"{fitted['window_stop']:g} s relative to {fitted['end']}, a change in the sign of the "
        f"decoded {settings['label']}, a point {ratio:g} times likelier under a Gaussian fitted to "
        "one side's training trials than under that of the other side's, and a point with the "
        f"opposite ratio. Gaussians were fitted in each bin, and pooled from "
        f"{settings['pool_from']:g} s. A training trial was judged by the classifier and Gaussians "
        "of the fold that left it out."
    )


def comparison_methods(source: Searchable, confidence: float, n_surrogates: int) -> str:
    """The comparisons between kinds of trial."""
    said = f"Rates have {confidence:.0%} Wilson intervals."
    if n_surrogates:
        said += (
            " To compare groups, each change of mind was weighed by the likelihood ratio of a "
            "reversing plan to a steady one. A group's mean weight had to exceed both the "
            f"control's (by permutation) and that of {n_surrogates} surrogates, made by adding "
            "training trials' residuals to steady plans whose strengths and delays were fitted to "
            "the group; the larger one-sided p value is given."
        )
    if source.is_maze:
        said += (
            " Reaction times were compared by rank analysis of covariance, holding fixed the "
            "reach's family, side and difficulty and, given five trials for each term, their "
            "combinations, the delay and the trial's number."
        )
    return said


def splice_methods(n_splices: int, false_alarms: float) -> str:
    """The splices, and the change-point detector."""
    return (
        f"Recall and timing were measured on {n_splices} splices of two training trials of "
        "opposite sides, cut at a random time in the middle 60% of the searched epoch, and false "
        "alarms on as many of the same side; classifiers had seen neither trial. A second detector "
        "took the Bayes factor of one change of side against none, from a linear discriminant of "
        f"each bin's unsmoothed square-root counts, with its threshold set for {false_alarms:.1%} "
        "false alarms on the splices of other trials. Splices are abrupt, which favors it."
    )
