import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nwb_explore.models.spikes.intervals import bins_touching, bins_within


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(1, 10)), max_size=8))
def test_observed_bins_equal_a_check_of_every_tick(spans):
    covered = np.zeros(60, dtype=bool)
    for start, length in spans:
        covered[start : start + length] = True
    intervals = np.array([(a / 10, (a + n) / 10) for a, n in spans]).reshape(-1, 2)
    events, edges = np.arange(50) / 10, np.array([0, 0.3, 0.6])
    bins = np.array([covered[event : event + 6].reshape(2, 3) for event in range(50)])
    np.testing.assert_array_equal(bins_within(intervals, events, edges), bins.all(axis=2))
    np.testing.assert_array_equal(bins_touching(intervals, events, edges), bins.any(axis=2))
