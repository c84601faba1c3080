"""What the population and single units do around changes of mind."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from nwb_explore.analyses.framework.epochs import MAZE_END
from nwb_explore.core.session import Session
from nwb_explore.models._types import Floats, Ints
from nwb_explore.models.stats.nulls import permutation_p

from .search import Search, is_baseline
from .selection import Searchable
from .tables import UNOBSERVED, left_out_table, stacked

_AROUND_CROSSING = (-0.1, 0.1)
_QUANTILES = np.linspace(0, 1, 101)
_MIN_TRIALS = 3
_NEAREST_SHARE, _FEWEST_NEAREST = 0.25, 6


class _Window(NamedTuple):
    """Around one crossing: the rates on that trial and on each side, and two nulls' draws."""

    rates: Floats
    draws: Floats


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
    session: Session, source: Searchable, found: Search, n_draws: int, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """For each kind of change of mind, each unit's rate, and the share of units at each level."""
    rates, levels = [], []
    left_out: dict[int, str] = {}
    for kind, members in found.kinds.items():
        windows = list(_windows(session, source, found, members, n_draws, rng, left_out))
        if windows:
            own, left, right = np.mean([window.rates for window in windows], axis=0)
            nulls = np.asarray(sum(window.draws for window in windows)) / len(windows)
            table, shares = _rate_levels(own, left, right, nulls)
            rates.append(pd.DataFrame({"unit": source.fit.arrays["units"], **table, "kind": kind}))
            levels.append({"kind": kind, "n_trials": len(windows), **shares})
    return {
        "unit_rates": stacked(rates),
        "rate_levels": pd.DataFrame(levels),
        "left_out": left_out_table("rate_levels", left_out),
    }


def _windows(
    session: Session,
    source: Searchable,
    found: Search,
    trials: pd.DataFrame,
    n_draws: int,
    rng: np.random.Generator,
    left_out: dict[int, str],
) -> Iterator[_Window]:
    """Units' rates around each last crossing, against the same window of steady trials.

    Units covary, so they are not the independent draws that the paper's z test takes them for. A
    null instead puts a like steady trial in the place of each change of mind. One takes those whose
    traces were nearest, since a state near the boundary has rates of its own; the other those that
    ended at the nearest time, since rates ramp toward a movement.
    """
    changed, steady = (trials["change_of_mind"].to_numpy() == wanted for wanted in (True, False))
    rows, sides = trials["trial"].to_numpy(), trials["choice"].to_numpy()
    events, lengths = source.events[rows], _time_to_end(session, source)[rows]
    traces = pd.DataFrame(found.traces(trials)).ffill(axis=1).to_numpy()
    n_bins = source.fit.tables["trials"]["n_bins"].to_numpy()[rows]
    weights = rng.exponential(size=(n_draws, len(rows)))  # the steady trials are a sample too
    for i, time in zip(np.flatnonzero(changed), trials["crossing_time"][changed], strict=True):
        counts = session.bin(events + time, _AROUND_CROSSING, units=source.fit.arrays["units"])
        rates = counts[:, 0] / np.ptp(_AROUND_CROSSING)
        in_time = ~(time + _AROUND_CROSSING[1] > lengths)
        unseen = np.isnan(rates).any(axis=1) & in_time & (steady | (rows == rows[i]))
        left_out |= dict.fromkeys(rows[unseen].tolist(), UNOBSERVED)
        others = np.flatnonzero(steady & in_time & ~unseen)
        if not in_time[i]:
            left_out[rows[i]] = "its window reaches past the end of the epoch"
        elif np.bincount(sides[others], minlength=2).min() < _MIN_TRIALS:
            left_out.setdefault(rows[i], "too few steady trials last as long")
        elif not unseen[i]:
            by_side = [rates[others[sides[others] == side]].mean(axis=0) for side in (0, 1)]
            traits = _levels(traces, found.clock - time), n_bins
            pools = (_nearest(others, np.abs(trait - trait[i])) for trait in traits)
            draws = [rates[_drawn(pool, weights, rng)] for pool in pools]
            yield _Window(np.array([rates[i], *by_side]), np.stack(draws, axis=1))


def _time_to_end(session: Session, source: Searchable) -> Floats:
    """From each trial's event to a maze's movement, or else to the end of its epoch."""
    if source.is_maze:
        return session.trials.reindex(columns=[MAZE_END]).to_numpy(float)[:, 0] - source.events
    return (
        source.trace.tables["trials"]["final_time"].to_numpy() + source.fit.summary["bin_size"] / 2
    )


def _levels(traces: Floats, from_crossing: Floats) -> Floats:
    """Each trace's mean in the window, which holds at least the two bins beside the crossing."""
    reach = max(_AROUND_CROSSING[1], np.sort(np.abs(from_crossing))[1])
    return np.asarray(traces[:, np.abs(from_crossing) <= reach].mean(axis=1))


def _nearest(pool: Ints, distances: Floats) -> Ints:
    """The nearest quarter of a pool, and any that tie with the last of them."""
    size = min(len(pool), max(_FEWEST_NEAREST, int(_NEAREST_SHARE * len(pool))))
    return pool[distances[pool] <= np.sort(distances[pool])[size - 1]]


def _drawn(pool: Ints, weights: Floats, rng: np.random.Generator) -> Ints:
    """One of the pool for each row of weights."""
    shares = weights[:, pool].cumsum(axis=1)
    return pool[(shares < rng.random((len(shares), 1)) * shares[:, -1:]).sum(axis=1)]


def _rate_levels(
    own: Floats, left: Floats, right: Floats, null_rates: Floats
) -> tuple[dict[str, Any], dict[str, float]]:
    """Whether each unit fires less or more than on either side, and a test of their net excess."""
    low, high = np.minimum(left, right), np.maximum(left, right)

    def excess(rates: Floats) -> Floats:
        return np.sqrt(rates) - np.sqrt(rates.clip(low, high))

    levels = np.sign(excess(own)).astype(int) + 1
    n_lower, n_between, n_higher = np.bincount(levels, minlength=3)
    p_values = permutation_p(excess(own).sum(), excess(null_rates).sum(axis=-1), "two-sided")
    z = (n_higher - n_lower) / np.sqrt(max(1, n_higher + n_lower))
    names = np.array(["lower", "between", "higher"])[levels]
    return {"rate": own, "left_rate": left, "right_rate": right, "level": names}, {
        "lower": n_lower / len(own),
        "between": n_between / len(own),
        "higher": n_higher / len(own),
        "p_value": p_values.max(),
        "z_test_p_value": 2 * stats.norm.sf(abs(z)),
    }
