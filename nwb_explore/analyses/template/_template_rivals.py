"""The family of template models, fitted and compared."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, Self, get_args

import numpy as np
import pandas as pd

from nwb_explore.errors import InputError
from nwb_explore.messages import progress
from nwb_explore.models.stats.circular import circular_distance
from nwb_explore.models.template._template_fit import BIASES
from nwb_explore.models.template.template_learner import Rule, TemplateLearner

from ._template_search import Search, as_days

_BIAS_SETS = {
    "all": BIASES,
    "no-previous-color": tuple(bias for bias in BIASES if bias != "previous_color"),
    "none": (),
}
# Each rule starts from the fit of the one nested in it, and so cannot end up worse.
_NESTED: dict[Rule, Rule] = {"two-rates": "reset", "reset": "no-reset"}
_WITH_BASES = ("reset", "no-reset", "two-rates")
_COLUMNS = [
    "rule",
    "n_bases",
    "biases",
    "n_parameters",
    "log_likelihood",
    "bic",
    "converged",
    "start_spread",
]


class ModelSettings(NamedTuple):
    """The parameters of template-model that decide what is fitted, and how."""

    rule: Rule
    n_bases: int
    biases: str
    temperature: float
    compare: bool
    bases: tuple[int, int]
    n_starts: int
    seed: int


class _Variant(NamedTuple):
    rule: Rule
    n_bases: int
    biases: str


def _variant(rule: Rule, n_bases: int, biases: str) -> _Variant:
    """A rule without bases is one model, whatever their number."""
    return _Variant(rule, n_bases if rule in _WITH_BASES else 0, biases)


def _rivals(main: _Variant, n_bases: int, bases: tuple[int, int]) -> list[_Variant]:
    fewest, most = bases
    if not 2 <= fewest <= most:
        raise InputError(f"bases is {fewest} to {most}. Give the fewest (2 or more) first.")
    # Win-stay rules never have a bias for the previous color, so there is none to take away.
    ablations = ["all", "none"] if main.rule.startswith("win-stay") else list(_BIAS_SETS)
    scanned: tuple[Rule, ...] = ("reset", "no-reset")
    return [
        *(_variant(rule, n_bases, main.biases) for rule in get_args(Rule)),
        *(_variant(r, n, main.biases) for r in scanned for n in range(fewest, most + 1)),
        *(_variant(main.rule, n_bases, biases) for biases in ablations),
    ]


def fit_rivals(searches: Sequence[Search], settings: ModelSettings) -> dict[str, Any]:
    """Fit the model that the settings name, and its rivals, in the form that a pooled fit stores.

    The named model comes first in ``models``. `Fit.of` reads this.
    """
    trials, n_bases = as_days(searches), settings.n_bases

    @cache
    def fit(variant: _Variant) -> TemplateLearner:
        nested = _NESTED.get(variant.rule)
        return TemplateLearner(
            rule=variant.rule,
            n_bases=variant.n_bases or n_bases,
            biases=_BIAS_SETS[variant.biases],
            temperature=settings.temperature,
            initial=fit(variant._replace(rule=nested)).parameters_ if nested else None,
            n_starts=settings.n_starts,
            random_state=settings.seed,
        ).fit(**trials)

    main = _variant(settings.rule, n_bases, settings.biases)
    rivals = _rivals(main, n_bases, settings.bases) if settings.compare else []
    models = [
        {
            **variant._asdict(),
            "n_parameters": fit(variant).n_parameters_,
            "log_likelihood": fit(variant).log_likelihood_,
            "bic": fit(variant).bic_,
            "converged": fit(variant).converged_,
            "start_spread": fit(variant).start_spread_,
        }
        for variant in progress(dict.fromkeys([main, *rivals]), "Fitting template models")
    ]
    return {
        "parameters": fit(main).parameters_,
        "at_bound": fit(main).at_bound_,
        "template_spread": _template_spread(fit(main), trials),
        "models": models,
        "n_recordings": len(searches),
    }


def _template_spread(learner: TemplateLearner, trials: dict[str, Any]) -> float:
    """The mean distance from the best start's template to another's, for the farthest other."""
    settings = learner.get_params()
    best, *others = (
        TemplateLearner(**settings | {"fixed": end}).variables(**trials).estimated_template
        for end in learner.start_parameters_
    )
    return float(
        pd.DataFrame([circular_distance(best, each) for each in others]).mean(axis=1).max()
    )


@dataclass(frozen=True)
class Fit:
    """The main model's parameters, and a row of ``comparison`` for it and for each rival."""

    parameters: dict[str, float]
    at_bound: Sequence[str]
    template_spread: float
    comparison: pd.DataFrame
    n_recordings: int
    is_pooled: bool

    @classmethod
    def of(cls, fitted: dict[str, Any], *, is_pooled: bool) -> Self:
        """Read what `fit_rivals` gave. A pooled fit from release 0.1.0 has no spreads."""
        comparison = pd.DataFrame(fitted["models"]).reindex(columns=_COLUMNS)
        comparison["start_spread"] = comparison["start_spread"].astype(float)
        comparison["delta_bic"] = comparison["bic"] - comparison["bic"].min()
        spread = fitted.get("template_spread")
        return cls(
            fitted["parameters"],
            fitted["at_bound"],
            np.nan if spread is None else spread,
            comparison,
            fitted["n_recordings"],
            is_pooled,
        )

    @property
    def main(self) -> pd.Series:
        """The model whose variables are stored."""
        return self.comparison.iloc[0]

    @property
    def best(self) -> pd.Series:
        """The model of lowest BIC among those with the main model's biases."""
        return self._peers.loc[self._peers["bic"].idxmin()]

    @property
    def bic_by_rule(self) -> pd.Series:
        """Each rule's lowest BIC, with the main model's biases."""
        return self._peers.groupby("rule")["bic"].min()

    @property
    def _peers(self) -> pd.DataFrame:
        """Rules compete on equal terms: dropping biases would save each the same parameters."""
        return self.comparison[self.comparison["biases"] == self.main["biases"]]
