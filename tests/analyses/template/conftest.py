import itertools

import numpy as np
import pytest
from support import template_sessions

import nwb_explore as nx
from nwb_explore.converters import convert
from nwb_explore.simulate.template import simulate


@pytest.fixture(scope="session")
def recording(tmp_path_factory):
    """Open a simulated recording, after ``edit(trials, recipe)`` has changed the lab's files.

    It is converted and saved only ``on_disk``, which is slower.
    """
    opened, numbers = [], itertools.count()

    def make(edit=None, *, fit=True, on_disk=False, **settings):
        lab = simulate(**{"n_trials": 600, "n_units": 0} | settings)
        if edit:
            edit(lab.tables["trials.csv"], lab.recipe["trials"])
        if on_disk:
            folder = tmp_path_factory.mktemp("template")
            (path,) = convert(lab.write(folder), folder / f"day{next(numbers)}.nwb")
            opened.append(session := nx.open_session(path))
        else:
            session = template_sessions.session_of(lab)
        if fit:
            model = nx.analyses.template_model(session, compare=False, n_starts=1)
            session.store.unsaved["template-model"] = model
        return session, lab

    yield make
    for session in opened:
        session.close()


@pytest.fixture(scope="session")
def shared(recording):
    """Units with every planted effect, and one value code for all templates."""
    session, lab = recording(n_trials=1000, n_units=24, fit=False, on_disk=True)
    session.save(nx.analyses.template_model(session, compare=False))
    return session, lab


@pytest.fixture(scope="session")
def drifting(recording):
    """Units whose rates drift, and carry neither template nor value."""
    return recording(n_units=24, value_gain=0, template_gain=0, drift=0.3)[0]


@pytest.fixture(scope="session")
def remembering():
    """Units that follow recent colors and rewards, and carry neither template nor value."""
    lab, rng = simulate(n_trials=1000, n_units=0), np.random.default_rng(0)
    template_sessions.with_units(lab, template_sessions.history_rates, 24, rng)
    return template_sessions.modelled_session(lab)
