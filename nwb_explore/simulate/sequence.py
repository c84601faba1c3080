"""A subject who finds one of eight saccade sequences by trial and error, and its units."""

from collections.abc import Iterator
from itertools import islice, product
from typing import Any, Literal

import numpy as np
import pandas as pd

from nwb_explore.errors import InputError
from nwb_explore.models._types import Floats, Ints

from .lab import Lab, metadata
from .spikes import poisson_spikes

# A sequence is three binary decisions: left or right, up or down, left or right.
_SEQUENCES = np.array(list(product((0, 1), repeat=3)))
_N_STEPS = _SEQUENCES.shape[1]
_TARGETS = (("left", "right"), ("top", "bottom"), ("left", "right"))
_PLACES = {"center": 0j, "left": -1 + 0j, "right": 1 + 0j, "top": 1j, "bottom": -1j}
_SPACING = 5.3
_CORRECT_TRIALS_PER_BLOCK = 10
_LAPSE = 0.04
_HOLD = 1.0
_MOVEMENT_PERIOD = 0.75
_REACTION_TIME = 0.25
_HALF_RESPONSE = 0.25
_VELOCITY_SD = 30.0


def simulate(
    *,
    seed: int = 0,
    n_trials: int = 600,
    n_units: int = 30,
    sequence_code: Literal["belief", "instant", "none"] = "belief",
    learning_from_correct: float = 0.3,
    learning_from_error: float = 0.2,
    perseveration: float = 0.07,
    kinematic_gain: float = 0.0,
    clustering: float = 0.0,
    drift: float = 0.1,
) -> Lab:
    """Simulate blocks of ten error-free trials, each block with a new sequence and no cue.

    Parameters
    ----------
    seed
        Seeds every random draw.
    n_trials, n_units
        The size of the recording.
    sequence_code
        What units carry beside the movement: the sequence that the subject believes in, the
        correct sequence from a block's first movement, or nothing.
    learning_from_correct, learning_from_error
        How far, from 0 to 1, each outcome moves the belief about its step toward the truth.
    perseveration
        The probability of repeating a wrong movement at once.
    kinematic_gain
        The change in log rate for one standard deviation of peak velocity.
    clustering
        The share, from 0 to 1, of tuning that varies smoothly with a unit's position.
    drift
        The standard deviation of each unit's slow wander in log rate.
    """
    _check(
        n_trials=(n_trials, 1, np.inf),
        n_units=(n_units, 0, np.inf),
        learning_from_correct=(learning_from_correct, 0, 1),
        learning_from_error=(learning_from_error, 0, 1),
        perseveration=(perseveration, 0, 0.95),
        kinematic_gain=(kinematic_gain, -1, 1),
        clustering=(clustering, 0, 1),
        drift=(drift, 0, 1),
    )
    rng = np.random.default_rng(seed)
    learning_rates = (learning_from_error, learning_from_correct)
    moves = pd.DataFrame(_behave(n_trials, learning_rates, perseveration, rng))
    moves = _with_times(moves, rng)
    moves = _with_kinematics(moves, rng)

    positions = rng.uniform(0, 1000, (n_units, 2))
    gains = _tuning(moves, _coded_sequence(moves, sequence_code), positions, clustering, rng)
    gains += kinematic_gain * moves[["vigor"]].to_numpy()
    return Lab(
        recipe=_recipe(seed),
        tables={"trials.csv": _trial_table(moves), "movements.csv": _movement_table(moves)},
        truth=_truth(moves),
        spikes=_spikes(moves["onset"].to_numpy(), gains, drift, rng),
        units=pd.DataFrame(positions.round(1), columns=["x", "y"]),
    )


def _check(**settings: tuple[float, float, float]) -> None:
    faults = [
        f"{name} is {value}, and must be from {low} to {high}."
        for name, (value, low, high) in settings.items()
        if not low <= value <= high
    ]
    if faults:
        raise InputError(*faults)


def _schedule(rng: np.random.Generator) -> Iterator[int]:
    """Every sequence once before any comes again, and none twice running."""
    last = -1
    while True:
        order = rng.permutation(len(_SEQUENCES)).tolist()
        if order[0] != last:
            yield from order
            last = order[-1]


def _behave(
    n_trials: int,
    learning_rates: tuple[float, float],
    perseveration: float,
    rng: np.random.Generator,
) -> Iterator[dict[str, Any]]:
    second = np.full(_N_STEPS, 0.5)  # The belief that each step's second target is the right one.
    trial = 0
    for block, sequence in enumerate(islice(_schedule(rng), n_trials)):
        n_correct = 0
        while n_correct < _CORRECT_TRIALS_PER_BLOCK and trial < n_trials:
            made = list(_attempt(_SEQUENCES[sequence], second, learning_rates, perseveration, rng))
            for movement in made:
                yield {"trial": trial, "block": block, "sequence": sequence, **movement}
            n_correct += len(made) == _N_STEPS
            trial += 1


def _attempt(
    answers: Ints,
    second: Floats,
    learning_rates: tuple[float, float],
    perseveration: float,
    rng: np.random.Generator,
) -> Iterator[dict[str, Any]]:
    """One trial's movements, each with the belief held before it. Updates ``second`` in place."""
    origin = "center"
    for step, answer in enumerate(answers):
        preference = second[step] ** 2 / (second[step] ** 2 + (1 - second[step]) ** 2)
        choice = int(rng.random() < _LAPSE + (1 - 2 * _LAPSE) * preference)
        while True:
            target, correct = _TARGETS[step][choice], bool(choice == answer)
            yield {
                "step": step,
                "movement": f"{origin}-{target}",
                "correct": correct,
                "vector": _PLACES[target] - _PLACES[origin],
                "belief": np.where(_SEQUENCES, second, 1 - second).prod(axis=1),
            }
            second[step] += learning_rates[correct] * (answer - second[step])
            if correct:
                origin = target
                break
            choice = choice if rng.random() < perseveration else answer


def _with_times(moves: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Add when each movement's trial starts, when its targets appear, and when it begins."""
    place = moves.groupby("trial").cumcount()
    start = _HOLD + (2 * _HOLD) * moves["trial"] + _MOVEMENT_PERIOD * (moves.index - place)
    targets_on = start + _HOLD + _MOVEMENT_PERIOD * place
    onset = targets_on + _REACTION_TIME + rng.uniform(-0.05, 0.05, len(moves))
    return moves.assign(start=start, targets_on=targets_on, onset=onset)


def _with_kinematics(moves: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Add each saccade's direction, size and speed. ``vigor`` is the noise in its speed, in SDs."""
    vectors = moves["vector"].to_numpy() * _SPACING
    vigor = rng.normal(size=len(moves))
    return moves.assign(
        vigor=vigor,
        angle=np.angle(vectors) + rng.normal(0, 0.05, len(moves)),
        degrees=np.abs(vectors) + rng.normal(0, 0.3, len(moves)),
        speed=60 * np.abs(vectors) + _VELOCITY_SD * vigor,
    )


def _coded_sequence(moves: pd.DataFrame, sequence_code: str) -> Floats:
    """Movements x sequences: how strongly the units carry each."""
    beliefs = np.stack(moves["belief"].tolist())
    actual = np.eye(len(_SEQUENCES))[moves["sequence"]]
    return {"belief": beliefs, "instant": actual, "none": np.zeros_like(actual)}[sequence_code]


def _tuning(
    moves: pd.DataFrame,
    coded: Floats,
    positions: Floats,
    clustering: float,
    rng: np.random.Generator,
) -> Floats:
    """Movements x units: the log gain from the movement and from the coded sequence."""

    def patterns(n: int) -> Floats:
        phases = rng.normal(0, 1 / 400, (n, 2)) @ positions.T + rng.uniform(0, 2 * np.pi, (n, 1))
        private = rng.normal(size=phases.shape)
        return np.sqrt(2 * clustering) * np.cos(phases) + np.sqrt(1 - clustering) * private

    movement, names = pd.factorize(moves["movement"])
    n_sequences = len(_SEQUENCES)
    of_step = patterns(_N_STEPS * n_sequences).reshape(_N_STEPS, n_sequences, len(positions))
    of_sequence = (of_step + patterns(n_sequences))[moves["step"]]
    return 0.25 * patterns(len(names))[movement] + 0.2 * np.einsum("ms,msu->mu", coded, of_sequence)


def _spikes(onsets: Floats, gains: Floats, drift: float, rng: np.random.Generator) -> list[Floats]:
    n_units = gains.shape[1]
    around = (onsets[:, None] + [-_HALF_RESPONSE, _HALF_RESPONSE]).ravel()
    edges = np.r_[0.0, around, onsets[-1] + 2 * _HOLD]
    wander = rng.normal(size=(len(edges) - 1, n_units)).cumsum(axis=0)
    log_rates = drift * (wander - wander.mean(axis=0)) / wander.std(axis=0)
    log_rates[1::2] += gains
    return poisson_spikes(edges, rng.uniform(5, 20, n_units) * np.exp(log_rates), rng)


def _trial_table(moves: pd.DataFrame) -> pd.DataFrame:
    by_trial = moves.groupby("trial")
    trials = by_trial[["start", "block", "sequence"]].first()
    trials["juice"] = by_trial["targets_on"].last() + _MOVEMENT_PERIOD
    trials["stop"] = trials["juice"] + _HOLD / 2
    trials["sequence"] = [f"S{index + 1}" for index in trials["sequence"]]
    trials["error_free"] = by_trial["correct"].all().astype(int)
    return trials.reset_index().round(4)


def _movement_table(moves: pd.DataFrame) -> pd.DataFrame:
    kept = ["trial", "targets_on", "onset", "movement", "correct", "angle", "degrees", "speed"]
    return moves[kept].astype({"correct": int}).round(4)


def _truth(moves: pd.DataFrame) -> pd.DataFrame:
    held = zip(moves["belief"], moves["sequence"], strict=True)
    current = [belief[sequence] for belief, sequence in held]
    return moves[["trial", "step", "movement"]].assign(belief_current=current)


def _recipe(seed: int) -> dict[str, Any]:
    return {
        "task": "sequence",
        **metadata("sequence", seed),
        "trials": {
            "file": "trials.csv",
            "columns": {
                "start_time": "start",
                "stop_time": "stop",
                "outcome_time": "juice",
                "sequence": "sequence",
                "block": "block",
                "correct": "error_free",
            },
        },
        "movements": {
            "file": "movements.csv",
            "columns": {
                "trial": "trial",
                "timestamp": "onset",
                "stimulus_time": "targets_on",
                "movement": "movement",
                "correct": "correct",
                "direction": "angle",
                "amplitude": "degrees",
                "peak_velocity": "speed",
            },
        },
    }
