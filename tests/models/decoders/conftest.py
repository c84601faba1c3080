import numpy as np
import pytest


@pytest.fixture
def tuned():
    """Make Poisson counts that depend on labels, whose classes differ in size."""

    def make(n_trials, n_units, n_classes, seed=0):
        rng = np.random.default_rng(seed)
        labels = rng.choice(
            n_classes, n_trials, p=np.arange(1, n_classes + 1) / np.arange(n_classes + 1).sum()
        )
        return rng.poisson(rng.uniform(3, 6, (n_classes, n_units))[labels]).astype(float), labels

    return make
