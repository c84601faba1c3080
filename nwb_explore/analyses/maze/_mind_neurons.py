"""What the population and single units do around changes of mind, and on free choices."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.ndimage import gaussian_filter1d

from nwb_explore.analyses.framework.epochs import MAZE_ALIGN, MAZE_END
from nwb_explore.core.session import Session
from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.spikes.binning import bin_edges
from nwb_explore.models.stats.bootstrap import bootstrap_rows
from nwb_explore.models.stats.nulls import permutation_p

from ._maze import families
from ._mind_search import Search, is_baseline

_AROUND_CROSSING = (-0.1, 0.1)
_RESPONSE, _STEP, _SMOOTHING, _MARGIN = (-0.2, 0.3), 0.01, 0.03, 0.09
_TUNING_FROM, _TUNING_P = 0.1, 0.01
_QUANTILES = np.linspace(0, 1, 101)
_RESPONSE_DELAY = 0.35
_MIN_SNR = 4.0
_MIN_TRIALS = 3


class _Response(NamedTuple):
    """Smoothed counts' mean and standard error, bins x units; and late counts, trials x units."""

    mean: Floats
    error: Floats
    totals: Floats


def distance_distributions(found: Search) -> pd.DataFrame:
    """Distances from the baseline state: at baseline, at last crossings, and throughout."""
    groups = {"baseline": found.bins["distance"][is_baseline(found.bins)].to_numpy()}
    searched, last = found.searched, found.crossings.drop_duplicates("trial", keep="last")
    for kind, members in found.kinds.items():
        own = last.loc[last["trial"].isin(members["trial"]), ["distance_before", "distance_after"]]
        groups[f"{kind}_crossings"] = own.to_numpy(dtype=float).ravel()
        groups[f"{kind}_all"] = searched["distance"][
            searched["trial"].isin(members["trial"])
        ].to_numpy()
    return pd.DataFrame(
        {
            "group": name,
            "n_bins": len(d),
            "median": np.median(d),
            "percentiles": np.quantile(d, _QUANTILES),
        }
        for name, d in groups.items()
        if np.isfinite(d).any()
    )


def firing_at_crossings(
    session: Session, found: Search, units: Ints, n_permutations: int, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """For each kind of change of mind, each unit's rate, and the share of units at each level."""
    rates, levels = {}, []
    for kind, members in found.kinds.items():
        rates[kind], shares = _rates_at_crossings(session, members, units, n_permutations, rng)
        if shares:
            levels.append({"kind": kind, **shares})
    return {"unit_rates": _stacked(rates, "kind"), "rate_levels": pd.DataFrame(levels)}


def _rates_at_crossings(
    session: Session,
    trials: pd.DataFrame,
    units: Ints,
    n_permutations: int,
    rng: np.random.Generator,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Units' rates around last crossings, against the same windows of steady trials of each side.

    Units covary, so they are not the independent draws that the paper's z test takes them for.
    ``p_value`` instead puts a random steady trial in the place of each change of mind.
    """
    changed, steady = trials[trials["change_of_mind"]], trials[~trials["change_of_mind"]]
    onsets, movements = session.trials.reindex(columns=[MAZE_ALIGN, MAZE_END]).to_numpy(float).T
    windows, draws = [], np.zeros((n_permutations, len(units)))
    for trial, time in zip(changed["trial"], changed["crossing_time"], strict=True):
        rows = np.r_[trial, steady["trial"]]
        rates = session.bin(onsets[rows] + time, _AROUND_CROSSING, units=units)[:, 0]
        rates /= np.ptp(_AROUND_CROSSING)
        moving = onsets[rows] + time + _AROUND_CROSSING[1] > movements[rows]
        usable = ~np.isnan(rates).any(axis=1) & ~moving
        others, sides = rates[1:][usable[1:]], steady["choice"].to_numpy()[usable[1:]]
        if usable[0] and np.bincount(sides, minlength=2).min() >= _MIN_TRIALS:
            windows.append([rates[0], *(others[sides == side].mean(axis=0) for side in (0, 1))])
            draws += others[bootstrap_rows(len(others), n_permutations, rng)]
    if not windows:
        return pd.DataFrame(), {}
    own, left, right = np.mean(windows, axis=0)
    table, shares = _rate_levels(own, left, right, draws / len(windows))
    return pd.DataFrame({"unit": units, **table}), {"n_trials": len(windows), **shares}


def _rate_levels(
    own: Floats, left: Floats, right: Floats, null_rates: Floats
) -> tuple[dict[str, Any], dict[str, float]]:
    """Whether each unit fires less or more than on either side, and whether more do one of them."""

    def level(rate: Floats) -> Ints:
        return (rate > np.maximum(left, right)).astype(int) - (rate < np.minimum(left, right))

    n_lower, n_between, n_higher = np.bincount(level(own) + 1, minlength=3)
    null = level(null_rates).sum(axis=1)
    z = (n_higher - n_lower) / np.sqrt(max(1, n_higher + n_lower))
    names = np.array(["lower", "between", "higher"])[level(own) + 1]
    return {"rate": own, "left_rate": left, "right_rate": right, "level": names}, {
        "lower": n_lower / len(own),
        "between": n_between / len(own),
        "higher": n_higher / len(own),
        "p_value": float(permutation_p(n_higher - n_lower, null, "two-sided")),
        "z_test_p_value": 2 * stats.norm.sf(abs(z)),
    }


def similarity_by_family(session: Session, found: Search, units: Ints) -> pd.DataFrame:
    """`response_similarity` in each family, on long trials whose trace kept to the chosen side."""
    searched, analyzed = found.searched, found.analyzed
    choices = found.trials["choice"].to_numpy()[searched["trial"]]
    strayed = searched["trial"][(searched["decision_value"] > 0) != choices]
    steady = analyzed[(analyzed["delay"] >= _RESPONSE_DELAY) & ~analyzed["trial"].isin(strayed)]
    tables = {
        family: response_similarity(session, members, units)
        for family, members in steady.groupby(families(session.trials))
    }
    return _stacked(tables, "maze_family")


def response_similarity(session: Session, trials: pd.DataFrame, units: Ints) -> pd.DataFrame:
    """Each unit's forced against its free responses, on trials of one maze family."""
    responses = []
    for name, side in product(("forced", "free"), (0, 1)):
        rows = trials["trial"][(trials["trial_class"] == name) & (trials["choice"] == side)]
        if (response := _response(session, rows, units)) is None:
            return pd.DataFrame()
        responses.append(response)
    forced_left, forced_right, free_left, free_right = responses
    forced, free = _centered(forced_left, forced_right), _centered(free_left, free_right)
    means, errors = [each.mean for each in responses], [each.error for each in responses]
    with np.errstate(invalid="ignore", divide="ignore"):
        snr = np.ptp(means, axis=(0, 1)) / np.max(errors, axis=(0, 1))
        r = (forced * free).sum(axis=0) / np.sqrt((forced**2).sum(axis=0) * (free**2).sum(axis=0))
    forced_tuned, forced_prefers_right = _tuning(forced_left, forced_right)
    free_tuned, free_prefers_right = _tuning(free_left, free_right)
    return pd.DataFrame(
        {
            "unit": units,
            "snr": snr,
            "correlation": np.where(snr >= _MIN_SNR, r, np.nan),
            "tuned": forced_tuned & free_tuned,
            "same_preference": forced_prefers_right == free_prefers_right,
        }
    )


def _response(session: Session, rows: pd.Series, units: Ints) -> _Response | None:
    """The response to maze onset on these trials; None if too few of them were observed."""
    start, stop = _RESPONSE
    window = start - _MARGIN, stop + _MARGIN
    counts = session.bin(session.trials[MAZE_ALIGN].to_numpy()[rows], window, _STEP, units=units)
    counts = counts[~np.isnan(counts).any(axis=(1, 2))]
    if len(counts) < _MIN_TRIALS:
        return None
    inner = slice(round(_MARGIN / _STEP), -round(_MARGIN / _STEP))
    smooth = gaussian_filter1d(counts, _SMOOTHING / _STEP, axis=1, truncate=3)[:, inner]
    late = bin_edges(window, _STEP)[1:][inner] > _TUNING_FROM + _STEP / 2
    return _Response(
        mean=smooth.mean(axis=0),
        error=smooth.std(axis=0, ddof=1) / np.sqrt(len(smooth)),
        totals=counts[:, inner][:, late].sum(axis=1),
    )


def _centered(left: _Response, right: _Response) -> Floats:
    """Both sides' mean responses end to end, less each unit's mean."""
    both = np.concatenate([left.mean, right.mean])
    return np.asarray(both - both.mean(axis=0))


def _tuning(left: _Response, right: _Response) -> tuple[Bools, Bools]:
    """Whether each unit tells the sides apart, and whether it fires more for the right."""
    p_values = stats.mannwhitneyu(left.totals, right.totals, method="asymptotic").pvalue
    return p_values < _TUNING_P, right.totals.mean(axis=0) > left.totals.mean(axis=0)


def summarize_similarity(table: pd.DataFrame) -> dict[str, float]:
    """The mean correlation and its sign test, each unit counting once over all families."""
    r, tuned = pd.Series(dtype=float), pd.Series(dtype=float)
    if len(table):
        r = table.groupby("unit")["correlation"].mean().dropna()
        tuned = table[table["tuned"]].groupby("unit")["same_preference"].all()
    return {
        "mean_similarity": r.mean(),
        "similarity_p_value": stats.binomtest(int((r > 0).sum()), len(r)).pvalue
        if len(r)
        else np.nan,
        "n_responsive_units": len(r),
        "n_tuned_units": len(tuned),
        "n_same_preference": int(tuned.sum()),
    }


def _stacked(tables: dict[str, pd.DataFrame], column: str) -> pd.DataFrame:
    """The tables end to end, with their keys in a column."""
    parts = [table.assign(**{column: key}) for key, table in tables.items() if len(table)]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
