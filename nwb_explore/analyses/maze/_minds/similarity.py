"""Whether units respond alike on forced and on free choices."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.ndimage import gaussian_filter1d

from nwb_explore.analyses.maze._maze import families
from nwb_explore.core.session import Session
from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.spikes.binning import bin_edges
from nwb_explore.models.stats.nulls import null_orders, permutation_p, usable_null
from nwb_explore.models.stats.scaling import Scaling

from .search import Search
from .selection import Searchable
from .tables import UNOBSERVED, left_out_table, stacked

_RESPONSE, _STEP, _SMOOTHING, _MARGIN = (-0.2, 0.3), 0.01, 0.03, 0.09
_TUNING_FROM, _TUNING_P = 0.1, 0.01
_COUNTED = _RESPONSE[0] - _MARGIN, _RESPONSE[1] + _MARGIN
_FINAL_PLAN = (-0.2, 0.0)  # from the end of the epoch, by when even a reversed plan is the choice
_RESPONSE_DELAY = 0.35
_MIN_SNR = 4.0
_MIN_TRIALS = 3


class _Response(NamedTuple):
    """Smoothed counts' mean and standard error, bins x units; and late counts, trials x units."""

    mean: Floats
    error: Floats
    totals: Floats


class Similarity(NamedTuple):
    """Entries for the summary, each unit's row in each family, and the trials that were unseen."""

    summary: dict[str, float]
    table: pd.DataFrame
    left_out: pd.DataFrame


def forced_against_free(
    session: Session, source: Searchable, found: Search, n_draws: int, rng: np.random.Generator
) -> Similarity:
    """The paper's correlations, on trials whose trace kept to the chosen side; and a test."""
    units, searched, trials = source.fit.arrays["units"], found.searched, found.analyzed
    is_unchanged = trials["trial_class"].isin(["forced", "free"])
    trials = trials[is_unchanged & (trials["delay"] >= _RESPONSE_DELAY)]
    trials = trials.iloc[np.argsort(source.events[trials["trial"]], kind="stable")]
    counts = session.bin(source.events[trials["trial"]], _COUNTED, _STEP, units=units)
    ends = source.trace.tables["trials"]["final_time"] + source.fit.summary["bin_size"] / 2
    final = session.bin((source.events + ends)[trials["trial"]], _FINAL_PLAN, units=units)
    seen = ~np.isnan(np.hstack([counts, final])).any(axis=(1, 2))
    choices = found.trials["choice"].to_numpy()[searched["trial"]]
    strayed = searched["trial"][(searched["decision_value"] > 0) != choices]
    steady = ~trials["trial"].isin(strayed).to_numpy()
    family, tables, pairs = families(session.trials).to_numpy()[trials["trial"]], [], []
    for name in np.unique(family):
        own = seen & (family == name)
        table = response_similarity(counts[own & steady], trials[own & steady], units)
        tables.append(table.assign(maze_family=name))
        pairs += _preferences(final[own, 0], trials[own], n_draws, rng)
    summary = summarize_similarity(stacked(tables)) | _shared_preference(pairs, rng)
    unseen = dict.fromkeys(trials["trial"][~seen], UNOBSERVED)
    return Similarity(summary, stacked(tables), left_out_table("similarity", unseen))


def _preferences(
    totals: Floats, trials: pd.DataFrame, n_draws: int, rng: np.random.Generator
) -> list[tuple[Floats, Floats]]:
    """Each unit's right less left on forced trials; and on free ones, as chosen and relabeled."""
    is_free, sides = (trials["trial_class"] == "free").to_numpy(), trials["choice"].to_numpy()
    if np.bincount(2 * is_free + sides, minlength=4).min() < _MIN_TRIALS:
        return []
    scaled, forced, free = Scaling.of(totals).apply(totals), sides[~is_free], sides[is_free]
    labelings = np.vstack([free, free[null_orders(free, n_draws, rng, usable_null(free))]])
    return [(_contrast(forced) @ scaled[~is_free], _contrast(labelings) @ scaled[is_free])]


def _contrast(sides: Ints) -> Floats:
    """Weights that give the mean of the right trials less that of the left."""
    n_right = sides.sum(axis=-1, keepdims=True)
    return np.where(sides, 1 / n_right, -1 / (sides.shape[-1] - n_right))


def _shared_preference(
    pairs: list[tuple[Floats, Floats]], rng: np.random.Generator
) -> dict[str, float]:
    """Whether units prefer the same side on free trials as on forced ones.

    Whole responses correlate as soon as both follow maze onset, and trials that were picked by the
    forced trials' decoder agree with it by construction. So this takes the difference between the
    sides, on all trials. It must beat both relabeled choices, which keep the units' shared noise,
    and random signs for the units, which allow for a code that is real but another.
    """
    if not pairs:
        return {"preference_similarity": np.nan, "similarity_p_value": np.nan}
    forced, free = (np.array(each) for each in zip(*pairs, strict=True))
    products = np.einsum("fu,fdu->du", forced, free)
    own, relabeled = products[0], products[1:].sum(axis=1)
    flipped = rng.choice([-1, 1], (len(relabeled), len(own))) @ own
    size = np.linalg.norm(forced) * np.linalg.norm(free[:, 0])
    return {
        "preference_similarity": own.sum() / size if size else np.nan,
        "similarity_p_value": float(permutation_p(own.sum(), np.c_[relabeled, flipped]).max()),
    }


def response_similarity(counts: Floats, trials: pd.DataFrame, units: Ints) -> pd.DataFrame:
    """Each unit's forced against its free responses, on trials of one maze family."""
    responses = []
    for name, side in product(("forced", "free"), (0, 1)):
        own = counts[(trials["trial_class"] == name) & (trials["choice"] == side)]
        if len(own) < _MIN_TRIALS:
            return pd.DataFrame()
        responses.append(_response(own))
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


def _response(counts: Floats) -> _Response:
    inner = slice(round(_MARGIN / _STEP), -round(_MARGIN / _STEP))
    smooth = gaussian_filter1d(counts, _SMOOTHING / _STEP, axis=1, truncate=3)[:, inner]
    late = bin_edges(_COUNTED, _STEP)[1:][inner] > _TUNING_FROM + _STEP / 2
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
        "similarity_unadjusted_p_value": stats.binomtest(int((r > 0).sum()), len(r)).pvalue
        if len(r)
        else np.nan,
        "n_responsive_units": len(r),
        "n_tuned_units": len(tuned),
        "n_same_preference": int(tuned.sum()),
    }
