"""The biased HMM against a sum over all paths, and against hmmlearn."""

from itertools import product

import numpy as np
import pytest
from hmmlearn.hmm import CategoricalHMM
from support.stateless_agents import two_state_player

from nwb_explore.models.states.biased_hmm import BiasedExploreHMM, random_exploration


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
    true.likings_ = np.ones(3)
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


def test_likings_are_recovered_and_played():
    choices = two_state_player(np.random.default_rng(0), 5000, liking=(4, 2, 1), avoid=1)
    model = BiasedExploreHMM(3, tied=False, n_starts=1, tol=1e-3, random_state=0).fit(choices)
    model.fit_likings(choices)
    np.testing.assert_allclose(model.likings_ / model.likings_[2], (4, 2, 1), rtol=0.25)
    played, states = model.simulate(5000, random_state=0)
    assert (played[states == 2] == 0).mean() == pytest.approx(2 / 3, abs=0.1)


def test_random_exploration_switches_as_often_as_its_chain_implies():
    transitions = np.array([[0.8, 0.1, 0.1], [0.2, 0.8, 0], [0.2, 0, 0.8]])
    choices = random_exploration(transitions, 20_000, np.random.default_rng(0))
    # Half of the trials explore. A switch is a coin's toss, but for staying in exploit.
    assert (np.diff(choices) != 0).mean() == pytest.approx((1 - 0.5 * 0.8) / 2, abs=0.015)
