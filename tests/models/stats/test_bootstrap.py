import numpy as np
import pytest
from scipy.stats import bootstrap

from nwb_explore.models import bootstrap_weights


def test_resampling_blocks_gives_scipys_error_for_their_means():
    rng = np.random.default_rng(0)
    blocks = np.repeat(np.arange(30), 4)
    values = rng.normal(size=30)[blocks] + rng.normal(size=120)
    weights = bootstrap_weights(blocks, 5000, rng)
    means = weights @ values / weights.sum(axis=1)
    peer = bootstrap([values.reshape(30, 4).mean(axis=1)], np.mean, rng=rng)
    assert means[0] == pytest.approx(values.mean())
    assert means[1:].std() == pytest.approx(peer.standard_error, rel=0.05)
