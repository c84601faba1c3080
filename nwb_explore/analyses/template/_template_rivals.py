"""The family of template models, fitted and compared."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple, get_args

from nwb_explore.errors import InputError
from nwb_explore.messages import progress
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


class _Variant(NamedTuple):
    rule: Rule
    n_bases: int
    biases: str


def _variant(rule: Rule, n_bases: int, biases: str) -> _Variant:
    """A rule without bases is one model, whatever their number."""
    return _Variant(rule, n_bases if rule in _WITH_BASES else 0, biases)


def _rivals(main: _Variant, n_bases: int, bases: tuple[int, int]) -> list[_Variant]:
    if not 2 <= bases[0] <= bases[1]:
        raise InputError(f"bases is {bases[0]} to {bases[1]}. Give the fewest (2 or more) first.")
    # Win-stay rules never have a bias for the previous color, so there is none to take away.
    ablations = ["all", "none"] if main.rule.startswith("win-stay") else list(_BIAS_SETS)
    scanned: tuple[Rule, ...] = ("reset", "no-reset")
    return [
        *(_variant(rule, n_bases, main.biases) for rule in get_args(Rule)),
        *(_variant(r, n, main.biases) for r in scanned for n in range(bases[0], bases[1] + 1)),
        *(_variant(main.rule, n_bases, biases) for biases in ablations),
    ]


def fit_rivals(searches: Sequence[Search], parameters: dict[str, Any]) -> dict[str, Any]:
    """Fit the model that the parameters name, which comes first in ``models``, and its rivals."""
    trials, n_bases = as_days(searches), parameters["n_bases"]

    @cache
    def fit(variant: _Variant) -> TemplateLearner:
        nested = _NESTED.get(variant.rule)
        return TemplateLearner(
            rule=variant.rule,
            n_bases=variant.n_bases or n_bases,
            biases=_BIAS_SETS[variant.biases],
            temperature=parameters["temperature"],
            initial=fit(variant._replace(rule=nested)).parameters_ if nested else None,
            n_starts=parameters["n_starts"],
            random_state=parameters["seed"],
        ).fit(**trials)

    main = _variant(parameters["rule"], n_bases, parameters["biases"])
    rivals = _rivals(main, n_bases, parameters["bases"]) if parameters["compare"] else []
    models = [
        {
            **variant._asdict(),
            "n_parameters": fit(variant).n_parameters_,
            "log_likelihood": fit(variant).log_likelihood_,
            "bic": fit(variant).bic_,
            "converged": fit(variant).converged_,
        }
        for variant in progress(dict.fromkeys([main, *rivals]), "Fitting template models")
    ]
    return {
        "parameters": fit(main).parameters_,
        "at_bound": fit(main).at_bound_,
        "models": models,
        "n_recordings": len(searches),
    }
