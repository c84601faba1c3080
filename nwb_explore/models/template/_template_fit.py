"""Maximum likelihood for `TemplateLearner`.

A reset makes the likelihood jump in the few learning parameters, so those are searched widely and
refined without gradients. Given the values, it is smooth in the many biases. The two alternate.
Each start makes a wide search of its own, so that their agreement is evidence of the maximum.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from nwb_explore.errors import InputError
from nwb_explore.models._types import Floats
from nwb_explore.models.stats.circular import wrap
from nwb_explore.models.stats.optimize import Parameter

from ._simplex import Point, climb
from ._template_biases import ANGLE, LARGEST_BIAS, WEIGHT, fit_biases
from ._template_rules import choice_log_likelihood
from ._template_trials import Trials

Bias = Literal["location", "size", "previous_color", "preferred_color"]
BIASES: tuple[Bias, ...] = ("location", "size", "previous_color", "preferred_color")
AGREEMENT = 0.5  # nats; starts that end closer than this found the same maximum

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
_SMOOTH_CANDIDATES, _JUMPING_CANDIDATES = 20, 100
_RESET_CANDIDATES, _N_SURVIVORS, _N_GENERATIONS = 240, 40, 15
_DIGITS = 6  # of a log-likelihood, so that what differs only by rounding is a tie everywhere


class ChoiceModel(NamedTuple):
    """What the likelihood is made from. ``values`` gives each stimulus's, given the parameters."""

    trials: Trials
    values: Callable[[dict[str, float]], Floats]
    temperature: float

    def log_likelihood(self, parameters: dict[str, float], bias: Floats) -> float:
        drive = (self.values(parameters) + bias) / self.temperature
        found = choice_log_likelihood(drive, self.trials.choices)
        return round(found, _DIGITS) if math.isfinite(found) else -math.inf


class Effort(NamedTuple):
    """How widely to search, and when to stop."""

    n_starts: int
    tol: float
    max_iter: int


class Fitted(NamedTuple):
    """Where each start ended, best first, and the best's lead over the worst (NaN if alone)."""

    ends: list[dict[str, float]]
    log_likelihood: float
    converged: bool
    start_spread: float
    at_bound: tuple[str, ...]


class _End(NamedTuple):
    values: dict[str, float]
    log_likelihood: float
    settled: bool = False


def bias_parameters(trials: Trials, kinds: Sequence[str]) -> list[str]:
    """The biases of those kinds that can have affected a choice."""
    offered = trials.shown & trials.made[:, None]
    present = [name for name, feature in trials.features.items() if feature[offered].any()]
    names: dict[str, list[str]] = {
        "location": [name for name in present if name.startswith("location_")][1:],
        "size": [name for name in ("small_bias", "large_bias") if name in present],
        "previous_color": ["previous_color_bias"],
        "preferred_color": [WEIGHT, ANGLE],
    }
    return [name for kind, group in names.items() if kind in kinds for name in group]


def fit_parameters(
    model: ChoiceModel,
    learning: Sequence[Parameter],
    biases: Sequence[str],
    *,
    fixed: dict[str, float],
    initial: dict[str, float],
    effort: Effort,
    rng: np.random.Generator,
) -> Fitted:
    """The best of several searches. It has converged if it settled, and all the others agree."""
    # A nested model's fit becomes the same model here: no resets, and one rate for both signs.
    nested = {"threshold": 1.2, "volatility": 1e-3, "alpha_negative": initial.get("alpha", 0.5)}
    guess = {"kappa": 2.0, "alpha": 0.5, "reward_threshold": 0.5} | nested | initial
    first = {name: guess.get(name, 0.0) for name in (*(p.name for p in learning), *biases)} | fixed
    free_learning = [p for p in learning if p.name not in fixed]
    free_biases = [name for name in biases if name not in fixed]
    # Too high a learning rate makes the weights overflow, and the likelihood zero.
    with np.errstate(over="ignore", invalid="ignore"):
        first = _fit_biases(model, free_biases, first).values
        starts = [
            _search_widely(_Slice(model, free_learning, first), own, from_present=start == 0)
            for start, own in enumerate(rng.spawn(effort.n_starts if free_learning else 0))
        ]
        ends = [_alternate(model, free_learning, free_biases, s, effort) for s in starts or [first]]
    ends.sort(key=lambda end: -end.log_likelihood)
    best = ends[0]
    is_lone = effort.n_starts == 1
    spread = math.nan if is_lone else best.log_likelihood - ends[-1].log_likelihood
    return Fitted(
        [_as_preference(end.values, free_biases) for end in ends],
        best.log_likelihood,
        best.settled and (is_lone or spread <= AGREEMENT),
        spread,
        _at_bound(best.values, free_learning, free_biases),
    )


def _as_preference(values: dict[str, float], free: Sequence[str]) -> dict[str, float]:
    """Shunning a color is the same as preferring its opposite."""
    if not {WEIGHT, ANGLE} <= set(free):
        return values
    color = values[ANGLE] + (np.pi if values[WEIGHT] < 0 else 0.0)
    return values | {WEIGHT: abs(values[WEIGHT]), ANGLE: float(wrap(color))}


def _at_bound(
    values: dict[str, float], learning: Sequence[Parameter], biases: Sequence[str]
) -> tuple[str, ...]:
    return (
        *(p.name for p in learning if not 1e-6 < _inward(p, values[p.name]) < 1 - 1e-6),
        *(name for name in biases if name != ANGLE and abs(values[name]) >= LARGEST_BIAS),
    )


class _Slice:
    """The likelihood over the unit cube of the ``free`` parameters, with the others held."""

    def __init__(
        self, model: ChoiceModel, free: Sequence[Parameter], current: dict[str, float]
    ) -> None:
        self.free, self._model, self._current = free, model, current
        self._bias = model.trials.bias(current)
        self.present = [_inward(p, current[p.name]) for p in free]

    def named(self, point: Point) -> dict[str, float]:
        moved = {p.name: _outward(p, x) for p, x in zip(self.free, point, strict=True)}
        return self._current | moved

    def height(self, point: Point) -> float:
        return self._model.log_likelihood(self.named(point), self._bias)

    def heights(self, points: Floats) -> Floats:
        return np.array([self.height(point) for point in points.tolist()])


def _search_widely(
    surface: _Slice, rng: np.random.Generator, *, from_present: bool
) -> dict[str, float]:
    """The best point of a Latin hypercube, after evolving it if there are resets."""
    free, names = surface.free, {p.name for p in surface.free}
    has_resets = bool(names & {p.name for p in _RESET})
    n = _JUMPING_CANDIDATES if "reward_threshold" in names else _SMOOTH_CANDIDATES
    n = _RESET_CANDIDATES if has_resets else n
    low, high = np.array([[_inward(p, end) for end in p.start or (p.low, p.high)] for p in free]).T
    strata = rng.permuted(np.tile(np.arange(n), (len(free), 1)), axis=1).T
    points = low + (high - low) * (strata + rng.random(strata.shape)) / n
    if from_present:
        points[0] = surface.present
    heights = surface.heights(points)
    kept = np.argsort(-heights, kind="stable")[:_N_SURVIVORS]
    points, heights = points[kept], heights[kept]
    for _ in range(_N_GENERATIONS if has_resets else 0):
        offspring = _offspring(points, heights, rng)
        reached = surface.heights(offspring)
        better = reached > heights
        points[better], heights[better] = offspring[better], reached[better]
    return surface.named(points[heights.argmax()].tolist())


def _offspring(points: Floats, heights: Floats, rng: np.random.Generator) -> Floats:
    """Differential evolution: steps between points follow the ridge on which the peaks lie."""
    n = len(points)
    leaders = np.argsort(-heights, kind="stable")[rng.integers(n // 3, size=n)]
    origins = np.where(rng.random((n, 1)) < 0.5, points[leaders], points)
    first, second = points[rng.integers(n, size=(2, n))]
    return np.clip(origins + rng.uniform(0.05, 0.7, (n, 1)) * (first - second), 0, 1)


def _alternate(
    model: ChoiceModel,
    learning: Sequence[Parameter],
    biases: Sequence[str],
    start: dict[str, float],
    effort: Effort,
) -> _End:
    """Refine a start, until a round gains less than the tolerance."""
    best = _End(start, -math.inf)
    for _ in range(effort.max_iter):
        surface = _Slice(model, learning, best.values)
        top, settled = climb(surface.height, surface.present, 0.1, effort.tol)
        if top.height == -math.inf:
            raise InputError("The likelihood is zero from every start. Check any fixed parameters.")
        before, best = best, _fit_biases(model, biases, surface.named(top.point))
        if best.log_likelihood - before.log_likelihood < effort.tol:
            return best._replace(settled=settled)
    return best


def _fit_biases(model: ChoiceModel, free: Sequence[str], current: dict[str, float]) -> _End:
    """The best biases for the present values; or the present ones, if rounding made those worse."""
    trials = model.trials
    unmoved = model.log_likelihood(current, trials.bias(current))
    if unmoved == -math.inf:
        return _End(current, unmoved)
    moved = current | fit_biases(trials, model.values(current), model.temperature, free, current)
    height = model.log_likelihood(moved, trials.bias(moved))
    return _End(moved, height) if height > unmoved else _End(current, unmoved)


def _inward(parameter: Parameter, value: float) -> float:
    """A parameter's place between its bounds, from 0 to 1."""
    low, high = parameter.low, parameter.high
    value = min(max(value, low), high)
    if parameter.log:
        return math.log(value / low) / math.log(high / low)
    return (value - low) / (high - low)


def _outward(parameter: Parameter, place: float) -> float:
    low, high = parameter.low, parameter.high
    return min(low * (high / low) ** place if parameter.log else low + (high - low) * place, high)
