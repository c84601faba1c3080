import numpy as np
import pytest
from support.maze_files import opened

import nwb_explore as nx
from nwb_explore.simulate.maze import simulate


@pytest.fixture(scope="session")
def planted(tmp_path_factory):
    """Large effects, with firing suppressed around each vacillation."""
    lab = simulate(
        n_units=24, tuning=0.6, plan_noise=0.2, vacillation=0.5, replanning=0.15, indecision=0.5
    )
    moments = (lab.tables["trials.csv"]["maze_on"] + lab.truth["reversal_time"])[
        lab.truth["cause"] == "vacillation"
    ]
    for unit, times in enumerate(lab.spikes):
        near = np.searchsorted(moments - 0.1, times) > np.searchsorted(moments + 0.1, times)
        lab.spikes[unit] = times[~near | (np.arange(len(times)) % 3 > 0)]
    with opened(lab, tmp_path_factory.mktemp("planted")) as session:
        session.save(nx.analyses.maze_behavior(session))
        session.save(nx.analyses.changes_of_mind(session, n_splices=200, n_surrogates=199))
        yield session, lab.truth
