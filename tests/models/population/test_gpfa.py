import numpy as np
import pytest
from scipy.linalg import subspace_angles
from scipy.stats import multivariate_normal
from support.yu_reach import rasters, root_counts

from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.models.population import _gpfa_inference, _gpfa_learning
from nwb_explore.models.population.gpfa import GPFA, held_out_log_likelihoods

LENGTHS = [1, 9, 30, 8, 17, 30, 2, 16]


def planted(n_units=7, timescales=(0.3, 0.1, 0.04), gain=1.0, seed=0):
    rng = np.random.default_rng(seed)
    loadings = gain * rng.normal(size=(n_units, len(timescales)))
    noise = rng.uniform(0.3, 1, n_units)
    return GPFA.from_parameters(loadings, rng.normal(size=n_units), noise, timescales)


def dense(model, y):
    """Condition one big Gaussian, with no shortcut."""
    n, p = len(y), len(model.timescales_)
    lags = model.bin_size * np.subtract.outer(np.arange(n), np.arange(n))
    prior = sum(
        np.kron(0.999 * np.exp(-(lags**2) / (2 * tau**2)) + 0.001 * np.eye(n), np.diag(unit))
        for tau, unit in zip(model.timescales_, np.eye(p), strict=True)
    )
    C = np.kron(np.eye(n), model.loadings_)
    covariance = C @ prior @ C.T + np.diag(np.tile(model.noise_variance_, n))
    centered = (y - model.mean_).ravel()
    latents = prior @ C.T @ np.linalg.solve(covariance, centered)
    return latents.reshape(n, p), multivariate_normal(cov=covariance).logpdf(centered)


@pytest.mark.parametrize("gain", [0.01, 1, 30])
def test_latents_and_likelihood_equal_a_dense_gaussian(gain):
    model = planted(gain=gain)
    trials = model.simulate(LENGTHS)[0]
    latents, likelihoods = zip(*(dense(model, y) for y in trials), strict=True)
    found = model.transform(trials, orthonormal=False)
    np.testing.assert_allclose(np.vstack(found), np.vstack(latents), rtol=0, atol=1e-8)
    assert model.score(trials) == pytest.approx(sum(likelihoods), rel=0, abs=1e-8)


def test_latents_and_likelihood_equal_elephants():
    core = pytest.importorskip("elephant.gpfa.gpfa_core")
    model = planted()
    trials = model.simulate(LENGTHS[1:])[0]
    theirs, likelihood = core.exact_inference_with_ll(
        np.array([(len(y), y.T) for y in trials], dtype=[("T", int), ("y", object)]),
        {
            "C": model.loadings_,
            "d": model.mean_,
            "R": np.diag(model.noise_variance_),
            "gamma": (0.02 / model.timescales_) ** 2,
            "eps": np.full(3, 1e-3),
            "covType": "rbf",
            "notes": {"RforceDiagonal": True},
        },
    )
    ours = np.vstack(model.transform(trials, orthonormal=False))
    np.testing.assert_allclose(ours, np.hstack(theirs["latent_variable"]).T, rtol=0, atol=1e-8)
    assert model.score(trials) == pytest.approx(likelihood, rel=0, abs=1e-8)


def test_causal_latents_are_those_of_the_trial_so_far():
    model = planted()
    trials = model.simulate([19, 5])[0]
    causal = model.transform(trials, orthonormal=False, causal=True)[0]
    expected = [dense(model, trials[0][: t + 1])[0][-1] for t in range(19)]
    np.testing.assert_allclose(causal, expected, rtol=0, atol=1e-8)


def test_batching_and_empty_trials_change_nothing(monkeypatch):
    model = planted()
    trials = model.simulate(LENGTHS)[0]
    latents, likelihood = model.transform(trials), model.score(trials)
    monkeypatch.setattr(_gpfa_inference, "_BINS_PER_BATCH", 40)
    trials.append(np.empty((0, 7)))
    np.testing.assert_allclose(np.vstack(model.transform(trials)), np.vstack(latents), atol=1e-10)
    assert model.score(trials) == pytest.approx(likelihood, abs=1e-9)


def test_orthonormal_latents_keep_the_denoised_activity():
    model = planted()
    trials = model.simulate([12])[0]
    basis = model.orthonormal_loadings_
    np.testing.assert_allclose(basis.T @ basis, np.eye(3), atol=1e-12)
    raw = model.transform(trials, orthonormal=False)[0]
    np.testing.assert_allclose(model.transform(trials)[0] @ basis.T, raw @ model.loadings_.T)


def test_the_fit_is_a_maximum_of_the_dense_likelihood():
    trials = planted(5, (0.2, 0.05)).simulate(LENGTHS * 2)[0]
    model = GPFA(2, tol=1e-12).fit(trials)
    fitted = [model.loadings_, model.mean_, model.noise_variance_, model.timescales_]
    assert model.log_likelihood_ == pytest.approx(sum(dense(model, y)[1] for y in trials))
    rng = np.random.default_rng(1)
    for which in range(4):
        nudge = 1e-3 * rng.normal(size=fitted[which].shape)
        for sign in (1, -1):
            moved = [v * (1 + sign * nudge) if i == which else v for i, v in enumerate(fitted)]
            assert GPFA.from_parameters(*moved).score(trials) < model.log_likelihood_


def test_plain_em_steps_raise_the_likelihood(monkeypatch):
    monkeypatch.setattr(_gpfa_learning.LikelihoodAscent, "_accelerated_step", lambda *_: None)
    model = GPFA(3, max_iter=15, tol=0).fit(planted().simulate(LENGTHS * 4)[0])
    assert (np.diff(model.log_likelihoods_) > 0).all()
    assert (model.n_iter_, model.converged_) == (15, False)


def test_timescales_and_subspace_are_recovered_and_the_likelihood_never_falls():
    truth = planted(20)
    trials = truth.simulate(np.random.default_rng(0).integers(20, 60, 150))[0]
    model = GPFA(3, n_starts=2).fit(trials)
    assert model.converged_
    assert (np.diff(model.log_likelihoods_) >= 0).all()
    assert model.log_likelihood_ > truth.score(trials)
    np.testing.assert_allclose(model.timescales_, truth.timescales_, rtol=0.05)
    assert subspace_angles(model.loadings_, truth.loadings_).max() < 0.05


def test_long_trials_are_learned_in_pieces_but_scored_whole():
    truth = planted(5, (0.1,))
    trials = truth.simulate([130, 90])[0]
    model = GPFA(1, max_bins=25).fit(trials)
    assert model.log_likelihood_ == pytest.approx(sum(dense(model, y)[1] for y in trials))
    assert model.timescales_[0] == pytest.approx(0.1, rel=0.2)


def test_cross_validation_finds_the_planted_dimensionality():
    trials = planted(12).simulate([25] * 45)[0]
    assert held_out_log_likelihoods(GPFA(), trials, [1, 2, 3, 6], 3).sum(axis=1).argmax() == 2


def test_a_constant_unit_is_left_out_and_a_duplicate_meets_the_noise_floor():
    trials = planted().simulate([20] * 20)[0]
    with pytest.warns(UserWarning, match="columns 7"):
        model = GPFA(3).fit([np.c_[y, np.zeros(20)] for y in trials])
    assert model.log_likelihood_ == pytest.approx(GPFA(3).fit(trials).log_likelihood_)
    doubled = GPFA(4).fit([np.c_[y, y[:, 2]] for y in trials])
    assert np.flatnonzero(doubled.noise_at_bound_).tolist() == [2, 7]


@pytest.mark.parametrize(
    ("model", "trials", "error", "words"),
    [
        (GPFA(2), [], InputError, "no bins"),
        (GPFA(2), [np.ones((4, 3)), np.ones((3, 4))], InputError, "same units"),
        (GPFA(2), [np.full((4, 3), np.nan)], InputError, "NaN"),
        (GPFA(0, bin_size=0), [np.eye(4)], InputError, "(?s)n_latents.*bin_size"),
        (GPFA(4), [np.eye(4)] * 3, UnsuitableError, "Lower n_latents"),
    ],
)
def test_bad_input_is_named(model, trials, error, words):
    with pytest.raises(error, match=words):
        model.fit(trials)


def test_held_out_likelihood_of_real_reaches_is_no_worse_than_elephants(data):
    trials = [root_counts(raster) for raster in rasters(data)[0]]
    assert GPFA(8).fit(trials[::2]).score(trials[1::2]) >= -75215.8
