"""The biased HMM against a sum over all paths, and against hmmlearn."""

from itertools import product

import numpy as np
import pytest
from hmmlearn.hmm import CategoricalHMM

from nwb_explore.models.states.biased_hmm import BiasedExploreHMM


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
