from itertools import count

import pytest

import nwb_explore as nx
from nwb_explore.converters import convert


@pytest.fixture
def opened(tmp_path):
    """Convert a simulated lab, which a test may have edited, and open it."""
    sessions, numbers = [], count()

    def open_lab(lab):
        folder = tmp_path / str(next(numbers))
        convert(lab.write(folder), folder / "day.nwb")
        sessions.append(nx.open_session(folder / "day.nwb"))
        return sessions[-1]

    yield open_lab
    for session in sessions:
        session.close()
