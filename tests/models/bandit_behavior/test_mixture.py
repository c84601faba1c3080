"""Mixtures of run lengths."""

import numpy as np
import pytest
from scipy import optimize, stats

from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.models.bandit_behavior.mixture import GeometricMixture


def recording(rng, n_trials=1000):
    """Run lengths that fill a recording; the last is cut short."""
    lengths = rng.geometric(1 / rng.choice([1.6, 17.2], n_trials, p=[0.7, 0.3]))
    return np.diff(np.unique(np.minimum(np.r_[0, lengths.cumsum()], n_trials)))


def test_time_constants_are_recovered_from_28_recordings():
    rng = np.random.default_rng(0)
    runs = [recording(rng) for _ in range(28)]
    censored = np.concatenate([np.arange(len(r)) == len(r) - 1 for r in runs])
    fits = [GeometricMixture(k).fit(np.concatenate(runs), censored=censored) for k in (1, 2, 3)]
    assert np.argmin([fit.bic_ for fit in fits]) == 1
    np.testing.assert_allclose(fits[1].time_constants_, [1.6, 17.2], rtol=0.15)


def test_em_finds_the_maximum_of_the_censored_likelihood():
    lengths = recording(np.random.default_rng(1))
    censored = np.arange(len(lengths)) % 7 == 0

    def cost(x):
        parts = [
            np.where(censored, stats.geom.sf(lengths - 1, p), stats.geom.pmf(lengths, p))
            for p in x[1:]
        ]
        return -np.log(x[0] * parts[0] + (1 - x[0]) * parts[1]).sum()

    direct = optimize.minimize(cost, [0.5, 0.5, 0.1], bounds=[(0.01, 0.99)] * 3)
    model = GeometricMixture().fit(lengths, censored=censored)
    assert model.log_likelihood_ == pytest.approx(-direct.fun, abs=1e-4)
    assert model.score(lengths, censored=censored) == pytest.approx(model.log_likelihood_)
    assert model.predict([1, 40]).tolist() == [0, 1]
    mean = model.weights_ @ model.time_constants_
    assert model.simulate(50_000, random_state=0).mean() == pytest.approx(mean, rel=0.05)


def test_someone_who_always_switches_is_flagged_at_the_bound():
    model = GeometricMixture().fit(np.ones(50))
    assert model.at_bound_
    assert model.log_likelihood_ == pytest.approx(0, abs=1e-6)


def test_a_mixture_refuses_what_is_not_a_run():
    with pytest.raises(InputError, match="whole number"):
        GeometricMixture().fit([1, 0, 2.5])
    with pytest.raises(UnsuitableError):
        GeometricMixture().fit([300], censored=[True])
