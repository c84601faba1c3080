"""Split-half reliability and alignment of population codes, as tables."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from nwb_explore.errors import UnsuitableError
from nwb_explore.messages import progress
from nwb_explore.models._types import Floats, Ints
from nwb_explore.models.population.split_half import alignment, ceiling, disattenuate, reliability
from nwb_explore.models.stats.bootstrap import bootstrap_weights
from nwb_explore.models.stats.effects import known_mean
from nwb_explore.models.stats.nulls import null_orders, permutation_p

from ._encoding import Encoding

GLOSSARY: dict[str, str] = {
    "codes": "Each code's reliability, averaged over the bins.",
    "code": "A regressor's weights across units.",
    "reliability": "Pearson's r across units, between the weights from two halves of the trials.",
    "p_value": "The probability of so high a reliability with shifted trials [probability]",
    "corrected_p_value": "The p value against the null's best bin [probability]",
    "bootstrap_p_value": "A one-sided z test from resampled units, uncorrected [probability]",
    "peak_time": "The center of the most reliable bin [s]",
    "onset_time": "The center of the first bin with a corrected p of 0.05 or less [s]",
    "pairs": "Each pair of codes, averaged over the bins.",
    "alignment": "Pearson's r across units, between two codes from opposite halves of the trials.",
    "first": "One code.",
    "second": "The other code.",
    "alignment_p_value": "A two-sided z test from resampled units, uncorrected [probability]",
    "disattenuated": "Alignment over the geometric mean of the two reliabilities; NaN unless both "
    "have intervals above zero.",
    "shortfall": "The geometric mean of the two reliabilities, less the alignment.",
    "shortfall_p_value": "A one-sided z test from resampled units, uncorrected [probability]",
    "reliability_difference": "The first code's reliability minus the second's.",
    "difference_p_value": "A two-sided z test from resampled units, uncorrected [probability]",
    "generalization": "A regressor fitted apart in each condition, and compared between them.",
    "regressor": "The regressor.",
    "n_conditions": "The number of conditions that have its code.",
    "weights": "Codes x bins x units, averaged over halves [SD of the rate per unit of regressor]",
    "weight_codes": "The code of each row of weights.",
}

_FEWEST_UNITS = 5
# The rows of a statistic's draws, as `bootstrap_weights` orders them.
_OBSERVED, _RESAMPLED = 0, slice(1, None)


class Codes:
    """The codes of one or more recordings, with their units side by side.

    A recording that lacks a code has NaN there. ``joined`` names further codes, each of which lays
    others end to end.
    """

    def __init__(
        self,
        encodings: Sequence[Encoding],
        n_bootstraps: int,
        rng: np.random.Generator,
        joined: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self._encodings, self._rng, self._joined = encodings, rng, joined or {}
        self._sizes = [len(encoding.chosen.units) for encoding in encodings]
        self.n_units, self.times = sum(self._sizes), encodings[0].times
        if self.n_units < _FEWEST_UNITS:
            raise UnsuitableError(
                f"Correlating weights across units needs at least {_FEWEST_UNITS} active units, "
                f"and there are {self.n_units}."
            )
        self.codes = self._gather([None] * len(encodings))
        if not self.codes:
            raise UnsuitableError(*encodings[0].warnings)
        self._resamples = bootstrap_weights(range(self.n_units), n_bootstraps, rng)
        self._reliability = {n: reliability(c, self._resamples) for n, c in self.codes.items()}

    @property
    def arrays(self) -> dict[str, Any]:
        names = [name for name in self.codes if name not in self._joined]
        weights = [known_mean(np.concatenate(self.codes[name]), axis=0) for name in names]
        return {"weights": weights, "weight_codes": names}

    def methods(self, n_permutations: int) -> str:
        text = (
            "Reliability and alignment were the correlations of weights across units between "
            f"opposite halves, with intervals from {len(self._resamples) - 1} resamples of units."
        )
        if n_permutations:
            text += (
                f" Reliability was tested against {n_permutations} circular shifts of the trials."
            )
        return text

    def reliability_tables(self, n_permutations: int) -> dict[str, pd.DataFrame]:
        """``reliability`` by bin and ``codes`` overall, tested against circular shifts."""
        null = self._shifted_reliability(n_permutations)
        by_bin, overall = [], []
        for index, (name, draws) in enumerate(self._reliability.items()):
            observed, shifted = draws[_OBSERVED], null[:, index]
            corrected = permutation_p(observed, np.fmax.reduce(shifted, axis=1)[:, None])
            columns = {"code": name, "time": self.times, **_estimate("reliability", draws)}
            columns["p_value"] = permutation_p(observed, shifted)
            columns |= {"corrected_p_value": corrected, "bootstrap_p_value": ndtr(-_z(draws))}
            by_bin.append(pd.DataFrame(columns))
            mean = _over_bins(draws)
            columns = {"code": name, **_estimate("reliability", mean)}
            columns["p_value"] = permutation_p(mean[_OBSERVED], _over_bins(shifted))
            columns["peak_time"] = self.times[np.nan_to_num(observed, nan=-1).argmax()]
            columns["onset_time"] = next(iter(self.times[corrected <= 0.05]), np.nan)
            overall.append(pd.DataFrame(columns))
        return {"codes": pd.concat(overall), "reliability": pd.concat(by_bin)}

    def alignment_tables(self, pairs: Iterable[tuple[str, str]]) -> dict[str, pd.DataFrame]:
        """``alignment`` by bin and ``pairs`` overall, for the pairs whose codes exist."""
        by_bin, overall = [], []
        for first, second in pairs:
            if first in self.codes and second in self.codes:
                own = self._reliability[first], self._reliability[second]
                draws = self._between(first, second), *own
                names = {"first": first, "second": second}
                by_bin.append(pd.DataFrame({**names, "time": self.times, **_compare(*draws)}))
                overall.append(pd.DataFrame(names | _compare(*map(_over_bins, draws))))
        return {"pairs": pd.concat(overall), "alignment": pd.concat(by_bin)} if overall else {}

    def generalization_table(self, conditions: dict[str, list[str]]) -> dict[str, pd.DataFrame]:
        """For each regressor, its codes in several conditions: within against between them."""
        rows = []
        for regressor, wanted in conditions.items():
            names = [name for name in wanted if name in self.codes]
            if len(names) > 1:
                pairs = list(combinations(names, 2))
                own = {name: _over_bins(self._reliability[name]) for name in names}
                within = np.mean([ceiling(own[a], own[b]) for a, b in pairs], axis=0)
                between = np.mean([_over_bins(self._between(*p)) for p in pairs], axis=0)
                row = {
                    "regressor": regressor,
                    "n_conditions": len(names),
                    "reliability": within[_OBSERVED],
                }
                table = pd.DataFrame(row | _compare(between, within, within))
                rows.append(table.drop(columns=["reliability_difference", "difference_p_value"]))
        return {"generalization": pd.concat(rows)} if rows else {}

    def _shifted_reliability(self, n_permutations: int) -> Floats:
        """Permutations x codes x bins, with each recording's trials shifted circularly."""
        null = np.empty((n_permutations, len(self.codes), len(self.times)))
        shifts = [
            null_orders(e.trials, n_permutations, self._rng, "shift") for e in self._encodings
        ]
        for draw in progress(range(n_permutations), "Null"):
            codes = self._gather([orders[draw] for orders in shifts])
            null[draw] = np.concatenate([reliability(code) for code in codes.values()])
        return null

    def _gather(self, orders: Sequence[Ints | None]) -> dict[str, Floats]:
        found = [each.codes(order) for each, order in zip(self._encodings, orders, strict=True)]
        shapes = {name: code.shape[:-1] for each in found for name, code in each.items()}
        codes = {
            name: np.concatenate(
                [
                    each[name] if name in each else np.full((*shape, size), np.nan)
                    for each, size in zip(found, self._sizes, strict=True)
                ],
                axis=-1,
            )
            for name, shape in shapes.items()
        }
        for name, parts in self._joined.items():
            if parts and all(part in codes for part in parts):
                codes[name] = np.concatenate([codes[part] for part in parts], axis=-1)
        return codes

    def _between(self, first: str, second: str) -> Floats:
        return alignment(self.codes[first], self.codes[second], self._resamples)


def _over_bins(draws: Floats) -> Floats:
    return known_mean(draws, axis=-1)[:, None]


def _estimate(name: str, draws: Floats) -> dict[str, Any]:
    """The observed value, with the interval of its resamples."""
    low, high = pd.DataFrame(draws[_RESAMPLED]).quantile([0.025, 0.975]).to_numpy()
    return {name: draws[_OBSERVED], "ci_low": low, "ci_high": high}


def _z(draws: Floats) -> Floats:
    spread = pd.DataFrame(draws[_RESAMPLED]).std().to_numpy()
    return draws[_OBSERVED] / np.where(spread > 0, spread, np.nan)


def _compare(between: Floats, first: Floats, second: Floats) -> dict[str, Any]:
    firm = (_estimate("", first)["ci_low"] > 0) & (_estimate("", second)["ci_low"] > 0)
    shortfall = ceiling(first, second) - between
    disattenuated = disattenuate(between[_OBSERVED], first[_OBSERVED], second[_OBSERVED])
    return {
        **_estimate("alignment", between),
        "alignment_p_value": 2 * ndtr(-np.abs(_z(between))),
        "disattenuated": np.where(firm, disattenuated, np.nan),
        "shortfall": shortfall[_OBSERVED],
        "shortfall_p_value": ndtr(-_z(shortfall)),
        "reliability_difference": first[_OBSERVED] - second[_OBSERVED],
        "difference_p_value": 2 * ndtr(-np.abs(_z(first - second))),
    }
