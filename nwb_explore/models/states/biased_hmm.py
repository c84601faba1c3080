"""The explore/exploit HMM's rival, in which exploration avoids the arm that was just exploited."""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator

from nwb_explore.models._compiled import kernel
from nwb_explore.models._types import Floats, Ints, RandomState
from nwb_explore.models.stats.optimize import Parameter, starting_points

_FLOOR = 1e-12


class BiasedExploreHMM(BaseEstimator):
    """An HMM with one explore state for each exploit state (Ebitz et al. 2018).

    State ``k`` explores after exploiting arm ``k``, and emits every other arm equally. State
    ``n_arms + k`` exploits arm ``k``. An explore state leads to any exploit state, but to no other
    explore state. The first choice comes from any explore state. ``tied`` shares the transitions
    between arms, which leaves two parameters. Choices hold no misses.
    """

    def __init__(
        self,
        n_arms: int,
        *,
        tied: bool = True,
        n_starts: int = 10,
        tol: float = 1e-7,
        max_iter: int = 20_000,
        random_state: RandomState = None,
    ) -> None:
        self.n_arms = n_arms
        self.tied = tied
        self.n_starts = n_starts
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state

    def fit(self, choices: Ints) -> Self:
        """Fit by Baum-Welch."""
        n, eye, fits = self.n_arms, np.eye(self.n_arms), []
        ranges = [Parameter("stay_explore", 0.05, 0.98), Parameter("stay_exploit", 0.3, 0.99)]
        for explore, exploit in starting_points(ranges, self.n_starts, self.random_state):
            enter = np.full((n, n), (1 - explore) / n)
            start = np.block([[explore * eye, enter], [(1 - exploit) * eye, exploit * eye]])
            fits.append(
                _baum_welch(choices, start, self._emissions, self.tied, self.tol, self.max_iter)
            )
        self.log_likelihood_, self.transition_matrix_, self.converged_ = max(
            fits, key=lambda f: f[0]
        )
        self.n_parameters_ = 2 if self.tied else n + n * n
        return self

    def simulate(self, n_trials: int, *, random_state: RandomState = None) -> tuple[Ints, Ints]:
        """Draw choices and their true states."""
        rng, n = np.random.default_rng(random_state), self.n_arms
        states = _walk(self.transition_matrix_, int(rng.integers(n)), rng.random(n_trials))
        return np.where(states < n, states + rng.integers(1, n, n_trials), states) % n, states

    @property
    def _emissions(self) -> Floats:
        """Arms x states."""
        eye = np.eye(self.n_arms)
        return np.c_[(1 - eye) / (self.n_arms - 1), eye]


@kernel
def _walk(transitions: Floats, state: int, draws: Floats) -> Ints:
    states = np.empty(len(draws), np.int64)
    for t in range(len(draws)):
        states[t], left, state = state, draws[t], 0
        while state < len(transitions) - 1 and left >= transitions[states[t], state]:
            left, state = left - transitions[states[t], state], state + 1
    return states


@kernel
def _expect(choices: Ints, transitions: Floats, emissions: Floats) -> tuple[float, Floats]:
    """Forward-backward: the log-likelihood, and the expected count of each transition."""
    n_trials, n_states = len(choices), len(transitions)
    origins, targets = np.nonzero(transitions)
    forward, scale = np.zeros((n_trials, n_states)), np.zeros(n_trials)
    forward[0, : n_states // 2] = 2 / n_states
    for t in range(n_trials):
        for move in range(len(origins) if t else 0):
            i, j = origins[move], targets[move]
            forward[t, j] += forward[t - 1, i] * transitions[i, j]
        for j in range(n_states):
            forward[t, j] *= emissions[choices[t], j]
            scale[t] += forward[t, j]
        for j in range(n_states):
            forward[t, j] /= scale[t]
    counts, backward = np.zeros((n_states, n_states)), np.zeros((n_trials, n_states))
    backward[-1] = 1.0
    for t in range(n_trials - 1, 0, -1):
        for move in range(len(origins)):
            i, j = origins[move], targets[move]
            onward = transitions[i, j] * emissions[choices[t], j] * backward[t, j] / scale[t]
            backward[t - 1, i] += onward
            counts[i, j] += forward[t - 1, i] * onward
    return np.log(scale).sum(), counts


@kernel
def _baum_welch(
    choices: Ints, transitions: Floats, emissions: Floats, tied: bool, tol: float, max_iter: int
) -> tuple[float, Floats, bool]:
    n, allowed = len(emissions), transitions > 0
    total, counts = _expect(choices, transitions, emissions)
    for _ in range(max_iter):
        if tied:
            for row in (0, n):
                for column in (0, n):
                    kind = counts[row : row + n, column : column + n]
                    kind[:] = kind.sum() / allowed[row : row + n, column : column + n].sum()
        counts = (counts + _FLOOR) * allowed
        transitions, before = counts / counts.sum(axis=1).reshape(-1, 1), total
        total, counts = _expect(choices, transitions, emissions)
        if total - before < tol:
            return total, transitions, True
    return total, transitions, False
