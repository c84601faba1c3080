import numpy as np
from sklearn.preprocessing import StandardScaler

from nwb_explore.models import Scaling


def test_it_equals_scikit_learn_on_trials_that_it_has_not_seen():
    train, test = np.random.default_rng(0).gamma(2, [1e-15, 1, 1e9], (2, 50, 3))
    expected = StandardScaler().fit(train).transform(test)
    np.testing.assert_allclose(Scaling.of(train).apply(test), expected)


def test_rounding_is_not_variation_but_a_large_offset_hides_none():
    rounded = [0.1 + 0.2, 0.3, 0.3]
    columns = np.column_stack([rounded, 1.7e9 + np.arange(3.0), np.subtract(rounded, 0.3)])
    assert Scaling.of(columns, size=0.3).varies.tolist() == [False, True, False]


def test_each_bin_can_be_scaled_on_its_own():
    rates = np.random.default_rng(0).normal(size=(4, 30, 2))
    expected = [StandardScaler().fit_transform(each) for each in rates]
    np.testing.assert_allclose(Scaling.of(rates, axis=1).apply(rates), expected)
