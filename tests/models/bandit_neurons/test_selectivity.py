"""The selectivity index, against plain means."""

import numpy as np
import pytest
from support.tuned_counts import tuned

from nwb_explore.models.bandit_neurons.selectivity import (
    preferred_arms,
    selectivity_index,
    trial_scores,
)
from nwb_explore.models.stats.folds import contiguous_folds


def test_selectivity_in_one_fold_is_the_plain_difference_of_means(rng):
    rates, choices = tuned(rng, 3)
    rates[:40, 0] = np.nan
    preferred = preferred_arms(rates, choices, 3)
    inside = choices[:, None] == preferred
    rate_in, rate_out = selectivity_index(rates[:, None], inside, np.zeros(150, int))
    for unit, rate in enumerate(rates.T):
        assert preferred[unit] == np.argmax([np.nanmean(rate[choices == arm]) for arm in range(3)])
        assert rate_in[0, unit] == pytest.approx(np.nanmean(rate[inside[:, unit]]))
        assert rate_out[0, unit] == pytest.approx(np.nanmean(rate[~inside[:, unit]]))


def test_a_rise_in_rate_at_every_arm_is_no_change_of_selectivity(rng):
    rates, choices = tuned(rng, 3)
    explore, folds = rng.random(150) < 0.3, contiguous_folds(150, 3)
    inside = choices[:, None] == preferred_arms(rates, choices, 3)
    scores = (
        trial_scores((rates + rise * explore[:, None])[:, None], inside, choices, explore, folds)
        for rise in (0, 5)
    )
    np.testing.assert_allclose(*scores, atol=1e-9)
