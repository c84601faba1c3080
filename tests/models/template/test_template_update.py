import numpy as np
import pytest

from nwb_explore.models.template.template_update import template_steps


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_steps_are_positive_in_the_direction_that_learning_predicts():
    steps = template_steps(
        np.array([6.2, 0.1, 0.4, 0.3]), np.array([1.0, 5.5, 1.0, 0.0]), np.array([1, -1, 1, 1])
    )
    np.testing.assert_allclose(steps.update, [2 * np.pi - 6.1, 0.3, -0.1, np.nan])
    np.testing.assert_allclose(steps.approach, steps.update)


def test_noise_alone_biases_the_update_but_not_the_approach(rng):
    steps = template_steps(rng.vonmises(0, 2, 20_000), rng.vonmises(0, 2, 20_000), np.ones(20_000))
    assert np.nanmean(steps.update) > 0.2
    assert abs(np.nanmean(steps.approach)) < 0.02
