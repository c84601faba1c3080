"""Simulated sessions, which are costly to make."""

import pytest
from support.state_neurons import SMALL
from support.state_sessions import simulated_session


@pytest.fixture(scope="session")
def planted():
    """The simulator's defaults, labeled by the HMM."""
    return simulated_session()


@pytest.fixture(scope="session")
def small():
    return simulated_session(**SMALL)
