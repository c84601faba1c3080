"""Removing the memory of past choices from activity."""

import numpy as np
import pytest

from nwb_explore.models.bandit_neurons.history import HistoryControl, least_certain, past_regressors
from nwb_explore.models.bandit_neurons.subspace import landmark_distances, mean_distances
from nwb_explore.models.states.bouts import locate
from nwb_explore.models.stats.effects import Effect
from nwb_explore.models.stats.folds import contiguous_folds
from nwb_explore.simulate.bandit import simulate


@pytest.fixture(scope="module")
def control():
    lab = simulate(n_trials=600, n_units=0)
    choices, explore = lab.truth["choice"].to_numpy(), (lab.truth["state"] == "explore").to_numpy()
    past = past_regressors(choices, lab.tables["trials.csv"]["rewarded"].to_numpy(float))
    since = locate(explore, np.arange(600) == 0).since
    return HistoryControl(past, choices, explore, since, contiguous_folds(600, 5))


@pytest.mark.parametrize("decay", [0.3, 0.5, 0.6, 0.7, 0.8, 0.9])
def test_memory_of_any_decay_goes_and_a_weaker_code_stays(control, decay):
    chosen, memory = np.eye(3)[control.arms] - 1 / 3, np.zeros((600, 3))
    for trial in range(1, 600):
        memory[trial] = decay * memory[trial - 1] + (1 - decay) * chosen[trial - 1]

    def effect(points):
        return control.effect((points * chosen).sum(axis=2) * 1.5).estimate.item()

    weaker = chosen * np.where(control.explore, 0.6, 1.0)[:, None]
    assert effect(np.tile(chosen + memory, (31, 1, 1))) < -0.3
    assert effect(control.remove(chosen + memory)) == pytest.approx(0, abs=0.02)
    assert effect(control.remove(weaker + memory)) == pytest.approx(-0.4, abs=0.02)


def test_the_past_holds_nothing_of_the_present_and_ignores_the_rewards_scale():
    choices, rewards = np.array([0, 1, 1, 2, 0]), np.array([1.0, 0, np.nan, 1, 0])
    past = past_regressors(choices, rewards)
    np.testing.assert_array_equal(past, past_regressors(np.r_[choices[:-1], 1], rewards))
    np.testing.assert_allclose(past, past_regressors(choices, 100 * rewards - 7))


def test_an_effect_must_hold_with_one_sign_on_both_scales():
    def p_value(*pairs):
        effects = (Effect(*np.array([[estimate], [1.0], [p]])) for estimate, p in pairs)
        return least_certain(effects).p_value.item()

    assert p_value((3, 0.001), (2, 0.04)) == 0.04
    assert p_value((3, 0.001), (-3, 0.001)) == 1
    assert np.isnan(p_value((3, 0.001), (np.nan, np.nan)))


def test_with_few_trials_every_one_of_another_fold_is_a_landmark():
    rng, folds = np.random.default_rng(0), contiguous_folds(90, 3)
    points, choices, test = rng.normal(size=(90, 2)), rng.integers(3, size=90), folds == 1
    expected = mean_distances(points[test], choices[test], points[~test], choices[~test])
    found = np.array(landmark_distances(points[None], choices, folds))
    np.testing.assert_allclose(found[:, 0, test], expected)
