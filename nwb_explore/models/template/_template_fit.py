"""Maximum likelihood for `TemplateLearner`.

A reset makes the likelihood jump in the few learning parameters, so those are screened widely and
refined without gradients. Given the values, it is smooth in the many biases. The two alternate.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from nwb_explore.models._types import Floats
from nwb_explore.models.stats.circular import TURN, wrap
from nwb_explore.models.stats.optimize import Optimum, Parameter, maximize, starting_points

from ._template_rules import bias_log_likelihood, choice_log_likelihood
from ._template_trials import Trials

Bias = Literal["location", "size", "previous_color", "preferred_color"]
BIASES: tuple[Bias, ...] = ("location", "size", "previous_color", "preferred_color")

# Rates stop just short of zero, so that they can be searched on a log scale.
_ALPHA = Parameter("alpha", 1e-3, 6.0, log=True, start=(0.05, 3.0))
_Q = (Parameter("kappa", 0.5, 5.0, log=True), _ALPHA)
_RESET = (Parameter("threshold", 0.0, 1.2), Parameter("volatility", 1e-3, 1.0, True, (0.01, 1.0)))
_WIN_STAY = (Parameter("reward_threshold", 0.0, 1.0),)
LEARNING: dict[str, tuple[Parameter, ...]] = {
    "reset": (*_Q, *_RESET),
    "no-reset": _Q,
    "two-rates": (*_Q, *_RESET, replace(_ALPHA, name="alpha_negative")),
    "win-stay-lose-forget": _WIN_STAY,
    "win-stay-lose-shift": _WIN_STAY,
    "no-value": (),
}
# The angle may leave one turn, so that no start is stopped at the seam.
_PREFERRED = (
    Parameter("preferred_color_bias", -1.0, 1.0, start=(0.02, 0.1)),
    Parameter("preferred_color", -TURN, 2 * TURN, start=(0.0, np.pi)),
)
_CANDIDATES_PER_START = 100
_WIDE_ROUNDS = 2


class ChoiceModel(NamedTuple):
    """What the likelihood is made from. ``values`` gives each stimulus's, given the parameters."""

    trials: Trials
    values: Callable[[dict[str, float]], Floats]
    temperature: float


class Effort(NamedTuple):
    """How widely to search, and when to stop."""

    n_starts: int
    tol: float
    max_iter: int


def bias_parameters(trials: Trials, kinds: Sequence[str]) -> list[Parameter]:
    """The biases of those kinds that can have affected a choice."""
    offered = trials.shown & trials.made[:, None]
    present = [name for name, feature in trials.features.items() if feature[offered].any()]
    names: dict[str, list[str]] = {
        "location": [name for name in present if name.startswith("location_")][1:],
        "size": [name for name in ("small_bias", "large_bias") if name in present],
        "previous_color": ["previous_color_bias"],
    }
    linear = [name for kind, group in names.items() if kind in kinds for name in group]
    return [
        *(Parameter(name, -1.0, 1.0, start=(-0.1, 0.1)) for name in linear),
        *(_PREFERRED if "preferred_color" in kinds else ()),
    ]


def fit_parameters(
    model: ChoiceModel,
    learning: Sequence[Parameter],
    biases: Sequence[Parameter],
    *,
    fixed: dict[str, float],
    initial: dict[str, float],
    effort: Effort,
    rng: np.random.Generator,
) -> Optimum:
    """Alternate until a round gains less than the tolerance."""
    # A nested model's fit becomes the same model here: no resets, and one rate for both signs.
    nested = {"threshold": 1.2, "volatility": 1e-3, "alpha_negative": initial.get("alpha", 0.5)}
    guess = {"kappa": 2.0, "alpha": 0.5, "reward_threshold": 0.5} | nested | initial
    current = {p.name: guess.get(p.name, 0.0) for p in (*learning, *biases)} | fixed
    free_learning = [p for p in learning if p.name not in fixed]
    free_biases = [p for p in biases if p.name not in fixed]
    best, converged = -np.inf, False
    for step in range(effort.max_iter):
        # The first round's biases are rough, so the second looks widely again.
        n_wide = effort.n_starts if step < _WIDE_ROUNDS else 0
        learned = _fit_learning(model, free_learning, current, n_wide, rng)
        current |= learned.values
        biased = _fit_biases(model, free_biases, current, n_wide, rng)
        current |= {p.name: biased.values[p.name] for p in free_biases}
        gain, best = biased.log_likelihood - best, biased.log_likelihood
        if gain < effort.tol:
            converged = learned.converged
            break
    free = tuple(p.name for p in (*free_learning, *free_biases))
    if {"preferred_color_bias", "preferred_color"} <= set(free):
        current |= _as_preference(current["preferred_color_bias"], current["preferred_color"])
    at_bound = [name for name in learned.at_bound + biased.at_bound if name != "preferred_color"]
    return Optimum(current, best, converged, free, tuple(at_bound))


def _as_preference(weight: float, color: float) -> dict[str, float]:
    """Shunning a color is the same as preferring its opposite."""
    if weight < 0:
        color += np.pi
    return {"preferred_color_bias": abs(weight), "preferred_color": float(wrap(color))}


def _fit_learning(
    model: ChoiceModel,
    free: Sequence[Parameter],
    current: dict[str, float],
    n_wide: int,
    rng: np.random.Generator,
) -> Optimum:
    trials, values, temperature = model
    names, bias = [p.name for p in free], trials.bias(current)

    def named(vector: Floats) -> dict[str, float]:
        return dict(zip(names, vector.tolist(), strict=True))

    def objective(vector: Floats) -> float:
        drive = (values(current | named(vector)) + bias) / temperature
        return choice_log_likelihood(drive, trials.choices)

    # Too high a learning rate makes the weights overflow, and the likelihood zero.
    with np.errstate(over="ignore", invalid="ignore"):
        starts = [current]
        if free and n_wide:
            candidates = starting_points(free, n_wide * _CANDIDATES_PER_START, rng)
            if (smooth := np.isin(names, ["kappa", "alpha", "alpha_negative"])).sum() < len(free):
                # Half keep the present rates, and so scan the thresholds alone.
                candidates[::2, smooth] = np.array([current[name] for name in names])[smooth]
            ranking = np.argsort([-objective(candidate) for candidate in candidates], kind="stable")
            starts += [named(candidate) for candidate in candidates[ranking[:n_wide]]]
        return maximize(objective, free, gradient=False, n_starts=0, initial=starts)


def _fit_biases(
    model: ChoiceModel,
    free: Sequence[Parameter],
    current: dict[str, float],
    n_wide: int,
    rng: np.random.Generator,
) -> Optimum:
    trials, values = model.trials, model.values(current)
    names = [name for name in trials.features if name in current]
    features = np.zeros((*values.shape, len(names)))
    for column, name in enumerate(names):
        features[..., column] = trials.features[name]
    parameters = [Parameter(name, -1.0, 1.0, start=(-0.1, 0.1)) for name in names] + [*_PREFERRED]
    moving, offered = {p.name for p in free}, values + trials.absent
    return maximize(
        lambda biases: bias_log_likelihood(
            offered, features, trials.colors, trials.choices, biases, model.temperature
        ),
        parameters,
        fixed={p.name: current.get(p.name, 0.0) for p in parameters if p.name not in moving},
        # Only the preferred color can give this step more than one maximum.
        n_starts=n_wide if "preferred_color" in moving else 0,
        random_state=rng,
        initial=[current],
        max_iter=60,
    )
