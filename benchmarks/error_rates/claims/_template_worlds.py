"""Color searches whose subjects or units lack what the paper claims, and some that have it."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from support import template_sessions as sessions
from support.twostep_days import days

from nwb_explore import Session
from nwb_explore.models import TemplateLearner
from nwb_explore.models.stats.circular import TURN
from nwb_explore.models.template._template_rules import COLORS
from nwb_explore.simulate.lab import Lab
from nwb_explore.simulate.template import _AGENTS, simulate

from ..harness import World

N_TRIALS, N_UNITS, SHORT_BLOCK = 400, 12, 40
_TIMES = ["fixation_on", "targets_on", "saccade", "reward_on", "trial_end"]


def _simulated(seed: int, **settings: Any) -> Session:
    lab = simulate(seed=seed, n_trials=N_TRIALS, n_units=N_UNITS, **settings)
    return sessions.modelled_session(lab)


def _behavior(seed: int) -> tuple[Lab, np.random.Generator]:
    return simulate(seed=seed, n_trials=N_TRIALS, n_units=0), np.random.default_rng([seed, 1])


def _following(rates: Callable[..., Any], seed: int) -> Session:
    lab, rng = _behavior(seed)
    return sessions.modelled_session(sessions.with_units(lab, rates, N_UNITS, rng))


def _value_rates(lab: Lab, n_units: int, rng: np.random.Generator) -> tuple[Any, Any]:
    """One color's value and the mean value; after the stimuli, the chosen value but no reward."""
    trials = lab.tables["trials.csv"]
    beliefs = TemplateLearner(fixed=_AGENTS["reset"]).variables(
        trials[sessions.COLORS], trials["target"] - 1, trials["drops"] / 12
    )
    own = beliefs.value_function[:, rng.integers(len(COLORS), size=n_units)]
    mean = beliefs.value_function.mean(axis=1, keepdims=True) - 0.3
    value = lab.truth[["chosen_value"]].to_numpy() - 0.4
    return 8 * own + mean * rng.normal(0, 20, n_units), value * rng.normal(0, 12, n_units)


@cache
def _real_days() -> list[tuple[Any, list[Any]]]:
    """Each long day's stimulus times, and its cells' spikes within a second of them."""
    found = []
    for day in days():
        stimuli = day.trials["options_on"].to_numpy() / 1000
        edges = (stimuli[:, None] + np.array([-1, 1])).ravel()
        if len(stimuli) >= N_TRIALS:
            found.append((stimuli, [s[np.searchsorted(edges, s) % 2 == 1] for s in day.spikes]))
    return found


def _on_real_spikes(seed: int) -> Session:
    lab, rng = _behavior(seed)
    stimuli, cells = _real_days()[rng.integers(len(_real_days()))]
    trials = lab.tables["trials.csv"]
    stimuli = stimuli[rng.integers(len(stimuli) - N_TRIALS + 1) :][:N_TRIALS]
    trials[_TIMES] = trials[_TIMES].add(stimuli - trials["targets_on"], axis=0)
    cells = [cells[cell] for cell in rng.permutation(len(cells))[:N_UNITS]]
    rates = [f(lab, len(cells), rng) for f in (sessions.present_rates, sessions.history_rates)]
    added = sessions.spikes_at(lab, *np.sum(rates, axis=0), rng)
    lab.spikes = [np.sort(np.r_[real, more]) for real, more in zip(cells, added, strict=True)]
    return sessions.modelled_session(lab)


def _subject(seed: int, concentration: float = 0.0, **agent: float) -> Session:
    """Ten short blocks, whose templates gather around the color 1 with this concentration."""
    lab, rng = _behavior(seed)
    trials = lab.tables["trials.csv"]
    trials["block"] = np.arange(N_TRIALS) // SHORT_BLOCK
    templates = rng.vonmises(1.0, concentration, N_TRIALS // SHORT_BLOCK) % TURN
    trials["template"] = templates[trials["block"]]
    return sessions.session_of(sessions.choose_again(lab, rng, **agent))


def _resetting(seed: int) -> Session:
    return sessions.session_of(simulate(seed=seed, n_trials=N_TRIALS, n_units=0))


_SILENT = {"value_gain": 0, "template_gain": 0}
STEADY = World("steady rates", partial(_simulated, **_SILENT))
DRIFT = World("drift", partial(_simulated, **_SILENT, drift=0.5))
PRESENT = World("chosen color, reward and movement", partial(_following, sessions.present_rates))
HISTORY = World("recent colors and rewards", partial(_following, sessions.history_rates))
REAL = World("both on real spikes", _on_real_spikes)
TEMPLATE = World("template and a shared value code", _simulated)
SPECIFIC = World("a value code for each template", partial(_simulated, value_code="specific"))
VALUES = World("values without reward", partial(_following, _value_rates))

GUESSER = World("a slight color preference", partial(_subject, favorite=0.1))
HABIT = World("repeats recent colors", partial(_subject, habit=0.6))
FAVORITE = World(
    "likes the color where templates gather", partial(_subject, concentration=2, favorite=1)
)
LEARNER = World("learns without resets", partial(_subject, alpha=0.6))
FORGETTER = World("learns and forgets", partial(_subject, alpha=0.6, forgetting=0.1))
RESETTER = World("learns with resets", _resetting)
