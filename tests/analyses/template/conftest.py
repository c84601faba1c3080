import itertools

import pytest

import nwb_explore as nx
from nwb_explore.converters import convert
from nwb_explore.simulate.template import simulate


@pytest.fixture(scope="session")
def recording(tmp_path_factory):
    """Open a simulated recording, after ``edit(trials, recipe)`` has changed the lab's files."""
    opened, numbers = [], itertools.count()

    def make(edit=None, *, fit=True, **settings):
        lab = simulate(**{"n_trials": 600, "n_units": 0} | settings)
        if edit:
            edit(lab.tables["trials.csv"], lab.recipe["trials"])
        folder = tmp_path_factory.mktemp("template")
        (path,) = convert(lab.write(folder), folder / f"day{next(numbers)}.nwb")
        opened.append(session := nx.open_session(path))
        if fit:
            session.save(nx.analyses.template_model(session, compare=False))
        return session, lab

    yield make
    for session in opened:
        session.close()


@pytest.fixture(scope="session")
def shared(recording):
    """Units with every planted effect, and one value code for all templates."""
    return recording(n_trials=1000, n_units=24)


@pytest.fixture(scope="session")
def drifting(recording):
    """Units whose rates drift, and carry neither template nor value."""
    return recording(n_units=24, value_gain=0, template_gain=0, drift=0.3)[0]
