"""Sequence and reversal recordings whose units carry the sequence, or only something like it.

Each code is a function of a `Behavior` that gives the change in log rate, movements x units.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import softmax

from nwb_explore.simulate import sequence

from .counted import Counted, real_counts, wander
from .twostep_days import days


class Behavior(NamedTuple):
    """``moves`` has a row for each movement; ``belief`` is movements x sequences."""

    moves: pd.DataFrame
    belief: np.ndarray
    rng: np.random.Generator
    n_units: int

    def tuned(self, values, size):
        """Each unit gets its own weight for each column."""
        return values @ self.rng.normal(0, size, (values.shape[1], self.n_units))

    def each(self, column):
        codes = pd.factorize(self.moves[column])[0]
        return np.eye(codes.max() + 1)[codes]

    def carrying(self, state):
        """As in the simulator: a pattern for each sequence, and one for each of its steps."""
        by_step = self.each("step")[:, :, None] * state[:, None]
        return self.tuned(np.c_[state, by_step.reshape(len(state), -1)], 0.2)


def belief(made):
    return made.carrying(made.belief)


def jump(made):
    """The sequence changes at once, on any of a block's first 12 movements or 8 trials."""
    moves, actual = made.moves, made.each("sequence")
    blocks, place = moves["block"].to_numpy(), moves.groupby("block").cumcount().to_numpy()
    when = made.rng.integers(1, 12 if moves["step"].any() else 8, blocks.max() + 1)
    before = np.maximum(np.arange(len(moves)) - place - 1, 0)
    return made.carrying(np.where((place < when[blocks])[:, None], actual[before], actual))


def memory(made):
    """The last movement and error, and traces of both, whose decay is each unit's own."""
    events = np.c_[made.each("movement"), ~made.moves["correct"]]
    last, traced = (np.roll(made.tuned(events, size), 1, axis=0) for size in (0.2, 0.5))
    decays = made.rng.uniform(0.5, 0.9, made.n_units)
    traces = [lfilter([1 - d], [1, -d], own) for d, own in zip(decays, traced.T, strict=True)]
    return last + np.column_stack(traces)


def vigor(made):
    """Speed, and tuning to the movement that sharpens with confidence."""
    sure = made.belief.max(axis=1, keepdims=True)
    speed = made.tuned(made.moves[["vigor"]].to_numpy(), 0.15)
    return speed + sure * made.tuned(made.each("movement"), 0.3)


def drift(made):
    """A random walk of each unit's own, and one that it shares with its neighbours in the list."""
    shared = wander(made.rng, len(made.moves), made.n_units // 3 + 1).repeat(3, axis=1)
    return 0.3 * (wander(made.rng, len(made.moves), made.n_units) + shared[:, : made.n_units])


def shared_noise(made):
    """Neighbours in the list share a gain that is new in each block."""
    noise = made.rng.normal(0, 0.7, (made.moves["block"].max() + 1, made.n_units // 3 + 1))
    return noise.repeat(3, axis=1)[made.moves["block"], : made.n_units]


def clustered(made):
    """Neighbours in the list have the same tuning to the movement."""
    return made.tuned(made.each("movement"), 0.25)[:, np.arange(made.n_units) // 3]


def _counts(made, codes, background, tuning=0.25):
    """Poisson counts, or spikes added to real ones. Units carry the movement too."""
    gain = made.tuned(made.each("movement"), tuning) + sum(code(made) for code in codes)
    if background is None:
        return made.rng.poisson(made.rng.uniform(2.5, 10, made.n_units) * np.exp(gain))
    return background + made.rng.poisson(4 * np.maximum(1 + gain, 0))


def sequence_day(seed, *codes, real=False, n_trials=360, n_units=12, tuning=0.25):
    """The simulator's subject. Its speed wanders, and differs between sequences."""
    rng = np.random.default_rng(seed)
    moves = pd.DataFrame(sequence._behave(n_trials, (0.2, 0.3), 0.07, rng))
    slow = rng.normal(size=8)[moves["sequence"]] + wander(rng, len(moves), 1)[:, 0]
    moves["vigor"] = rng.normal(size=len(moves)) + 0.7 * slow
    background = None
    if real:  # a trial's movements follow the real choice at the simulator's pace
        day, place = rng.integers(len(days())), moves.groupby("trial").cumcount().clip(upper=9)
        slots = np.array([real_counts(day, 0.75 * slot) for slot in range(10)])
        background, n_units = slots[place, moves["trial"]], slots.shape[2]
    made = Behavior(moves, np.stack(moves["belief"].tolist()), rng, n_units)
    table = moves[["trial", "step", "movement", "correct"]].assign(
        timestamp=np.arange(len(moves), dtype=float), peak_velocity=300 + 30 * moves["vigor"]
    )
    trials = moves[["block", "sequence"]].groupby(moves["trial"]).first().astype({"sequence": str})
    depth = np.arange(n_units) // 3 + rng.uniform(0, 0.2, n_units)
    counts = _counts(made, codes, background, tuning)
    return Counted(trials, counts, movements=table, units={"depth": depth})


def reversal_trials(rng, n_trials, n_arms=2):
    """Blocks of 20 to 40 trials, in which one arm pays 80% and others 20%, and a delta learner."""
    steps = rng.integers(1, n_arms, n_trials)
    blocks = np.repeat(np.arange(n_trials), rng.integers(20, 41, n_trials))[:n_trials]
    better = steps.cumsum()[blocks] % n_arms
    values, rows = np.full(n_arms, 0.5), []
    for arm, luck, noise in zip(
        better, rng.random(n_trials), rng.gumbel(size=(n_trials, n_arms)), strict=True
    ):
        choice = (4 * values + noise).argmax()
        reward = float(luck < (0.8 if choice == arm else 0.2))
        rows.append((choice, reward, values.copy()))
        values[choice] += 0.3 * (reward - values[choice])
    choices, rewards, held = map(np.array, zip(*rows, strict=True))
    trials = pd.DataFrame({"choice": choices, "reward": rewards, "better": better, "block": blocks})
    return trials, softmax(4 * held, axis=1)


def reversal_day(seed, *codes, real=False, n_trials=390, n_units=12, n_arms=2):
    """A bandit whose column ``better`` names the arm that pays more."""
    rng = np.random.default_rng(seed)
    trials, held = reversal_trials(rng, n_trials, n_arms)
    background = real_counts(rng.integers(len(days())))[:n_trials] if real else None
    moves = pd.DataFrame(
        {
            "block": trials["block"],
            "sequence": trials["better"],
            "step": 0,
            "movement": trials["choice"],
            "correct": trials["reward"] > 0,  # as far as the subject can tell
            "vigor": rng.normal(size=n_trials),
        }
    )
    made = Behavior(moves, held, rng, background.shape[1] if real else n_units)
    return Counted(trials, _counts(made, codes, background), arms=tuple(map(str, range(n_arms))))
