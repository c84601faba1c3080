"""Correlations across trials, against a loop over pairs and against pandas."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.tuned_counts import tuned

from nwb_explore.models.bandit_neurons import autocorrelation as pairs


def test_autocorrelation_equals_a_loop_over_pairs(rng):
    counts, choices = tuned(rng, 3, n_units=2)
    choices[[7, 60]], counts[100:, 1] = -1, np.nan
    explore = (rng.random(150) < 0.2) & (choices >= 0)
    exploit = ~explore & (choices >= 0)
    z = np.full_like(counts, np.nan)
    for arm in range(3):
        z[choices == arm] = stats.zscore(counts[choices == arm], nan_policy="omit")
    means, n_pairs = pairs.correlations(
        *pairs.pair_products(pairs.residual_counts(counts, choices), 5),
        pairs.pair_kinds(exploit, explore, 5),
    )
    for lag in range(2, 6):
        for kind, separated in enumerate((True, False)):
            products = [
                z[t] * z[t + lag]
                for t in range(150 - lag)
                if exploit[t] and exploit[t + lag] and explore[t : t + lag].any() == separated
            ]
            assert n_pairs[kind, lag - 2] == len(products)
            assert means[kind, lag - 2] == pytest.approx(np.nanmean(products))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_lags_are_corrected_by_the_largest_z_score_among_those_known(rng):
    both = rng.normal(size=(40, 5)) * [1, 2, 3, 0, 1]
    both[1:20, 1], both[:, 4] = np.nan, np.nan
    table = pd.DataFrame(both)
    z = ((table - table.mean()) / table.std()).abs()
    expected = [(1 + (z[1:].max(axis=1) >= z[lag][0]).sum()) / 40 for lag in range(3)]
    np.testing.assert_allclose(pairs.corrected_p(both[0], both[1:]), [*expected, np.nan, np.nan])
