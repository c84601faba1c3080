"""The explore/exploit hidden Markov model of Ebitz et al. 2018.

An exploit state emits only its own arm, so on any trial just two states are possible: explore, or
exploit the arm that was chosen. The recursions therefore carry two numbers, whatever the number of
arms.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.models._compiled import kernel
from nwb_explore.models._types import Floats, Ints, RandomState
from nwb_explore.models.stats.optimize import (
    AGREEMENT,
    Parameter,
    n_agreeing,
    start_spread,
    starting_points,
)

Choices = ArrayLike | Sequence[ArrayLike]

_FLOOR = 1e-12
_N_CHECKS = 5

# The columns of the forward-backward pass's workspace, and the rows of its transition counts.
_EXPLORE, _EXPLOIT, _RESCALING = range(3)
_EXPLORES, _ENTERS, _STAYS, _LEAVES = range(4)


class _Run(NamedTuple):
    """Where Baum-Welch ended from one start."""

    log_likelihood: float
    n_iter: int
    has_settled: bool
    enter: Floats
    stay: Floats


class ExploreExploitHMM(BaseEstimator):
    """Label each choice as exploration or as exploitation of one arm.

    The explore state emits all arms equally. Each arm's exploit state emits that arm alone, and is
    reached only through explore. The first choice is explore. Misses (-1) are left out of the
    chain. States are numbered 0 for explore and ``1 + arm`` for exploit.

    Parameters
    ----------
    n_arms
        The number of arms; by default, one more than the highest choice.
    tied
        Share the transitions between arms, which leaves two parameters.
    n_starts
        Baum-Welch runs from this many distinct starts, and the best is kept. If no second one
        reaches it, up to five more are run to check it.
    tol, max_iter
        A run stops when a step gains less log-likelihood than ``tol``, or after ``max_iter`` steps.

    Attributes
    ----------
    transition_matrix_
        From state x to state.
    p_stay_explore_, p_stay_exploit_
        The probability of remaining in explore, and in each arm's exploit state.
    log_likelihood_, n_iter_, n_parameters_
        Of the best run.
    start_log_likelihoods_, start_spread_
        Where each run ended, and the best of those less the worst.
    converged_
        Whether the best run settled, a second ended within 0.1 of it, and no check ended higher.

    Examples
    --------
    >>> choices = [0, 1, 2, 0, 2, 0] + [1] * 10 + [0, 2, 0, 1, 2]
    >>> ExploreExploitHMM(n_arms=3, random_state=0).fit(choices).predict(choices)
    array([0, 0, 0, 0, 0, 0, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 0, 0, 0, 0, 0])
    """

    def __init__(
        self,
        n_arms: int | None = None,
        *,
        tied: bool = True,
        n_starts: int = 10,
        tol: float = 1e-9,
        max_iter: int = 20_000,
        random_state: RandomState = 0,
    ) -> None:
        self.n_arms = n_arms
        self.tied = tied
        self.n_starts = n_starts
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state

    @classmethod
    def from_transitions(cls, transition_matrix: ArrayLike) -> Self:
        """Make a model with known transitions, such as those stored with a result.

        Returns
        -------
        ExploreExploitHMM
            Ready to score, label and simulate without a fit.
        """
        matrix = np.array(transition_matrix, dtype=float)
        square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1] > 2
        if not (square and (matrix >= 0).all() and np.allclose(matrix.sum(axis=1), 1)) or (
            matrix[1:, 1:][~np.eye(len(matrix) - 1, dtype=bool)].any()
        ):
            raise InputError(
                "Give a square matrix of probabilities whose rows sum to 1, with explore first "
                "and no transitions between exploit states."
            )
        model = cls(len(matrix) - 1)
        model.transition_matrix_ = matrix
        return model

    @property
    def p_stay_explore_(self) -> float:
        """The probability of remaining in explore."""
        return float(self.transition_matrix_[0, 0])

    @property
    def p_stay_exploit_(self) -> Floats:
        """The probability of remaining in each arm's exploit state."""
        return np.diag(self.transition_matrix_)[1:]

    def fit(self, choices: Choices) -> Self:
        """Fit to one recording's choices, or to a list of recordings that share the model.

        Returns
        -------
        ExploreExploitHMM
            This model, fitted.
        """
        recordings = _recordings(choices, self.n_arms)
        if not any((recording >= 0).sum() >= 2 for recording in recordings):
            raise UnsuitableError(
                "The HMM needs at least 2 choices in a recording to see a transition."
            )
        n_arms = self.n_arms or max(2, 1 + max(int(r.max(initial=0)) for r in recordings))
        made, bounds = _chains(recordings)
        ranges = [Parameter("stay_explore", 0.05, 0.98)]
        n_stays = 1 if self.tied else n_arms
        ranges += [Parameter("stay_exploit", 0.3, 0.99)] * n_stays

        def run(start: Floats) -> _Run:
            enter = np.full(n_arms, (1 - start[0]) / n_arms)
            stay = np.broadcast_to(start[1:], n_arms).copy()
            settings = self.tied, self.tol, self.max_iter
            return _Run(*_baum_welch(made, bounds, enter, stay, *settings), enter, stay)

        runs = [run(start) for start in starting_points(ranges, self.n_starts, self.random_state)]
        best = max(runs, key=lambda each: each.log_likelihood)
        ends = [each.log_likelihood for each in runs]
        checks = iter(starting_points(ranges, _N_CHECKS, 0))
        while n_agreeing(ends) == 1 and (start := next(checks, None)) is not None:
            ends.append(run(start).log_likelihood)
        is_confirmed = n_agreeing(ends) > 1 and best.log_likelihood >= max(ends) - AGREEMENT
        self.transition_matrix_ = np.diag(np.r_[1 - best.enter.sum(), best.stay])
        self.transition_matrix_[0, 1:], self.transition_matrix_[1:, 0] = best.enter, 1 - best.stay
        self.log_likelihood_, self.n_iter_ = best.log_likelihood, best.n_iter
        self.start_log_likelihoods_, self.start_spread_ = tuple(ends), start_spread(ends)
        self.converged_ = best.has_settled and is_confirmed
        self.n_parameters_ = 2 if self.tied else 2 * n_arms
        return self

    def score(self, choices: Choices) -> float:
        """Score one recording's choices, or a list of recordings.

        Returns
        -------
        float
            The log-likelihood in nats, summed over recordings.
        """
        made, bounds = _chains(_recordings(choices, len(self.p_stay_exploit_)))
        return self._smoothed(made, bounds)[0]

    def predict(self, choices: ArrayLike) -> Ints:
        """Label one recording's choices by the most likely path (Viterbi).

        Returns
        -------
        ndarray
            0 for explore, ``1 + arm`` for exploit, and -1 for a miss.
        """
        recording = self._single(choices)
        made = recording[recording >= 0]
        states = np.full(len(recording), -1)
        states[recording >= 0] = _viterbi(made, *self._rates()) * (made + 1)
        return states

    def predict_proba(self, choices: ArrayLike) -> Floats:
        """Each state's posterior probability, given all of one recording's choices.

        Returns
        -------
        ndarray
            Trials x states; NaN for a miss.
        """
        recording = self._single(choices)
        _, p_exploit = self._smoothed(*_chains([recording]))
        rows = np.flatnonzero(recording >= 0)
        posterior = np.full((len(recording), len(self.transition_matrix_)), np.nan)
        posterior[rows] = 0.0
        posterior[rows, 0], posterior[rows, recording[rows] + 1] = 1 - p_exploit, p_exploit
        return posterior

    def _single(self, choices: ArrayLike) -> Ints:
        recording, *others = _recordings(choices, len(self.p_stay_exploit_))
        if others:
            raise InputError("Label one recording at a time.")
        return recording

    def _rates(self) -> tuple[Floats, Floats]:
        return self.transition_matrix_[0, 1:].copy(), self.p_stay_exploit_.copy()

    def _smoothed(self, made: Ints, bounds: Ints) -> tuple[float, Floats]:
        enter, stay = self._rates()
        work = np.empty((len(made), 3))
        log_likelihood = _expect(made, bounds, enter, stay, work, np.empty((4, len(stay))))
        return log_likelihood, np.minimum(work[:, _EXPLOIT], 1.0)

    def simulate(self, n_trials: int, *, random_state: RandomState = None) -> tuple[Ints, Ints]:
        """Play the model.

        Returns
        -------
        choices, states : ndarray
            Each trial's arm, and the true state behind it.
        """
        rng = np.random.default_rng(random_state)
        thresholds = self.transition_matrix_.cumsum(axis=1)[:, :-1]
        states = np.zeros(n_trials, dtype=np.int64)
        for trial, draw in enumerate(rng.random(n_trials)[1:], start=1):
            states[trial] = (draw >= thresholds[states[trial - 1]]).sum()
        guesses = rng.integers(len(thresholds) - 1, size=n_trials)
        return np.where(states == 0, guesses, states - 1), states


def _recordings(choices: Choices, n_arms: int | None) -> list[Ints]:
    if n_arms is not None and n_arms < 2:
        raise UnsuitableError(f"The HMM needs at least 2 arms, and there is {n_arms}.")
    items = choices if isinstance(choices, list | tuple) else np.asarray(choices)
    if isinstance(items, np.ndarray) and items.ndim == 2 and items.shape[1] == 1:
        items = items[:, 0]
    several = len(items) > 0 and np.ndim(items[0]) > 0
    recordings = [np.asarray(item) for item in (items if several else [items])]
    for recording in recordings:
        whole = recording.dtype.kind in "iub" or (
            recording.dtype.kind == "f" and (recording == np.floor(recording)).all()
        )
        if (
            recording.ndim != 1
            or not whole
            or (recording < -1).any()
            or (recording >= (n_arms or 1e4)).any()
        ):
            highest = "" if n_arms is None else f" to {n_arms - 1}"
            raise InputError(f"Choices must be integers from 0{highest}, with -1 for a miss.")
    return [recording.astype(np.int64) for recording in recordings]


def _chains(recordings: list[Ints]) -> tuple[Ints, Ints]:
    """All choices that were made, end to end, and where each recording's begin and end."""
    made = [recording[recording >= 0] for recording in recordings]
    return np.concatenate(made), np.cumsum([0, *(len(chain) for chain in made if len(chain))])


@kernel
def _expect(
    made: Ints, bounds: Ints, enter: Floats, stay: Floats, work: Floats, counts: Floats
) -> float:
    """Forward-backward. Returns the log-likelihood.

    Leaves each choice's posterior of exploit in ``work[:, _EXPLOIT]``, and in ``counts`` each arm's
    expected transitions: explore to explore, into exploit, within exploit, and out of exploit.
    """
    emit = 1 / len(stay)
    again, leave = (1 - enter.sum()) * emit, (1 - stay) * emit
    log_likelihood = 0.0
    counts[:] = 0.0
    for chain in range(len(bounds) - 1):
        first, last = bounds[chain], bounds[chain + 1] - 1
        a, b = 1.0, 0.0
        work[first, _EXPLORE], work[first, _EXPLOIT] = a, b
        for t in range(first + 1, last + 1):
            j, k = made[t - 1], made[t]
            a, b = a * again + b * leave[j], a * enter[k] + b * (stay[j] * (j == k))
            work[t, _RESCALING] = 1.0
            if a + b < 1e-100:  # rescaling only near underflow keeps division out of the loop
                log_likelihood += np.log(a + b)
                work[t, _RESCALING] = 1 / (a + b)
                a, b = a * work[t, _RESCALING], b * work[t, _RESCALING]
            work[t, _EXPLORE], work[t, _EXPLOIT] = a, b
        log_likelihood += np.log((a + b) * emit)
        a = b = 1 / (a + b)
        for t in range(last, first, -1):
            j, k = made[t - 1], made[t]
            work[t, _EXPLOIT] *= b
            a, b = a * work[t, _RESCALING], b * work[t, _RESCALING]
            explores, enters, stays, leaves = (
                again * a,
                enter[k] * b,
                stay[j] * (j == k) * b,
                leave[j] * a,
            )
            counts[_EXPLORES, k] += work[t - 1, _EXPLORE] * explores
            counts[_ENTERS, k] += work[t - 1, _EXPLORE] * enters
            counts[_STAYS, j] += work[t - 1, _EXPLOIT] * stays
            counts[_LEAVES, j] += work[t - 1, _EXPLOIT] * leaves
            a, b = explores + enters, leaves + stays
    return log_likelihood


@kernel
def _baum_welch(
    made: Ints, bounds: Ints, enter: Floats, stay: Floats, tied: bool, tol: float, max_iter: int
) -> tuple[float, int, bool]:
    """Improve ``enter`` and ``stay`` in place. Returns log-likelihood, steps and convergence."""
    n_arms = len(stay)
    work, counts = np.empty((len(made), 3)), np.empty((4, n_arms))
    log_likelihood = _expect(made, bounds, enter, stay, work, counts)
    for step in range(max_iter):
        if tied:
            for kind in range(4):
                counts[kind] = counts[kind].mean()
        from_explore = counts[_EXPLORES].sum() + counts[_ENTERS].sum()
        for k in range(n_arms):
            # No probability reaches 0 or 1, so that the model can score choices it has not seen.
            enter[k] = _FLOOR + (1 - (n_arms + 1) * _FLOOR) * counts[_ENTERS, k] / from_explore
            from_exploit = counts[_STAYS, k] + counts[_LEAVES, k]
            stay[k] = (counts[_STAYS, k] + 1e-300) / (from_exploit + 2e-300)
            stay[k] = min(max(stay[k], _FLOOR), 1 - _FLOOR)
        before = log_likelihood
        log_likelihood = _expect(made, bounds, enter, stay, work, counts)
        if log_likelihood - before < tol:
            return log_likelihood, step + 1, True
    return log_likelihood, max_iter, False


@kernel
def _viterbi(made: Ints, enter: Floats, stay: Floats) -> Ints:
    """For each choice, 1 where the most likely path exploits."""
    emit = 1 / len(stay)
    again, leave = (1 - enter.sum()) * emit, (1 - stay) * emit
    came_from = np.zeros((len(made), 2), np.int64)
    a, b = 1.0, 0.0
    for t in range(1, len(made)):
        j, k = made[t - 1], made[t]
        explores, leaves, enters, stays = (
            a * again,
            b * leave[j],
            a * enter[k],
            b * stay[j] * (j == k),
        )
        came_from[t, 0], came_from[t, 1] = leaves > explores, stays > enters
        a, b = max(explores, leaves), max(enters, stays)
        a, b = a / (a + b), b / (a + b)
    path, state = np.zeros(len(made), np.int64), int(b > a)
    for t in range(len(made) - 1, -1, -1):
        path[t], state = state, came_from[t, state]
    return path
