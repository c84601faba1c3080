import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from nwb_explore.models.maze.choice_trace import log_ratios, rule_margin
from nwb_explore.models.maze.matched_null import Group, MatchedNull

BINS, N_TRIALS = np.arange(30), 120
RIVALS = {
    "weaker": lambda rng: 0.4 * (BINS >= 2),
    "later": lambda rng: rng.integers(2, 18, (N_TRIALS, 1)) <= BINS,
    "slower": lambda rng: (BINS / rng.uniform(10, 40, (N_TRIALS, 1))).clip(0, 1),
    "fading": lambda rng: (BINS >= 2) & (rng.integers(12, 30, (N_TRIALS, 1)) > BINS),
    "wrong throughout": lambda rng: rng.choice([-0.5, 1], (N_TRIALS, 1)) * (BINS >= 2),
}


def group(plans, rng):
    labels = np.arange(N_TRIALS) % 2
    raw = plans * (2.0 * labels[:, None] - 1) + rng.normal(size=(N_TRIALS, len(BINS)))
    traces = gaussian_filter1d(raw, 2, axis=1)
    traces[rng.integers(20, 34, (N_TRIALS, 1)) <= BINS] = np.nan
    return Group(traces, labels)


def verdict(plans, seed, usual=lambda rng: BINS >= 2):
    """The test of these plans, and the share of them that meets the rule."""
    rng = np.random.default_rng(seed)
    forced, free = group(usual(rng), rng), group(plans(rng), rng)
    sides = [forced.traces[forced.labels == side] for side in (0, 1)]
    gaussians = np.array([[of(own, axis=0) for own in sides] for of in (np.nanmean, np.nanstd)])
    margins = rule_margin(free.traces[:, 4:], log_ratios(free.traces, gaussians)[:, 4:])
    test = MatchedNull.of(forced, gaussians, 4, 10.0).test(free, forced, 39, rng)
    return test, (margins >= np.log(10)).mean()


def reversing(rng):
    return np.where((rng.random((N_TRIALS, 1)) < 0.2) & (BINS < 13), -1, 1) * (BINS >= 2)


@pytest.mark.parametrize("rival", RIVALS)
def test_steady_plans_that_often_meet_the_rule_are_expected_to(rival):
    tests, rates = zip(*(verdict(RIVALS[rival], seed) for seed in range(8)), strict=True)
    assert np.mean(rates) > 0.12
    assert 0.9 < np.mean([test.matched_rate for test in tests]) / np.mean(rates) < 2
    assert sum(test.p_value <= 0.05 for test in tests) <= 1


def test_reversals_are_found_unless_the_control_has_as_many():
    assert verdict(reversing, 0)[0].p_value == 1 / 40
    assert verdict(reversing, 0, usual=reversing)[0].p_value > 0.05
