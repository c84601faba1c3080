"""Each trial's place among the bouts of exploration."""

import numpy as np

from nwb_explore.models.states.bouts import locate


def test_positions_around_bouts_stop_at_a_new_block():
    explore = np.array([0, 1, 1, 0, 0, 0, 0, 1, 0], dtype=bool)
    bouts = locate(explore, np.arange(9) == 5)
    assert np.nan_to_num(bouts.within).tolist() == [0, 1, 2, 0, 0, 0, 0, 1, 0]
    assert np.nan_to_num(bouts.since).tolist() == [0, 0, 0, 1, 2, 0, 0, 0, 1]
    assert np.nan_to_num(bouts.until).tolist() == [1, 0, 0, 0, 0, 2, 1, 0, 0]
