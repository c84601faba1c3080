"""What re-planning, hesitation and indecision cost in reaction time."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.linalg import orth

from nwb_explore.analyses.maze._maze import median
from nwb_explore.models._types import Floats
from nwb_explore.models.stats.effects import indicators
from nwb_explore.models.stats.scaling import Scaling

_MIN_INDECISIVE_REACTION = 0.3
_SLOW_REACTION = 0.45
_MIN_TRIALS = 3
_TRIALS_PER_TERM = 5
_REACH = ("maze_family", "choice", "chosen_difficulty")


class Reactions(NamedTuple):
    """Entries for the summary, the groups that were compared, and the trials with their groups."""

    summary: dict[str, Any]
    groups: pd.DataFrame
    trials: pd.DataFrame


def reaction_effects(trials: pd.DataFrame) -> Reactions:
    """Make the three comparisons, and regress reaction time on the early plan.

    ``trials`` has the classes and ``choice``, ``analyzed``, ``n_crossings``, ``maze_family``,
    ``causal_value_at_change`` and ``early_value``.
    """
    effects, times = _effects(trials), trials["reaction_time"]
    summary: dict[str, Any] = {}
    rows, groups = [], pd.Series("", index=trials.index)
    for effect, pair in effects.items():
        slowed, control = (times[members] for members in pair.values())
        summary[f"{effect}_cost"] = median(slowed) - median(control)
        summary |= _compare(effect, trials, *pair.values())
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


def _compare(
    effect: str, trials: pd.DataFrame, slowed: pd.Series, control: pd.Series
) -> dict[str, float]:
    """The cost among like reaches, its test by ranks (Quade's), and the paper's test."""
    cost = p_value = unadjusted = np.nan
    both, times = trials[slowed | control], trials["reaction_time"]
    if min(slowed.sum(), control.sum()) >= _MIN_TRIALS:
        is_slowed, own = slowed[both.index].astype(float), both["reaction_time"]
        cost, _ = _among_like_reaches(both, is_slowed, own)
        _, below = _among_like_reaches(both, is_slowed, own.rank())
        p_value = 2 * np.minimum(below, 1 - below)
        unadjusted = stats.mannwhitneyu(times[slowed], times[control]).pvalue
    return {
        f"{effect}_adjusted_cost": cost,
        f"{effect}_p_value": p_value,
        f"{effect}_unadjusted_p_value": unadjusted,
    }


def _among_like_reaches(trials: pd.DataFrame, x: pd.Series, y: pd.Series) -> tuple[float, float]:
    """The slope of y on x with the reach, delay and trial number held fixed; and p(so low a t).

    Reaches differ in reaction time, and the groups differ in which reaches they hold: an animal
    that is free takes its favorite, and one that must re-plan is sent the other way.
    """
    basis = _reach_basis(trials)
    both = np.c_[x, y].astype(float)
    x_left, y_left = (both - basis @ (basis.T @ both)).T
    power, residual_df = x_left @ x_left, len(trials) - basis.shape[1] - 1
    if residual_df < 1 or min(power / (x @ x or 1), y_left @ y_left / (y @ y or 1)) < 1e-12:
        return np.nan, np.nan
    slope = x_left @ y_left / power
    error = np.linalg.norm(y_left - slope * x_left) / np.sqrt(residual_df * power)
    return slope, stats.t.cdf(slope / max(error, 1e-300), residual_df)


def _reach_basis(trials: pd.DataFrame) -> Floats:
    """The fullest description of the reaches that leaves five trials for each of its terms."""
    reaches = [pd.factorize(trials[name])[0] for name in _REACH]
    trends = trials[["delay", "trial"]].rank(pct=True).fillna(0)
    separately = np.hstack([indicators(own) for own in reaches])
    bases = (orth(np.c_[kinds, trends]) for kinds in (indicators(*reaches), separately))
    affordable = (each for each in bases if len(trials) >= _TRIALS_PER_TERM * each.shape[1])
    return np.asarray(next(affordable, orth(separately)))


def _effects(trials: pd.DataFrame) -> dict[str, dict[str, pd.Series]]:
    """For each effect, masks of the trials that it should slow, and then of their controls."""
    decoded = (trials["choice"] >= 0) & trials["reaction_time"].notna()
    long, immediate = decoded & trials["analyzed"], decoded & (trials["delay"] == 0)
    kind, timing, name = trials["change_kind"], trials["change_timing"], trials["trial_class"]
    shut = long & (kind == "free_to_forced") & (timing == "around_go")
    shut &= trials["causal_value_at_change"].notna()
    lucky = (trials["causal_value_at_change"] > 0) == trials["favored_side"]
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
    values = [np.nan] * 6
    if len(x) > _MIN_TRIALS and Scaling.of(x).varies:
        line = stats.linregress(x, y, alternative="less")
        adjusted = _among_like_reaches(trials, x, y)
        values = [line.slope, line.intercept, line.stderr, *adjusted, line.pvalue]
    names = ("slope", "intercept", "slope_standard_error")
    tests = ("adjusted_slope", "slope_p_value", "slope_unadjusted_p_value")
    return {f"indecision_{name}": value for name, value in zip(names + tests, values, strict=True)}
