"""Fixtures of the analyses of continuous signals."""

import pytest

from nwb_explore.simulate import gaussian_bandit


@pytest.fixture(scope="session")
def lab():
    return gaussian_bandit.simulate(seed=0)
