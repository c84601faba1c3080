"""Mixtures of run lengths, the order of runs, and the biased HMM."""

from itertools import product

import numpy as np
import pytest
from hmmlearn.hmm import CategoricalHMM
from scipy import optimize, stats
from sklearn.metrics import mutual_info_score

from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.models.bandit_behavior.explore_information import (
    explore_counts,
    mutual_information,
    redrawn_counts,
)
from nwb_explore.models.bandit_behavior.mixture import GeometricMixture
from nwb_explore.models.bandit_behavior.switching import (
    choice_history,
    choice_runs,
    switches,
    win_threshold,
)
from nwb_explore.models.states.biased_hmm import BiasedExploreHMM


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


def test_runs_pass_over_misses_and_stop_at_restarts():
    choices = np.array([-1, 0, 0, -1, 0, 1, 1, 1, 2, -1])
    restarts = np.isin(np.arange(10), [0, 7])
    first, lengths, cut = choice_runs(choices, restarts)
    assert (first.tolist(), lengths.tolist()) == ([1, 5, 7, 8], [3, 2, 1, 1])
    assert cut.tolist() == [False, True, False, True]
    trials, before, switched = switches(choices, restarts)
    assert (trials.tolist(), before.tolist()) == ([2, 4, 5, 6, 8], [1, 2, 4, 5, 7])
    assert switched.tolist() == [False, False, True, False, True]


def test_choice_history_looks_only_backwards():
    history = choice_history(np.array([0, 0, -1, 1, 0]), np.arange(5) == 0, 0.9)
    np.testing.assert_array_equal(history["switch"], [0, 0, np.nan, 1, 1])
    np.testing.assert_array_equal(history["run_length"], [0, 1, np.nan, 0, 0])
    np.testing.assert_allclose(history["propensity"], [0, 0.1, np.nan, 0, 0.19 * 0.9])


@pytest.mark.parametrize(
    ("rewards", "wins"),
    [
        ([0, 1, 1], 2),
        ([-1, 1, np.nan], 1),
        ([-5, -2], 1),
        ([1, 1], 2),
        ([0, 0], 0),
        ([9, 20, 91], 1),
    ],
)
def test_wins_are_found_on_any_scale(rewards, wins):
    rewards = np.array(rewards, dtype=float)
    assert (rewards > win_threshold(rewards)).sum() == wins


def test_the_biased_hmm_sums_over_every_path():
    choices = np.array([0, 0, 0, 1, 2, 2])
    model, total = BiasedExploreHMM(3, max_iter=2, random_state=0).fit(choices), 0.0
    for path in product(range(6), repeat=len(choices)):
        chance = (path[0] < 3) / 3
        for state, choice in zip(path, choices, strict=True):
            chance *= (choice != state) / 2 if state < 3 else choice == state - 3
        if chance:
            total += chance * model.transition_matrix_[path[:-1], path[1:]].prod()
    assert model.log_likelihood_ == pytest.approx(np.log(total))


def test_the_biased_hmm_recovers_its_transitions_and_agrees_with_hmmlearn():
    true, eye = BiasedExploreHMM(3), np.eye(3)
    true.transition_matrix_ = np.block([[0.7 * eye, np.full((3, 3), 0.1)], [0.1 * eye, 0.9 * eye]])
    choices, states = true.simulate(5000, random_state=0)
    assert (choices != states)[states < 3].all()
    tied = BiasedExploreHMM(3, n_starts=2, random_state=0).fit(choices)
    np.testing.assert_allclose(tied.transition_matrix_, true.transition_matrix_, atol=0.03)
    free = BiasedExploreHMM(3, tied=False, n_starts=1, random_state=0).fit(choices)
    peer = CategoricalHMM(6, n_features=3, params="t", init_params="", n_iter=500, tol=1e-7)
    peer.startprob_, peer.transmat_ = np.repeat([1 / 3, 0], 3), true.transition_matrix_
    peer.emissionprob_ = np.r_[(1 - eye) / 2, eye]
    expected = peer.fit(choices[:, None]).score(choices[:, None])
    assert free.log_likelihood_ == pytest.approx(expected, abs=1e-3)


def test_mutual_information_agrees_with_scikit_learn():
    choices = np.array([2, 0, 0, 1, -1, 2, 1, 1, 0, 0, 2, 2, 1])
    states = np.array([0, 1, 1, 0, -1, 0, 2, 2, 0, 0, 3, 3, 0])
    expected = mutual_info_score([0, 0, 1, 1, 2], [1, 2, 0, 0, 1]) / np.log(2)
    assert mutual_information(explore_counts(choices, states, 3)) == pytest.approx(expected)


def test_redrawn_choices_carry_the_information_that_theory_gives():
    counts, rng = np.full((3, 3), 5000), np.random.default_rng(0)
    for biased, bits in ((False, 0), (True, np.log2(3 / 2))):
        drawn = mutual_information(redrawn_counts(counts, 20, rng, biased=biased))
        assert drawn.mean() == pytest.approx(bits, abs=1e-3)
