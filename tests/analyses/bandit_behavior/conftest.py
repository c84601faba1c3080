"""Fixtures of the analyses of a bandit's choices."""

import numpy as np
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(0)
