import numpy as np
import pytest
from sklearn.linear_model import LinearRegression, Ridge

from nwb_explore.models.decoders import circular_decoder
from nwb_explore.models.population import split_half
from nwb_explore.models.stats.bootstrap import bootstrap_weights
from nwb_explore.models.stats.circular import circular_bins, circular_distance
from nwb_explore.models.stats.folds import Halves, contiguous_folds
from nwb_explore.models.template import tuning
from nwb_explore.models.template.template_update import template_steps


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("split", ["contiguous", "random"])
def test_half_weights_equal_scikit_learn_on_disjoint_halves(rng, split):
    design, activity = rng.normal(size=(83, 2)) * [1e-3, 1e3] + 5, rng.normal(size=(83, 3, 4))
    design[7, 0] = np.nan
    halves = Halves.of(np.arange(83) != 3, 4, split, rng)
    codes = split_half.HalfRegression(design, halves).codes(activity)
    for index, members in enumerate(halves.members):
        sides = members[:, halves.segments] & (halves.segments >= 0)
        assert not (sides[0] & sides[1]).any()
        assert sides.sum() == 82
        for half, rows in enumerate(sides & (np.arange(83) != 7)):
            expected = LinearRegression(tol=1e-12).fit(design[rows], activity[rows, 1]).coef_.T
            np.testing.assert_allclose(codes[:, index, half, 1], expected, rtol=1e-6)


def test_a_regressor_that_is_constant_in_a_half_has_no_weight_there(rng):
    design = np.column_stack([np.arange(80) < 10, rng.normal(size=80)])
    halves = Halves.of(np.ones(80, dtype=bool), 4, "contiguous", rng)
    regression = split_half.HalfRegression(design, halves)
    rare, common = regression.codes(rng.normal(size=(80, 1, 5)))
    assert regression.determined.tolist() == [False, True]
    assert np.isnan(split_half.reliability(rare)).all()
    assert np.isfinite(split_half.reliability(common)).all()


def test_a_resample_equals_repeating_the_units(rng):
    code = rng.normal(size=(3, 2, 1, 9))
    resamples = bootstrap_weights(range(9), 4, rng)
    for counts, found in zip(resamples, split_half.reliability(code, resamples), strict=True):
        drawn = np.repeat(code[:, :, 0], counts.astype(int), axis=-1)
        assert found[0] == pytest.approx(np.mean([np.corrcoef(pair)[0, 1] for pair in drawn]))


def test_disattenuation_recovers_the_true_correlation_of_noisy_codes(rng):
    truth = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 3000).T
    design = rng.normal(size=(200, 2))
    activity = (design @ truth + 12 * rng.normal(size=(200, 3000)))[:, None]
    halves = Halves.of(np.ones(200, dtype=bool), 5, "contiguous", rng)
    x, y = split_half.HalfRegression(design, halves).codes(activity)
    raw = split_half.alignment(x, y)
    corrected = split_half.disattenuate(raw, split_half.reliability(x), split_half.reliability(y))
    assert raw.item() < 0.35
    assert corrected.item() == pytest.approx(0.6, abs=0.08)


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


def test_ridge_decoder_equals_scikit_learn(rng):
    angles = rng.vonmises(0, 1, 120)
    activity = np.cos(angles[:, None] - np.arange(6)) + rng.normal(size=(120, 6))
    arcs = circular_bins(angles, 3)
    peer = Ridge(alpha=6).fit(
        activity / activity.std(axis=0),
        np.column_stack([np.sin(angles), np.cos(angles)]),
        sample_weight=40 / np.bincount(arcs)[arcs],
    )
    expected = np.arctan2(*peer.predict(activity / activity.std(axis=0)).T)
    found = circular_decoder.apply_weights(
        activity, circular_decoder.ridge_weights(activity, angles)
    )
    assert circular_distance(found, expected).max() < 1e-9


def test_network_decoder_reads_unseen_trials(rng):
    angles = rng.uniform(0, 2 * np.pi, 400)
    activity = 10 + 2 * np.cos(angles[:, None] - np.arange(12)) + rng.normal(size=(400, 12))
    layers = circular_decoder.network_weights(activity[:300], angles[:300], rng)
    decoded = circular_decoder.apply_network(activity[300:], layers)
    assert circular_distance(decoded, angles[300:]).mean() < 0.4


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
