import numpy as np
import pytest

from nwb_explore.models.stats.folds import contiguous_folds
from nwb_explore.models.template import tuning


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_curve_scores_equal_fitting_every_curve_in_every_fold(rng):
    curves, folds = rng.normal(size=(60, 7)) + 3, contiguous_folds(60, 4)
    activity = curves[:, [2, 5]] * [1, -0.2] + rng.normal(size=(60, 2))
    for y, found in zip(activity.T, tuning.CurveSearch(curves, folds).score(activity), strict=True):
        error = baseline = 0.0
        for test in folds == np.arange(4)[:, None]:
            x = max(curves.T, key=lambda x: abs(np.corrcoef(x[~test], y[~test])[0, 1]))
            error += ((y[test] - np.polyval(np.polyfit(x[~test], y[~test], 1), x[test])) ** 2).sum()
            baseline += ((y[test] - y[~test].mean()) ** 2).sum()
        assert found == pytest.approx(1 - error / baseline)


def test_the_search_recovers_a_tuning_curve(rng):
    angles = rng.uniform(0, 2 * np.pi, 500)
    curves = tuning.angle_curves(angles)
    fit = tuning.CurveSearch(curves, contiguous_folds(500, 5)).fit(2 + 3 * curves[:, [313]])
    assert (fit.candidate[0], fit.intercept[0], fit.slope[0]) == pytest.approx((313, 2, 3))
