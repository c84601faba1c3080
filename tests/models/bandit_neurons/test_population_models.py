"""The numerics behind the neural analyses, against peer libraries and plain loops."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.optimize import curve_fit
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.class_weight import compute_sample_weight

from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.models import ChoiceSubspace
from nwb_explore.models.bandit_neurons import autocorrelation as pairs
from nwb_explore.models.bandit_neurons.divergence import fit_divergence
from nwb_explore.models.bandit_neurons.matched_decoding import matched_samples
from nwb_explore.models.bandit_neurons.mixing import Condition, mixture_null, pseudo_trials
from nwb_explore.models.bandit_neurons.selectivity import (
    preferred_arms,
    selectivity_index,
    trial_scores,
)
from nwb_explore.models.decoders.newton import fit_multinomial, log_odds
from nwb_explore.models.states.bouts import locate
from nwb_explore.models.stats.effects import indicators, partial_effect, stretches
from nwb_explore.models.stats.folds import contiguous_folds


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def tuned(rng, n_arms, n_trials=150, n_units=6):
    shares = np.arange(1, n_arms + 1)
    choices = rng.choice(n_arms, n_trials, p=shares / shares.sum())
    return rng.poisson(rng.uniform(4, 8, (n_arms, n_units))[choices]).astype(float), choices


@pytest.mark.parametrize("n_arms", [2, 3, 5])
def test_batched_logistic_fits_equal_scikit_learn(rng, n_arms):
    rates, choices = tuned(rng, n_arms)
    designs = np.array([rates - 6, np.sqrt(rates) - 2.4])
    weights = rng.integers(0, 3, (2, len(choices))).astype(float)
    coefficients, converged = fit_multinomial(designs, choices, n_arms, weights, C=0.5)
    assert converged.all()
    for X, weight, ours in zip(designs, weights, log_odds(coefficients, designs), strict=True):
        peer = LogisticRegression(C=0.5, tol=1e-10, max_iter=5000).fit(X, choices, weight)
        log_p = peer.predict_log_proba(X)
        np.testing.assert_allclose(ours, log_p - log_p[:, :1], atol=1e-3)


@pytest.mark.parametrize("balanced", [True, False])
def test_axes_are_one_versus_rest_log_odds(rng, balanced):
    rates, choices = tuned(rng, 3)
    coordinates = ChoiceSubspace(balanced=balanced).fit(rates, choices).transform(rates)
    assert coordinates.shape == (150, 2)
    weights = compute_sample_weight("balanced" if balanced else None, choices)
    for arm in range(2):
        peer = make_pipeline(StandardScaler(), LogisticRegression(tol=1e-10))
        peer.fit(rates, choices == arm, logisticregression__sample_weight=weights)
        np.testing.assert_allclose(coordinates[:, arm], peer.decision_function(rates), atol=1e-3)


def test_unpenalized_axis_is_the_maximum_likelihood_fit(rng):
    rates, choices = tuned(rng, 2)
    model = clone(ChoiceSubspace(C=np.inf, balanced=False)).fit(rates, choices)
    peer = sm.Logit(choices == 0, sm.add_constant(rates)).fit(disp=False)
    np.testing.assert_allclose(np.r_[model.intercept_, model.coef_[0]], peer.params, atol=1e-3)
    np.testing.assert_allclose(model.predict_proba(rates)[:, 0], peer.predict(), atol=1e-4)


def test_scatter_is_the_ratio_of_mean_distances(rng):
    rates, choices = tuned(rng, 3)
    choices[[5, 149]] = -1
    model = ChoiceSubspace().fit(rates[:100], choices[:100])
    points, scatter = model.transform(rates), model.scatter(rates[100:], choices[100:])
    for trial in range(100, 149):
        distances = np.linalg.norm(points[:100] - points[trial], axis=1)
        same = choices[:100] == choices[trial]
        other = ~same & (choices[:100] >= 0)
        assert scatter[trial - 100] == pytest.approx(
            distances[same].mean() / distances[other].mean()
        )
    assert np.isnan(scatter[-1])


def test_silent_units_and_separable_choices_give_finite_axes():
    rates = np.c_[np.arange(20.0), np.zeros(20)]
    model = ChoiceSubspace(C=np.inf).fit(rates, np.arange(20) >= 10)
    assert np.isfinite(model.transform(rates)).all()
    assert model.coef_[0, 1] == 0
    assert model.predict(rates).tolist() == [0] * 10 + [1] * 10


def test_subspace_refuses_what_it_cannot_fit():
    with pytest.raises(InputError) as caught:
        ChoiceSubspace(2).fit([[1.0], [np.nan], [2.0]], [0, 1, 2])
    assert len(caught.value.faults) == 2
    with pytest.raises(UnsuitableError, match="2 arms"):
        ChoiceSubspace().fit([[1.0], [2.0]], [1, 1])


def test_partial_effect_is_least_squares_with_a_t_test_over_stretches(rng):
    x, covariates = rng.normal(size=200), indicators(rng.integers(3, size=200))
    y = 0.2 * x + covariates @ [1, 2, 3] + rng.normal(size=200)
    effect = partial_effect(np.r_[y, np.nan], np.r_[x, 0], np.vstack([covariates, [1, 0, 0]]))
    assert effect.estimate[0] == pytest.approx(sm.OLS(y, np.c_[x, covariates]).fit().params[0])
    products = sm.OLS(x, covariates).fit().resid * sm.OLS(y, covariates).fit().resid
    expected = stats.ttest_1samp(np.bincount(stretches(200), products), 0).pvalue
    assert effect.p_value[0] == pytest.approx(expected)


def test_partial_effect_invents_nothing_from_constants(rng):
    groups = np.arange(100) // 50
    assert np.isnan(partial_effect(rng.normal(size=100), groups, indicators(groups)).p_value[0])
    assert partial_effect(np.full(100, 0.3), groups).p_value[0] == 1


def test_divergence_fits_pick_and_recover_the_generating_curve(rng):
    times = np.arange(-0.3875, 0, 0.025)
    noise = rng.normal(0, 0.01, len(times))
    curves = {
        "linear": 1 + 2 * times,
        "exponential": 1 + 2 * np.exp(times / 0.1),
        "piecewise": 1 + 10 * np.maximum(times + 0.15, 0),
    }
    fits = {name: fit_divergence(times, curve + noise) for name, curve in curves.items()}
    assert [min(fit, key=lambda curve: curve.bic).model for fit in fits.values()] == list(curves)
    assert fits["piecewise"][2].change_time == pytest.approx(-0.15, abs=0.005)
    peer = curve_fit(
        lambda t, a, b, tau: a + b * np.exp(t / tau),
        times,
        curves["exponential"] + noise,
        (1, 2, 0.1),
    )[0]
    ours = fits["exponential"][1]
    np.testing.assert_allclose([ours.offset, ours.scale, ours.time_constant], peer, rtol=1e-4)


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


def test_matched_samples_share_arms_and_folds_and_repeat_no_trial(rng):
    choices, explore = rng.integers(3, size=200), rng.random(200) < 0.2
    folds = contiguous_folds(200, 5)
    for explored, exploited in matched_samples(choices, explore, folds, 3, rng):
        assert explore[explored].all() and not explore[exploited].any()
        assert (choices[explored] == choices[exploited]).all()
        assert (folds[explored] == folds[exploited]).all()
        assert len(set(exploited)) == len(exploited) == explore.sum()


def test_pseudo_trials_keep_or_halve_the_variance_of_real_trials(rng):
    first, second = rng.normal([[[0.0]], [[4.0]]], 1.0, (2, 4000, 1))
    for noise, variance in (("kept", 1.0), ("averaged", 0.5)):
        points = pseudo_trials(first, second, 4000, noise, rng)
        assert points.mean() == pytest.approx(2, abs=0.1)
        assert points.var() == pytest.approx(variance, rel=0.1)


def test_conditions_that_share_runs_share_their_errors(rng):
    cycles = np.repeat(np.arange(12), 40)
    arms, switches = cycles % 3, np.arange(480) % 4 == 0
    points = 4 * np.eye(3)[arms] + rng.normal(size=(12, 3))[cycles] + rng.normal(0, 0.3, (480, 3))
    there = Condition(switches, arms == 0, arms == 1, arms == 2)
    back = Condition(switches, arms == 1, arms == 0, arms == 2)
    draws = mixture_null(points, [there, back], cycles, "kept", 100, rng)
    assert np.corrcoef(draws.T)[0, 1] > 0.8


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


def test_positions_around_bouts_stop_at_a_new_block():
    explore = np.array([0, 1, 1, 0, 0, 0, 0, 1, 0], dtype=bool)
    bouts = locate(explore, np.arange(9) == 5)
    assert np.nan_to_num(bouts.within).tolist() == [0, 1, 2, 0, 0, 0, 0, 1, 0]
    assert np.nan_to_num(bouts.since).tolist() == [0, 0, 0, 1, 2, 0, 0, 0, 1]
    assert np.nan_to_num(bouts.until).tolist() == [1, 0, 0, 0, 0, 2, 1, 0, 0]
