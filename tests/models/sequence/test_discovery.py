from itertools import combinations

import numpy as np
import pytest
from scipy import stats
from statsmodels.api import OLS

from nwb_explore.models.sequence import discovery
from nwb_explore.models.stats.bootstrap import bootstrap_weights
from nwb_explore.models.stats.effects import indicators

BLOCKS = np.repeat(np.arange(20), 6)
STEPS = np.tile([0, 1, 2], 40)
PROGRESS = np.tile(np.linspace(0, 1, 6), 20)


def test_the_trend_is_the_slope_of_a_fixed_effects_regression():
    values = np.random.default_rng(0).normal(size=120) + PROGRESS
    expected = OLS(values, np.c_[PROGRESS, indicators(BLOCKS * 3 + STEPS)]).fit().params[0]
    assert discovery.trend(values, PROGRESS, BLOCKS, STEPS).value == pytest.approx(expected)


def test_later_steps_being_easier_to_decode_is_no_trend():
    values = STEPS + np.random.default_rng(1).normal(0, 0.05, 120)
    assert stats.linregress(PROGRESS, values).slope > 1
    assert abs(discovery.trend(values, PROGRESS, BLOCKS, STEPS).value) < 0.05
    flat = discovery.adjusted(values, PROGRESS, BLOCKS, STEPS, np.ones((1, 120)))[0]
    assert abs(stats.linregress(PROGRESS, flat).slope) < 0.05


def test_block_errors_of_a_mean_are_those_of_a_t_test_on_block_means():
    rng = np.random.default_rng(2)
    values = rng.normal(size=120) + rng.normal(size=20)[BLOCKS]
    means = values.reshape(20, 6).mean(axis=1)
    (estimate,) = discovery.block_regression(values, np.ones((120, 1)), BLOCKS)
    assert estimate.p_value == pytest.approx(stats.ttest_1samp(means, 0).pvalue)
    weights = bootstrap_weights(BLOCKS, 4000, rng)
    (mean,), (error,) = discovery.weighted_means(values, np.ones((120, 1)), weights)
    assert mean == pytest.approx(values.mean())
    assert error == pytest.approx(stats.sem(means, ddof=0), rel=0.05)


def test_two_blocks_give_no_estimate():
    assert np.isnan(discovery.trend(PROGRESS[:12], PROGRESS[:12], BLOCKS[:12], STEPS[:12])).all()


def test_a_ramp_is_gradual_and_jumps_that_average_to_it_are_not():
    rng = np.random.default_rng(3)
    jumps = (rng.random(20)[BLOCKS] < PROGRESS) * 1.0
    assert discovery.gradualness(jumps, 1 - jumps, BLOCKS).value == 0
    ramp = PROGRESS + rng.normal(0, 0.1, 120)
    found = discovery.gradualness(ramp, 1 - ramp, BLOCKS)
    pairs = [a * (1 - b) for row in ramp.reshape(20, 6) for a, b in combinations(row, 2)]
    by_block = np.reshape(pairs, (20, -1)).mean(axis=1)
    assert found.value == pytest.approx(by_block.mean())
    expected = stats.ttest_1samp(by_block, 0, alternative="greater").pvalue
    assert found.p_value == pytest.approx(expected, rel=1e-6, abs=0)
