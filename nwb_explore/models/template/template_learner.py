"""Learning the value of colors, after Jahn et al. 2024."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from nwb_explore.errors import InputError, UnsuitableError, listing, options
from nwb_explore.models._types import Bools, Floats, Ints, RandomState
from nwb_explore.models.stats.optimize import bic

from . import _template_rules as rules
from ._template_fit import (
    BIASES,
    LEARNING,
    Bias,
    ChoiceModel,
    Effort,
    bias_parameters,
    fit_parameters,
)
from ._template_trials import Displays, Trials

Rule = Literal[
    "reset", "no-reset", "two-rates", "win-stay-lose-forget", "win-stay-lose-shift", "no-value"
]


@dataclass(frozen=True)
class TemplateVariables:
    """What the learner believes on each trial before its outcome, and how that surprises it.

    Attributes
    ----------
    value_function
        Trials x 100 evenly spaced colors from 0.
    stimulus_values, probabilities
        Trials x stimuli: the learned value without biases (NaN where nothing was shown), and the
        probability of being chosen.
    estimated_template
        The color of highest value; NaN while all colors are worth the same.
    entropy
        Of the value function, in nats; ``ln(2 pi)`` when it is flat.
    rpe, reset
        Reward less the chosen color's value (NaN without a reward), and whether it caused a reset.
    """

    value_function: Floats
    stimulus_values: Floats
    probabilities: Floats
    estimated_template: Floats
    entropy: Floats
    rpe: Floats
    reset: Bools


class TemplateLearner(BaseEstimator):
    """Q-learning of a value function on the color wheel, and its rivals.

    Value is a weighted sum of von Mises bases, ``v(c) = w . x(c)``. After each reward,
    ``w += alpha * rpe * x(chosen)``. When ``|rpe| > threshold / tanh(volatility * n)``, with ``n``
    the trials since the last reset, ``w = alpha * reward * x(chosen)`` instead. Choice is a softmax
    of value plus biases.

    The methods take ``colors`` in radians as trials x stimuli (NaN where none was shown),
    ``choices`` as positions in it (-1 for a miss), and ``rewards`` as fractions of the largest.
    ``locations`` names each stimulus's place by a number (by default, its position in ``colors``),
    ``sizes`` is -1, 0 or 1 for smaller, standard or bigger, and learning starts afresh wherever
    the label in ``days`` changes.

    Parameters
    ----------
    rule
        ``reset`` as above; ``no-reset``; ``two-rates``, which adds ``alpha_negative`` for negative
        errors; the ``win-stay`` rules, whose template is the last chosen color if it paid more than
        ``reward_threshold``; or ``no-value``, which has biases alone.
    n_bases
        Number of von Mises bases.
    biases
        The biases to fit. The lowest location is the reference for the others.
    temperature
        Of the softmax. It is not fitted, and so sets the scale of ``alpha`` and the biases.
    fixed
        Parameters to hold. A model whose learning parameters are all fixed can be used without
        `fit`, and any bias not named is then zero.
    initial
        A further start, such as the ``parameters_`` of a nested model.
    n_starts
        Searches, each from seeded candidates of its own.
    tol, max_iter
        Fitting ends when a round gains less log-likelihood than ``tol``, or after ``max_iter``.

    Attributes
    ----------
    parameters_
        Every parameter by name.
    log_likelihood_, bic_, n_parameters_, n_choices_, at_bound_
        Of the fit. ``at_bound_`` names parameters.
    start_parameters_, start_spread_
        Where each search ended, best first; and the log-likelihood of the best less that of the
        worst, which is NaN with one start.
    converged_
        Whether the best search settled, and ``start_spread_`` is no more than 0.5.

    Examples
    --------
    >>> learner = TemplateLearner(rule="no-reset", fixed={"kappa": 2.0, "alpha": 0.5})
    >>> learner.variables([[0.0, 3.0], [0.0, 3.0]], [0, 0], [1.0, 1.0]).rpe.round(2).tolist()
    [1.0, 0.83]
    """

    def __init__(
        self,
        *,
        rule: Rule = "reset",
        n_bases: int = 6,
        biases: Sequence[Bias] = BIASES,
        temperature: float = 0.3,
        fixed: Mapping[str, float] | None = None,
        initial: Mapping[str, float] | None = None,
        n_starts: int = 3,
        tol: float = 0.01,
        max_iter: int = 30,
        random_state: RandomState = 0,
    ) -> None:
        self.rule = rule
        self.n_bases = n_bases
        self.biases = biases
        self.temperature = temperature
        self.fixed = fixed
        self.initial = initial
        self.n_starts = n_starts
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state

    def fit(
        self,
        colors: ArrayLike,
        choices: ArrayLike,
        rewards: ArrayLike,
        *,
        locations: ArrayLike | None = None,
        sizes: ArrayLike | None = None,
        days: ArrayLike | None = None,
    ) -> Self:
        """Fit by maximum likelihood.

        Returns
        -------
        TemplateLearner
            This learner, with ``parameters_`` and the other attributes set.
        """
        self._check_settings()
        trials = Trials(colors, choices, rewards, locations, sizes, days)
        learning = LEARNING[self.rule]
        # The last chosen color is already what the win-stay rules follow.
        kinds = [b for b in self.biases if not (self._win_stay and b == "previous_color")]
        biases = bias_parameters(trials, kinds)
        fixed = self._fixed([*trials.features, "preferred_color_bias", "preferred_color"])
        self.n_parameters_ = len({*(p.name for p in learning), *biases} - fixed.keys())
        self.n_choices_ = int((trials.made & (trials.shown.sum(axis=1) > 1)).sum())
        if self.n_choices_ <= self.n_parameters_:
            raise UnsuitableError(
                f"Fitting {self.n_parameters_} parameters needs more choices than that among two "
                f"or more stimuli, and there are {self.n_choices_}."
            )
        optimum = fit_parameters(
            ChoiceModel(trials, partial(self._values, trials), self.temperature),
            learning,
            biases,
            fixed=fixed,
            initial=dict(self.initial or {}),
            effort=Effort(self.n_starts, self.tol, self.max_iter),
            rng=np.random.default_rng(self.random_state),
        )
        self.parameters_, self.log_likelihood_ = optimum.ends[0], optimum.log_likelihood
        self.converged_, self.at_bound_ = optimum.converged, optimum.at_bound
        self.start_spread_, self.start_parameters_ = optimum.start_spread, optimum.ends
        self.bic_ = bic(self.log_likelihood_, self.n_parameters_, self.n_choices_)
        return self

    def score(
        self,
        colors: ArrayLike,
        choices: ArrayLike,
        rewards: ArrayLike,
        *,
        locations: ArrayLike | None = None,
        sizes: ArrayLike | None = None,
        days: ArrayLike | None = None,
    ) -> float:
        """Tell how well the learner predicts the choices.

        Returns
        -------
        float
            Their summed log-likelihood, in nats. Misses add nothing.
        """
        trials = Trials(colors, choices, rewards, locations, sizes, days)
        parameters = self._parameters()
        drive = (self._values(trials, parameters) + trials.bias(parameters)) / self.temperature
        return rules.choice_log_likelihood(drive, trials.choices)

    def variables(
        self,
        colors: ArrayLike,
        choices: ArrayLike,
        rewards: ArrayLike,
        *,
        locations: ArrayLike | None = None,
        sizes: ArrayLike | None = None,
        days: ArrayLike | None = None,
    ) -> TemplateVariables:
        """Follow the learner through the given choices and rewards.

        Returns
        -------
        TemplateVariables
            Each trial's value function, estimated template, entropy, stimulus values and choice
            probabilities before its outcome, and its prediction error (``rpe``) and reset.
        """
        trials = Trials(colors, choices, rewards, locations, sizes, days)
        parameters = self._parameters()
        if self._win_stay:
            nearness = rules.similarity(rules.COLORS, trials.last_color[:, None])
            function = self._follow(nearness, trials.last_reward, parameters)
            reset = np.zeros(len(function), dtype=bool)
        else:
            weights, _, _, reset = self._learn(trials, parameters)
            function = weights @ self._basis(parameters).T
        values = np.take_along_axis(function, trials.bins, axis=1)
        drive = (values + trials.bias(parameters)) / self.temperature
        drive[~trials.shown.any(axis=1)] = np.nan
        return TemplateVariables(
            value_function=function,
            stimulus_values=np.where(trials.shown, values, np.nan),
            probabilities=softmax(drive, axis=1),
            estimated_template=rules.peak_color(function),
            entropy=rules.value_entropy(function),
            rpe=trials.rewards - trials.of_chosen(values),
            reset=reset,
        )

    def simulate(
        self,
        colors: ArrayLike,
        payoffs: ArrayLike,
        *,
        locations: ArrayLike | None = None,
        sizes: ArrayLike | None = None,
        days: ArrayLike | None = None,
        random_state: RandomState = None,
    ) -> tuple[Ints, Floats]:
        """Draw choices and their rewards, given what each stimulus would pay (trials x stimuli).

        Returns
        -------
        choices : ndarray
            Positions in ``colors``; -1 where nothing was shown.
        rewards : ndarray
            The chosen stimulus's payoff; NaN where nothing was shown.
        """
        displays, parameters = Displays(colors, locations, sizes, days), self._parameters()
        pays = np.asarray(payoffs, dtype=float)
        if pays.shape != displays.colors.shape or not (np.abs(pays[displays.shown]) <= 1).all():
            raise InputError("payoffs needs a number within -1 to 1 for each stimulus in colors.")
        noise = np.random.default_rng(random_state).gumbel(size=pays.shape)
        # Adding Gumbel noise and taking the largest is a draw from the softmax.
        leaning = displays.bias(parameters) + self.temperature * noise
        basis, settings = self._basis(parameters), rules.update_settings(parameters)
        stickiness = parameters.get("previous_color_bias", 0.0)
        choices, rewards = np.full(len(pays), -1), np.full(len(pays), np.nan)
        for t, (shown, bins) in enumerate(zip(displays.colors, displays.bins, strict=True)):
            if displays.first[t]:
                weights, since_reset, color, reward = np.zeros(self.n_bases), 1, np.nan, np.nan
            if not displays.shown[t].any():
                continue
            if self._win_stay:
                nearness = rules.similarity(rules.COLORS[bins], color)
                values = self._follow(nearness, np.array([reward]), parameters)[0]
            else:
                values = basis[bins] @ weights
            if not np.isnan(color):
                values += stickiness * rules.similarity(shown, color)
            choices[t] = choice = np.argmax(values + leaning[t])
            color, reward = shown[choice], pays[t, choice]
            rewards[t] = reward
            _, reset = rules.update(weights, basis, bins[choice], reward, since_reset, settings)
            since_reset = 1 if reset else since_reset + 1
        return choices, rewards

    @property
    def _win_stay(self) -> bool:
        return self.rule.startswith("win-stay")

    def _basis(self, parameters: Mapping[str, float]) -> Floats:
        return rules.basis_functions(self.n_bases, parameters.get("kappa", 0.0))

    def _learn(
        self, trials: Trials, parameters: Mapping[str, float]
    ) -> tuple[Floats, Floats, Floats, Bools]:
        basis, settings = self._basis(parameters), rules.update_settings(parameters)
        return rules.learn(
            trials.bins, trials.choices, trials.rewards, trials.first, basis, settings
        )

    def _follow(self, nearness: Floats, reward: Floats, parameters: Mapping[str, float]) -> Floats:
        shift = self.rule == "win-stay-lose-shift"
        return rules.win_stay(nearness, reward, parameters["reward_threshold"], shift)

    def _values(self, trials: Trials, parameters: Mapping[str, float]) -> Floats:
        if self._win_stay:
            return self._follow(trials.last_nearness, trials.last_reward, parameters)
        _, values, _, _ = self._learn(trials, parameters)
        return values

    def _parameters(self) -> dict[str, float]:
        if hasattr(self, "parameters_"):
            return self.parameters_
        self._check_settings()
        places = [n for n in self.fixed or {} if n.startswith("location_") and n.endswith("_bias")]
        others = ["small_bias", "large_bias", "previous_color_bias", "preferred_color_bias"]
        fixed = self._fixed([*places, *others, "preferred_color"])
        if missing := [p.name for p in LEARNING[self.rule] if p.name not in fixed]:
            raise NotFittedError(f"Call fit first, or give {listing(missing)} in fixed.")
        return fixed

    def _fixed(self, biases: list[str]) -> dict[str, float]:
        known = [*(p.name for p in LEARNING[self.rule]), *biases]
        fixed = {name: float(value) for name, value in (self.fixed or {}).items()}
        faults = [
            f'The {self.rule} rule has no parameter "{name}". {options(name, known)}'
            for name in fixed
            if name not in known
        ]
        faults += [
            f"{name} is fixed at {value}, which it cannot be."
            for name, value in fixed.items()
            if not np.isfinite(value) or (value < 0 and name not in biases)
        ]
        if faults:
            raise InputError(*faults)
        return fixed

    def _check_settings(self) -> None:
        faults = [
            f'There is no bias "{bias}". {options(bias, BIASES)}'
            for bias in self.biases
            if bias not in BIASES
        ]
        if self.rule not in LEARNING:
            faults.append(f'There is no rule "{self.rule}". {options(self.rule, LEARNING)}')
        least = {"n_bases": 2, "n_starts": 1, "max_iter": 1}
        faults += [
            f"{name} is {getattr(self, name)}, but must be at least {low}."
            for name, low in least.items()
            if getattr(self, name) < low
        ]
        if not 0 < self.temperature < np.inf:
            faults.append(f"temperature is {self.temperature}, but must be positive and finite.")
        if faults:
            raise InputError(*faults)
