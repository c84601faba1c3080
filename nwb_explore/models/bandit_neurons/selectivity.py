"""Each unit's preferred arm, and how much more it fires when that arm is chosen.

Rates are trials x epochs x units, and NaN in every epoch of a trial on which a unit was lost.
"""

import numpy as np

from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.stats.effects import indicators, known_mean

FEWEST_TRIALS = 2


def group_means(values: Floats, members: Floats, fewest: int = 1) -> Floats:
    """Means over the trials that each column of ``members`` marks, skipping NaN."""
    known = ~np.isnan(values)
    counts = np.tensordot(members.T, known, 1)
    sums = np.tensordot(members.T, np.where(known, values, 0.0), 1)
    return np.where(counts >= fewest, sums / np.maximum(counts, 1), np.nan)


def preferred_arms(rates: Floats, choices: Ints, n_arms: int) -> Ints:
    """The arm with the highest mean in rates of trials x units; -1 without 2 arms to compare."""
    means = group_means(rates, np.eye(n_arms)[choices], FEWEST_TRIALS)
    best = np.where(np.isnan(means), -np.inf, means).argmax(axis=0)
    return np.where((~np.isnan(means)).sum(axis=0) >= 2, best, -1)


def selectivity_index(rates: Floats, inside: Bools, folds: Ints) -> tuple[Floats, Floats]:
    """Mean rates, epochs x units, when the preferred arm is chosen (``inside``) and otherwise.

    Their difference is the index. Each fold's two means count with one weight, that of their
    difference's precision, so that drift between folds does not pass for selectivity.
    """
    known = ~np.isnan(rates[:, 0])
    members = indicators(folds)
    sides = inside & known, ~inside & known
    n_in, n_out = (members.T @ side for side in sides)
    weights = n_in * n_out / np.maximum(n_in + n_out, 1)
    enough = np.minimum(n_in.sum(axis=0), n_out.sum(axis=0)) >= FEWEST_TRIALS
    total = np.where(enough & weights.any(axis=0), weights.sum(axis=0), np.nan)
    rate_in, rate_out = (
        np.nansum(
            weights[:, None] * group_means(np.where(side[:, None], rates, np.nan), members), 0
        )
        / total
        for side in sides
    )
    return rate_in, rate_out


def trial_scores(
    rates: Floats, inside: Bools, choices: Ints, explore: Bools, folds: Ints
) -> Floats:
    """The units' mean selectivity on each trial: trials x epochs.

    Averaged over each arm's trials and then over arms, it is the rate at the preferred arm minus
    the mean rate at the others. A change of rate that exploration brings to all arms is removed.
    """
    strata = indicators(folds, choices)
    state = np.where(np.isnan(rates[:, 0]), np.nan, explore[:, None])
    state = np.nan_to_num(state - strata @ np.nan_to_num(group_means(state, strata)))
    shift = np.einsum("tu,teu->eu", state, np.nan_to_num(rates))
    rates = rates - explore[:, None, None] * shift / np.maximum((state**2).sum(axis=0), 1e-12)
    arms = indicators(choices)
    n_arms = arms.shape[1]
    signs = np.where(inside, n_arms, -n_arms / (n_arms - 1))
    return known_mean(signs[:, None] * (rates - known_mean(group_means(rates, arms), 0)), 2)


def pool_by_preference(rates: Floats, preferred: Ints, choices: Ints, n_arms: int) -> Floats:
    """Trials x arms: each arm's share of the units' mean centered rate, by the arm they prefer.

    ``rates`` and ``preferred`` are trials x units.
    """
    centered = rates - known_mean(group_means(rates, indicators(choices)), 0)
    pools = [np.nansum(centered * (preferred == arm), axis=1) for arm in range(n_arms)]
    with np.errstate(invalid="ignore"):
        return np.column_stack(pools) / (~np.isnan(centered)).sum(axis=1, keepdims=True)


def pooled_scores(pools: Floats, choices: Ints) -> Floats:
    """What `trial_scores` measures, from ``pools`` whose last dimensions are trials x arms."""
    n_arms = len(np.unique(choices))
    inside = choices[:, None] == np.arange(pools.shape[-1])
    return (pools * np.where(inside, n_arms, -n_arms / (n_arms - 1))).sum(axis=-1)
