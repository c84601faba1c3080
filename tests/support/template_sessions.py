"""Simulated color searches as sessions in memory, and subjects and units that mimic a learner."""

from datetime import UTC, datetime
from uuid import uuid4

import numpy as np
from hdmf.common import VectorData, VectorIndex
from pynwb import NWBFile
from pynwb.misc import Units

from nwb_explore import analyses, open_session
from nwb_explore.converters import add_trials
from nwb_explore.models.stats.circular import TURN, circular_bins
from nwb_explore.models.template._template_rules import N_COLORS, basis_functions, similarity
from nwb_explore.simulate.spikes import poisson_spikes
from nwb_explore.simulate.template import _AGENTS, _BIASES

COLORS = ["color_1", "color_2", "color_3"]


def session_of(lab):
    file = NWBFile("A simulated search.", str(uuid4()), datetime(2020, 1, 1, tzinfo=UTC))
    trials = {key: value for key, value in lab.recipe["trials"].items() if key != "file"}
    add_trials(file, lab.tables["trials.csv"], {"task": "template", "trials": trials})
    if lab.spikes:
        file.units = units_table(lab.spikes)
    return open_session(file)


def units_table(spikes):
    """From whole arrays, which are far quicker to read than the lists that add_unit keeps."""
    times = VectorData(name="spike_times", description="s", data=np.concatenate(spikes))
    ends = np.cumsum([len(train) for train in spikes])
    index = VectorIndex(name="spike_times_index", data=ends, target=times)
    return Units(name="units", id=np.arange(len(spikes)), columns=[times, index])


def agents_model(session):
    """template-model with the simulated agent's own parameters, as if a pooled fit gave them."""
    model = {"rule": "reset", "n_bases": 6, "biases": "all", "n_parameters": 12, "converged": True}
    pooled = {
        "parameters": _AGENTS["reset"] | _BIASES,
        "at_bound": [],
        "models": [model | {"log_likelihood": 0.0, "bic": 0.0}],
        "n_recordings": 1,
    }
    return analyses.template_model(session, compare=False, pooled=pooled)


def modelled_session(lab):
    """With `agents_model` as its template-model, and no true template, which costs time."""
    lab.recipe["trials"]["columns"].pop("true_template", None)
    session = session_of(lab)
    session.store.unsaved["template-model"] = agents_model(session)
    return session


def tuned(angles, preferred):
    return np.exp(1.5 * (np.cos(angles - preferred) - 1))


def remembered(values, decays):
    """Trials x units: each unit's running average of ``values`` over the trials before."""
    values = np.broadcast_to(values, (len(values), len(decays)))
    memory = np.zeros_like(values)
    for t in range(1, len(values)):
        memory[t] = decays * memory[t - 1] + (1 - decays) * values[t - 1]
    return memory


def chosen(lab, stem):
    """Trials x 1: the color or location of the stimulus that was chosen."""
    trials = lab.tables["trials.csv"]
    shown = trials[[f"{stem}_{k}" for k in (1, 2, 3)]].to_numpy()
    return np.take_along_axis(shown, trials[["target"]].to_numpy() - 1, axis=1)


def present_rates(lab, n_units, rng):
    """Standing and evoked rates that follow the chosen color, the movement and sated reward."""
    color = 8 * tuned(chosen(lab, "color"), rng.uniform(0, TURN, n_units))
    reward = np.tanh(lab.tables["trials.csv"][["drops"]].to_numpy() / 2) - 0.5
    movement = rng.normal(0, 3, (5, n_units))[chosen(lab, "location")[:, 0]]
    return color, color + movement + reward * rng.normal(0, 8, n_units)


def history_rates(lab, n_units, rng):
    """Standing and evoked rates that follow recent colors and rewards, but never their pairing.

    Half the units average their responses to recent colors, and half are tuned to the average
    color. Responses to the stimuli adapt to recent colors.
    """
    color, decays = chosen(lab, "color"), rng.uniform(0.5, 0.9, n_units)
    preferred, average = rng.uniform(0, TURN, n_units), remembered(np.exp(1j * color), decays)
    averaging = 16 * remembered(tuned(color, preferred), decays)
    memory = np.where(np.arange(n_units) % 2, averaging, 8 * tuned(np.angle(average), preferred))
    income = remembered(lab.tables["trials.csv"][["drops"]].to_numpy() / 12 - 0.4, decays)
    familiarity = np.abs(average) * tuned(color, np.angle(average))
    standing, evoked, adapting = rng.normal(0, 10, (3, n_units))
    return memory + standing * income, evoked * income + adapting * (familiarity - 0.3)


def spikes_at(lab, standing, evoked, rng):
    """Standing rates from 0.8 s before the stimuli to 0.9 s after, and evoked ones from 0.1 s."""
    stimuli = lab.tables["trials.csv"][["targets_on"]].to_numpy()
    rates = np.stack([standing, standing + evoked, 0 * standing], axis=1)
    edges = (stimuli + np.array([-0.8, 0.1, 0.96])).ravel()
    return poisson_spikes(edges, rates.reshape(len(edges), -1)[:-1], rng)


def with_units(lab, rates, n_units, rng):
    """Give a lab units whose rates are a baseline plus ``rates(lab, n_units, rng)``."""
    standing, evoked = rates(lab, n_units, rng)
    lab.spikes = spikes_at(lab, rng.uniform(12, 25, n_units) + standing, evoked, rng)
    return lab


def choose_again(lab, rng, *, alpha=0.0, forgetting=0.0, habit=0.0, favorite=0.0):
    """Replace the choices by those of an agent that never resets.

    Its values lose the share ``forgetting`` on each trial. ``habit`` weighs the likeness to a trace
    of the colors that it chose, and ``favorite`` that to the color 1.
    """
    trials, basis = lab.tables["trials.csv"], basis_functions(6, 2.0)
    colors, rows = trials[COLORS].to_numpy(), np.arange(len(trials))
    drops = np.round(12 * np.exp(2.5 * (np.cos(colors - trials[["template"]].to_numpy()) - 1)))
    leaning = favorite * similarity(colors, 1.0) + 0.3 * rng.gumbel(size=colors.shape)
    features, vectors = basis[circular_bins(colors, N_COLORS)], np.exp(1j * colors)
    weights, recent, picks = np.zeros(6), 0j, np.zeros(len(trials), dtype=int)
    for t in rows:
        values = features[t] @ weights
        picks[t] = k = np.argmax(values + habit * (vectors[t] * np.conj(recent)).real + leaning[t])
        weights = (1 - forgetting) * weights + alpha * (drops[t, k] / 12 - values[k]) * features[
            t, k
        ]
        recent += 0.2 * (vectors[t, k] - recent)
    trials["target"], trials["drops"] = picks + 1, drops[rows, picks].astype(int)
    return lab
