"""Whether units that lie closer together are tuned more alike."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist, squareform

from nwb_explore.errors import InputError, options
from nwb_explore.models._types import Floats
from nwb_explore.models.population.geometry import mantel_test
from nwb_explore.models.sequence.discovery import MIN_BLOCKS, ratio_over_blocks
from nwb_explore.models.stats.anova import group_means
from nwb_explore.models.stats.scaling import standardize

from ._sequences import codes

_POSITIONS = (("rel_x", "rel_y", "rel_z"), ("x", "y", "z"), ("depth",))


class Likeness(NamedTuple):
    """Units' tuning, each pair's signal correlation and distance, and how those two relate."""

    tuning: Floats
    signal_correlation: Floats
    distance: Floats
    r: float
    r_across_blocks: float
    p_value: float
    n_permutations: int


def likeness(
    moves: pd.DataFrame,
    rates: Floats,
    distance: Floats,
    n_permutations: int,
    rng: np.random.Generator,
) -> Likeness:
    """Relate signal correlation to distance, from the same blocks and from different ones."""
    tuning = group_means(rates, codes(moves, "sequence", "step"))
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.atleast_2d(np.corrcoef(tuning.T))
    comparable = np.where(np.isnan(correlation), np.nan, distance)
    r, p_value = mantel_test(correlation, comparable, n_permutations, rng)
    r_apart, p_apart = _across_blocks(moves, rates, comparable)
    if not np.isnan(p_value + p_apart):
        confirmed = p_apart / 2 if r * r_apart > 0 else 1 - p_apart / 2
        p_value = max(p_value, confirmed)
    return Likeness(tuning, correlation, distance, r, r_apart, p_value, n_permutations)


def _across_blocks(moves: pd.DataFrame, rates: Floats, distance: Floats) -> tuple[float, float]:
    """The same r with one unit's tuning from each sequence's odd blocks and the other's from even.

    Neighbours share noise and drift, which enter their means over the same blocks. Across blocks
    that averages to nothing, but it does so for all neighbours at once, which permuting units
    would miss. So the p value takes the sequences as observations.
    """
    is_odd = moves["block"].groupby(moves["sequence"]).rank(method="dense").to_numpy() % 2 == 1
    classes = codes(moves, "sequence", "step")
    in_both = np.intersect1d(classes[is_odd], classes[~is_odd])
    sequences = codes(moves, "sequence")[np.unique(classes, return_index=True)[1]][in_both]
    pairs = np.isfinite(distance) & ~np.eye(len(distance), dtype=bool)
    if (n_sequences := len(np.unique(sequences))) < MIN_BLOCKS or not pairs.any():
        return np.nan, np.nan
    used = np.isin(classes, in_both)
    odd, even = (
        standardize(group_means(rates[half], classes[half]))
        for half in (used & is_odd, used & ~is_odd)
    )
    apart = np.zeros_like(distance)
    apart[pairs] = standardize(distance[pairs])
    spread = (odd.T @ even + even.T @ odd)[pairs].std() / 2
    if not (spread and apart.any()):
        return np.nan, np.nan
    shares = (odd @ apart * even).sum(axis=1) / (spread * pairs.sum())
    found = ratio_over_blocks(shares, np.full(len(shares), 1 / len(shares)), sequences, n_sequences)
    return found.value, found.p_value


def distances(units: pd.DataFrame, position: Sequence[str]) -> Floats:
    """Units x units; NaN for a pair that has no coordinates in common."""
    numeric = units.select_dtypes("number")
    if unknown := [name for name in position if name not in numeric]:
        raise InputError(
            *(
                f'No numeric unit column is called "{name}". {options(name, numeric)}'
                for name in unknown
            )
        )
    filled = numeric.dropna(axis=1, how="all")
    usual = (filled.columns.intersection(list(names)).tolist() for names in _POSITIONS)
    columns = list(position) or next(filter(None, usual), [])
    if not columns:
        return np.full((len(units), len(units)), np.nan)
    distance = squareform(pdist(numeric[columns].to_numpy(dtype=float)))
    if not position and "probe" in units:
        probe = pd.factorize(units["probe"])[0]
        distance[probe[:, None] != probe] = np.nan
    return np.asarray(distance)
