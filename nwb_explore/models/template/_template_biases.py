"""The choice biases that fit best, given each stimulus's value.

For one preferred color the likelihood is concave, and Newton's method ends on its maximum. The
color is searched on a grid. Both are then rounded, so that no trace of the processor's arithmetic
reaches the search of the learning parameters, which would amplify it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nwb_explore.models._types import Bools, Floats, Ints

from ._template_rules import similarity
from ._template_trials import Trials

WEIGHT, ANGLE = "preferred_color_bias", "preferred_color"
LARGEST_BIAS = 1.0

_DIGITS = 3
_MOST_STEPS = 50
_RIDGE = 1e-6  # keeps a step finite where two features are the same
# Each grid of colors lies around the best of the one before [rad]
_GRIDS = (np.arange(-16, 16) * 0.2, np.arange(-5, 6) * 0.04, np.arange(-4, 5) * 0.01)


class _Choices(NamedTuple):
    """Stimuli x trials: what drives a choice besides the biases being fitted; and each choice."""

    drive: Floats
    chosen: Ints
    temperature: float

    def predict(self, features: Floats, biases: Floats) -> tuple[float, Floats]:
        """The log-likelihood, and each stimulus's probability."""
        drive = (self.drive + np.tensordot(biases, features, 1)) / self.temperature
        drive -= drive.max(axis=0)
        odds = np.exp(drive)
        total = odds.sum(axis=0)
        return self.of_chosen(drive).sum() - np.log(total).sum(), odds / total

    def of_chosen(self, values: Floats) -> Floats:
        return values[..., self.chosen, np.arange(len(self.chosen))]

    def linearize(self, features: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
        """The gradient in each feature's weight, and a matrix whose square is the information."""
        centered = features - (features * probabilities).sum(axis=1, keepdims=True)
        centered /= self.temperature
        root = (centered * np.sqrt(probabilities)).reshape(len(features), probabilities.size)
        return self.of_chosen(centered).sum(axis=1), root


def fit_biases(
    trials: Trials,
    values: Floats,
    temperature: float,
    free: Sequence[str],
    current: dict[str, float],
) -> dict[str, float]:
    """The ``free`` biases, searched from ``current``, which also has those that are held."""
    if not free:
        return {}
    made, names = trials.made, [name for name in free if name not in (WEIGHT, ANGLE)]
    held = trials.bias(current | dict.fromkeys([*names, WEIGHT], 0.0))
    choices = _Choices((values + held)[made].T.copy(), trials.choices[made], temperature)
    colors, angle = trials.colors[made].T.copy(), current.get(ANGLE, 0.0)
    features: Floats = np.array(
        [*(trials.features[name][made].T for name in names), similarity(colors, angle)], dtype=float
    )
    biases = np.array([current.get(name, 0.0) for name in (*names, WEIGHT)])
    moving = np.array([name in free for name in (*names, WEIGHT)])
    height, biases = _newton(choices, features, biases, moving)
    if ANGLE in free:
        other = _likeliest_color(choices, features, biases, moving, colors)
        if other != angle:
            features[-1] = similarity(colors, other)
            other_height, other_biases = _newton(choices, features, biases, moving)
            if other_height > height + 1e-6:
                angle, biases = other, other_biases
    found = dict(zip((*names, WEIGHT), biases.round(_DIGITS).tolist(), strict=True))
    return {name: (found | {ANGLE: angle})[name] for name in free}


def _newton(
    choices: _Choices, features: Floats, biases: Floats, moving: Bools
) -> tuple[float, Floats]:
    """The maximum within the bounds, and the biases that reach it."""
    height, probabilities = choices.predict(features, biases)
    for _ in range(_MOST_STEPS):
        slope, root = choices.linearize(features, probabilities)
        is_free = moving & ((np.abs(biases) < LARGEST_BIAS) | (slope * biases < 0))
        step = np.zeros(len(biases))
        step[is_free] = np.linalg.solve(_information(root[is_free]), slope[is_free])
        while np.abs(step).max() > 1e-5:
            moved = np.where(is_free, np.clip(biases + step, -LARGEST_BIAS, LARGEST_BIAS), biases)
            new_height, new_probabilities = choices.predict(features, moved)
            if new_height > height + 1e-9:
                height, probabilities, biases = new_height, new_probabilities, moved
                break
            step /= 2
        else:
            break
    return height, biases


def _likeliest_color(
    choices: _Choices, features: Floats, biases: Floats, moving: Bools, colors: Floats
) -> float:
    """The preferred color that a quadratic approximation of the likelihood rates highest."""
    _, probabilities = choices.predict(features, biases)
    _, root = choices.linearize(features, probabilities)
    others, present = root[:-1][moving[:-1]], biases[-1] * root[-1]
    inverse, best = np.linalg.inv(_information(others)), 0.0
    for grid in _GRIDS:
        angles = (best + grid).round(_DIGITS)
        slope, own = choices.linearize(similarity(colors, angles[:, None, None]), probabilities)
        shared = own @ others.T
        # Both as they would be without the present preference, once the other biases have adapted.
        slope += own @ present - shared @ inverse @ (others @ present)
        curvature = (own**2).sum(axis=1) - (shared @ inverse * shared).sum(axis=1) + _RIDGE
        weight = np.maximum(slope / curvature, 0.0) if moving[-1] else biases[-1]
        best = angles[(weight * slope - weight**2 * curvature / 2).round(6).argmax()]
    return float(best)


def _information(root: Floats) -> Floats:
    return root @ root.T + _RIDGE * np.eye(len(root))
