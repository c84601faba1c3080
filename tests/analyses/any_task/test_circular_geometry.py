import numpy as np
import pytest

import nwb_explore as nx


def test_circular_tuning_gives_a_ring_of_two_dimensions(day):
    sessions = []
    for seed in range(2):
        angle = np.random.default_rng(seed).uniform(-np.pi, np.pi, 300)
        preferred = np.arange(6) * np.pi / 3 + seed
        sessions.append(day(seed, {"angle": angle}, 30 + 25 * np.cos(angle[:, None] - preferred)))
    options = {"label": "angle", "circular": ["angle"], "label_bins": 6, "window": (0, 1)}
    pca = nx.analyses.population_pca(sessions, bin_size=0.5, remove_time=True, **options)
    assert pca.summary["effective_dimensionality"] == pytest.approx(2, abs=0.1)
    x, y = np.array(
        nx.analyses.population_mds(sessions, **options).tables["points"]["coordinates"].tolist()
    ).T
    turns = np.angle(np.roll(x + 1j * y, 1) / (x + 1j * y))
    assert abs(turns) == pytest.approx(np.pi / 3, abs=0.2)
