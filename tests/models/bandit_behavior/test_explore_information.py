"""What the last exploited arm tells about explore choices."""

import numpy as np
import pytest
from sklearn.metrics import mutual_info_score
from support.bandit_agents import explorer

from nwb_explore.models import ExploreExploitHMM
from nwb_explore.models.bandit_behavior.explore_information import (
    causal_explore,
    explore_counts,
    mutual_information,
    redrawn_counts,
)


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


def test_causal_labels_are_the_posterior_of_each_prefix():
    choices = explorer(np.random.default_rng(0), False, 60)
    model = ExploreExploitHMM(3, random_state=0).fit(choices)
    expected = [model.predict_proba(choices[: t + 1])[-1, 0] for t in range(60)]
    np.testing.assert_allclose(causal_explore(choices, model.transition_matrix_), expected)
