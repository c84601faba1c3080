import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nwb_explore import InputError
from nwb_explore.models import bin_spikes

ticks = st.lists(st.integers(-200, 2000), max_size=60)


@given(
    st.lists(ticks, max_size=18),
    ticks,
    st.integers(-300, 300),
    st.integers(1, 40),
    st.integers(1, 12),
    st.sampled_from([0, 10**6, 10**12]),
)
def test_counts_equal_exact_integer_arithmetic(units, events, low, width, n_bins, origin):
    """Whole milliseconds put many spikes exactly on edges, where rounding must not decide."""
    counts = bin_spikes(
        [(np.array(unit) + origin) / 1000 for unit in units],
        (np.array(events) + origin) / 1000,
        window=(low / 1000, (low + width * n_bins) / 1000),
        bin_size=width / 1000,
    )
    expected = np.zeros((len(events), n_bins, len(units)), dtype=int)
    for u, unit in enumerate(units):
        for e, event in enumerate(events):
            for spike in unit:
                if 0 <= (step := (spike - event - low) // width) < n_bins:
                    expected[e, step, u] += 1
    np.testing.assert_array_equal(counts, expected)


def test_a_remainder_shorter_than_a_bin_is_not_counted():
    assert bin_spikes([[0.1, 0.95]], [0], (0, 1), 0.3).ravel().tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    "arguments",
    [
        ([[0]], [np.nan]),
        ([[np.nan]], [0]),
        ([0.1, 0.2], [0]),
        ([[0]], [0], (1, 0)),
        ([[0]], [0], (0, 1), 2),
        ([[0]], [0], (0, 1), 0),
    ],
)
def test_what_has_no_counts_is_refused(arguments):
    with pytest.raises(InputError):
        bin_spikes(*arguments)
