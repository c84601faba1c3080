"""What re-planning, hesitation and indecision cost in reaction time."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from nwb_explore.models.stats.scaling import Scaling

from ._maze import median

_MIN_INDECISIVE_REACTION = 0.3
_SLOW_REACTION = 0.45
_MIN_TRIALS = 3


class Reactions(NamedTuple):
    """Entries for the summary, the groups that were compared, and the trials with their groups."""

    summary: dict[str, Any]
    groups: pd.DataFrame
    trials: pd.DataFrame


def reaction_effects(trials: pd.DataFrame) -> Reactions:
    """Make the three comparisons, and regress reaction time on the early plan.

    ``trials`` has the classes and ``choice``, ``analyzed``, ``n_crossings``, ``value_at_change``
    and ``early_value``.
    """
    effects, times = _effects(trials), trials["reaction_time"]
    summary: dict[str, Any] = {}
    rows, groups = [], pd.Series("", index=trials.index)
    for effect, pair in effects.items():
        slowed, control = (times[members] for members in pair.values())
        enough = min(len(slowed), len(control)) >= _MIN_TRIALS
        summary[f"{effect}_cost"] = median(slowed) - median(control)
        summary[f"{effect}_p_value"] = (
            stats.mannwhitneyu(slowed, control).pvalue if enough else np.nan
        )
        for group, members in pair.items():
            groups[members], own = group, times[members]
            rows.append(
                {"effect": effect, "group": group, "n_trials": len(own), "median": median(own)}
            )
    hesitant = effects["hesitation"]["untaken_switch"] & (times > _SLOW_REACTION)
    summary["n_hesitations"] = hesitant.sum()
    summary["n_wavering_hesitations"] = (hesitant & (trials["n_crossings"] > 0)).sum()
    regressed = _in_regression(trials, groups)
    return Reactions(
        summary | _regression(trials[regressed]),
        pd.DataFrame(rows),
        trials.assign(reaction_group=groups, in_regression=regressed),
    )


def _effects(trials: pd.DataFrame) -> dict[str, dict[str, pd.Series]]:
    """For each effect, masks of the trials that it should slow, and then of their controls."""
    decoded = (trials["choice"] >= 0) & trials["reaction_time"].notna()
    long, immediate = decoded & trials["analyzed"], decoded & (trials["delay"] == 0)
    kind, timing, name = trials["change_kind"], trials["change_timing"], trials["trial_class"]
    shut = long & (kind == "free_to_forced") & (timing == "around_go")
    shut &= trials["value_at_change"].notna()
    lucky = (trials["value_at_change"] > 0) == trials["favored_side"]
    untaken = (kind == "switch") & timing.isin(["mid_delay", "around_go"])
    untaken &= long & (trials["choice"] != trials["favored_side"])
    return {
        "replanning": {"planned_blocked": shut & ~lucky, "planned_open": shut & lucky},
        "hesitation": {"untaken_switch": untaken, "forced": long & (name == "forced")},
        "indecision": {
            "free_no_delay": immediate & (name == "free"),
            "forced_no_delay": immediate & (name == "forced"),
        },
    }


def _in_regression(trials: pd.DataFrame, groups: pd.Series) -> pd.Series:
    """Free choices without a delay that were slow enough to be decoded at 100 ms."""
    slow = trials["reaction_time"] >= _MIN_INDECISIVE_REACTION
    return (groups == "free_no_delay") & slow & trials["early_value"].notna()


def _regression(trials: pd.DataFrame) -> dict[str, float]:
    """Reaction time on the early plan's strength toward the eventual reach.

    The test is one-sided. A slow trial is a long one, so smoothing has more of the final plan to
    spread back to 100 ms, and that alone makes the slope positive.
    """
    x, y = trials["early_value"], trials["reaction_time"]
    values = [np.nan] * 4
    if len(x) > _MIN_TRIALS and Scaling.of(x).varies:
        line = stats.linregress(x, y, alternative="less")
        values = [line.slope, line.intercept, line.stderr, line.pvalue]
    names = ("slope", "intercept", "slope_standard_error", "slope_p_value")
    return {f"indecision_{name}": value for name, value in zip(names, values, strict=True)}
