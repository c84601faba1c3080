import numpy as np
import pytest
from scipy import stats

from nwb_explore.models.stats import circular


@pytest.fixture
def pair():
    rng = np.random.default_rng(0)
    first = rng.vonmises(1.0, 1.0, 60)
    return first, first + rng.vonmises(0.5, 2.0, 60)


def test_differences_take_the_short_way_across_the_seam():
    assert circular.circular_difference(0.1, 2 * np.pi - 0.1) == pytest.approx(0.2)
    assert circular.circular_difference(-3.0, 3.0) == pytest.approx(2 * np.pi - 6)
    assert circular.wrap(-1e-20) == 0


def test_mean_and_density_equal_scipy(pair):
    angles = np.r_[pair[0], np.nan]
    expected = stats.circmean(angles, np.pi, -np.pi, nan_policy="omit")
    assert circular.circular_mean(angles) == pytest.approx(expected)
    for kappa in (0.01, 2.5, 900.0):
        density = stats.vonmises.pdf(pair[0], kappa, loc=1.0)
        np.testing.assert_allclose(circular.von_mises(pair[0], 1.0, kappa), density, atol=1e-12)


def test_angles_that_cancel_have_no_mean():
    assert np.isnan(circular.circular_mean([0, np.pi]))
    assert np.isnan(circular.circular_mean([np.nan]))


def test_correlation_equals_the_sum_over_all_pairs(pair):
    a, b = (np.sin(x[:, None] - x) for x in pair)
    expected = (a * b).sum() / np.sqrt((a**2).sum() * (b**2).sum())
    with_gaps = np.r_[pair[0], np.nan, 1.0], np.r_[pair[1], 2.0, np.nan]
    assert circular.circular_correlation(*with_gaps) == pytest.approx(expected)


def test_centered_correlation_equals_its_definition(pair):
    a, b = (np.sin(x - stats.circmean(x)) for x in pair)
    assert circular.centered_correlation(*pair) == pytest.approx(a @ b / np.sqrt((a @ a) * (b @ b)))


def test_correlation_is_sound_for_evenly_spread_angles_and_nan_for_constant_ones():
    wheel = circular.circular_grid(50)
    assert circular.circular_correlation(wheel, wheel + 2) == pytest.approx(1)
    assert circular.circular_correlation(wheel, -wheel) == pytest.approx(-1)
    assert np.isnan(circular.circular_correlation(wheel, np.full(50, 0.3)))


def test_each_color_on_the_grid_falls_in_its_own_bin():
    wheel = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    assert circular.circular_bins(wheel, 100).tolist() == list(range(100))
    assert circular.circular_bins([-0.1, 2 * np.pi, np.nan], 3).tolist() == [2, 0, -1]
