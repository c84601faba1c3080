import numpy as np
import pytest

from nwb_explore.models.template import given_history


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_history_holds_nothing_of_the_present_or_later_colors(rng):
    colors, rewards = rng.uniform(0, 6, 40), rng.random(40)
    changed = np.r_[colors[:20], colors[20:] + 1]
    first, second = (given_history.choice_history(each, rewards) for each in (colors, changed))
    np.testing.assert_array_equal(first[:21], second[:21])
    assert (first[21] != second[21]).any()


def test_the_partial_correlation_is_that_of_each_halfs_residuals(rng):
    controls = rng.normal(size=(200, 12))
    variable = controls[:, :2] + rng.normal(size=(200, 2))
    readout = controls[:, :2] + 0.5 * variable + rng.normal(size=(200, 2))
    design = np.kron(np.eye(2), np.ones((100, 13))) * np.tile(np.c_[np.ones(200), controls], 2)
    x, y = (z - design @ np.linalg.lstsq(design, z)[0] for z in (variable, readout))
    found = given_history.partial_correlation(readout, variable, controls)
    assert found.estimate == pytest.approx(np.corrcoef(x.ravel(), y.ravel())[0, 1])
    assert found.p_value < 0.001


def test_a_variable_that_the_controls_explain_wholly_is_not_tested(rng):
    controls = rng.normal(size=(200, 12))
    found = given_history.partial_correlation(rng.normal(size=(200, 2)), controls[:, :2], controls)
    assert np.isnan(found).all()
