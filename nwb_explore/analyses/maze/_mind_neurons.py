"""What the population and single units do around changes of mind, and on free choices."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.ndimage import gaussian_filter1d

from nwb_explore.analyses.framework.epochs import MAZE_ALIGN, MAZE_END
from nwb_explore.core.session import Session
from nwb_explore.models._types import Floats, Ints
from nwb_explore.models.spikes.binning import bin_edges
from nwb_explore.models.stats.nulls import permutation_p

_BASELINE = (-0.3, -0.04)
_AROUND_CROSSING = (-0.1, 0.1)
_RESPONSE, _STEP, _SMOOTHING, _MARGIN = (-0.2, 0.3), 0.01, 0.03, 0.09
_TUNING_FROM, _TUNING_P = 0.1, 0.01
_QUANTILES = np.linspace(0, 1, 101)
_MIN_SNR = 4.0
_MIN_TRIALS = 3


def baseline_distances(bins: pd.DataFrame, latents: Floats) -> Floats:
    """Each bin's distance from the mean state before the maze appears; NaN if that was not seen."""
    baseline = _is_baseline(bins)
    if not baseline.any():
        return np.full(len(latents), np.nan)
    return np.linalg.norm(latents - latents[baseline].mean(axis=0), axis=1)


def _is_baseline(bins: pd.DataFrame) -> pd.Series:
    """The bins that make the baseline state."""
    return bins["time"].between(*_BASELINE)


def distance_distributions(
    bins: pd.DataFrame,
    searched: pd.DataFrame,
    crossings: pd.DataFrame,
    kinds: dict[str, pd.DataFrame],
) -> pd.DataFrame:
    """Distances from the baseline state: at baseline, at last crossings, and throughout."""
    groups = {"baseline": bins["distance"][_is_baseline(bins)].to_numpy()}
    last = crossings.drop_duplicates("trial", keep="last")
    for kind, members in kinds.items():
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


def rates_at_crossings(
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
            draws += others[rng.integers(len(others), size=n_permutations)]
    if not windows:
        return pd.DataFrame(), {}
    own, left, right = np.mean(windows, axis=0)

    def level(rate: Floats) -> Ints:
        return (rate > np.maximum(left, right)).astype(int) - (rate < np.minimum(left, right))

    n_lower, n_between, n_higher = np.bincount(level(own) + 1, minlength=3)
    null = level(draws / len(windows)).sum(axis=1)
    z = (n_higher - n_lower) / np.sqrt(max(1, n_higher + n_lower))
    table = {"unit": units, "rate": own, "left_rate": left, "right_rate": right}
    return pd.DataFrame(table).assign(
        level=np.array(["lower", "between", "higher"])[level(own) + 1]
    ), {
        "n_trials": len(windows),
        "lower": n_lower / len(units),
        "between": n_between / len(units),
        "higher": n_higher / len(units),
        "p_value": float(permutation_p(n_higher - n_lower, null, "two-sided")),
        "z_test_p_value": 2 * stats.norm.sf(abs(z)),
    }


def response_similarity(session: Session, trials: pd.DataFrame, units: Ints) -> pd.DataFrame:
    """Each unit's forced against its free responses, on trials of one maze family."""
    window = _RESPONSE[0] - _MARGIN, _RESPONSE[1] + _MARGIN
    edges, inner = bin_edges(window, _STEP), slice(round(_MARGIN / _STEP), -round(_MARGIN / _STEP))
    onsets = session.trials[MAZE_ALIGN].to_numpy()
    means, errors, totals = [], [], []
    for name, side in ((name, side) for name in ("forced", "free") for side in (0, 1)):
        rows = trials["trial"][(trials["trial_class"] == name) & (trials["choice"] == side)]
        counts = session.bin(onsets[rows], window, _STEP, units=units)
        counts = counts[~np.isnan(counts).any(axis=(1, 2))]
        if len(counts) < _MIN_TRIALS:
            return pd.DataFrame()
        smooth = gaussian_filter1d(counts, _SMOOTHING / _STEP, axis=1, truncate=3)[:, inner]
        means.append(smooth.mean(axis=0))
        errors.append(smooth.std(axis=0, ddof=1) / np.sqrt(len(smooth)))
        totals.append(counts[:, inner][:, edges[1:][inner] > _TUNING_FROM + _STEP / 2].sum(axis=1))
    forced, free = (both - both.mean(axis=0) for both in np.reshape(means, (2, -1, len(units))))
    with np.errstate(invalid="ignore", divide="ignore"):
        snr = np.ptp(means, axis=(0, 1)) / np.max(errors, axis=(0, 1))
        r = (forced * free).sum(axis=0) / np.sqrt((forced**2).sum(axis=0) * (free**2).sum(axis=0))
    pairs = totals[:2], totals[2:]
    tuned = [stats.mannwhitneyu(*pair, method="asymptotic").pvalue < _TUNING_P for pair in pairs]
    prefers_right = [right.mean(axis=0) > left.mean(axis=0) for left, right in pairs]
    return pd.DataFrame(
        {
            "unit": units,
            "snr": snr,
            "correlation": np.where(snr >= _MIN_SNR, r, np.nan),
            "tuned": tuned[0] & tuned[1],
            "same_preference": prefers_right[0] == prefers_right[1],
        }
    )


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
