import numpy as np
import pytest
from sklearn.linear_model import Ridge

from nwb_explore.models.decoders import circular_decoder
from nwb_explore.models.stats.circular import circular_bins, circular_distance


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_ridge_decoder_equals_scikit_learn(rng):
    angles = rng.vonmises(0, 1, 120)
    activity = np.cos(angles[:, None] - np.arange(6)) + rng.normal(size=(120, 6))
    arcs = circular_bins(angles, 3)
    peer = Ridge(alpha=6).fit(
        activity / activity.std(axis=0),
        np.column_stack([np.sin(angles), np.cos(angles)]),
        sample_weight=40 / np.bincount(arcs)[arcs],
    )
    expected = np.arctan2(*peer.predict(activity / activity.std(axis=0)).T)
    found = circular_decoder.apply_weights(
        activity, circular_decoder.ridge_weights(activity, angles)
    )
    assert circular_distance(found, expected).max() < 1e-9


def test_network_decoder_reads_unseen_trials(rng):
    angles = rng.uniform(0, 2 * np.pi, 400)
    activity = 10 + 2 * np.cos(angles[:, None] - np.arange(12)) + rng.normal(size=(400, 12))
    layers = circular_decoder.network_weights(activity[:300], angles[:300], rng)
    decoded = circular_decoder.apply_network(activity[300:], layers)
    assert circular_distance(decoded, angles[300:]).mean() < 0.4
