"""What holds for every learning model."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from support.gaussian_games import FILTER, messy, play

from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.models.learners.delta_rule import DeltaRule
from nwb_explore.models.learners.history import ChoiceHistory
from nwb_explore.models.learners.kalman import KalmanBandit


@pytest.mark.parametrize(
    ("model", "theta"),
    [
        (KalmanBandit(rule="bonus", perseveration=True), [*FILTER.values(), 0.8, 6.0]),
        (KalmanBandit(perseveration=True), [*FILTER.values(), -3.0]),
        (DeltaRule(initial_value=40), [0.3]),
        (DeltaRule(explore_rate=True), [0.3, 0.8]),
    ],
)
def test_gradients_match_finite_differences(model, theta):
    choices, rewards, blocks = map(list, zip(messy(1), messy(2), strict=True))
    exploring = [np.arange(90) % 4 == 0] * 2 if len(theta) == 2 else None
    objective = model._objective(ChoiceHistory.check(choices, rewards, blocks, exploring, 4))
    point = np.array([*theta, 0.07, 0.12])
    sides = [
        approx_fprime(point, lambda x: objective(x)[0], step * point) for step in (1e-5, -1e-5)
    ]
    np.testing.assert_allclose(objective(point)[1], np.mean(sides, axis=0), rtol=1e-6)


@pytest.mark.parametrize(("scale", "shift"), [(0.01, 0), (1, -200), (3e4, 1e6), (1e-6, 0)])
def test_the_fit_does_not_depend_on_the_unit_of_reward(scale, shift):
    choices, rewards = play()
    for plain, moved in (
        (KalmanBandit(), KalmanBandit()),
        (DeltaRule(initial_value=50), DeltaRule(initial_value=50 * scale + shift)),
    ):
        expected = plain.fit(choices, rewards).log_likelihood_
        found = moved.fit(choices, rewards * scale + shift).log_likelihood_
        assert found == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("rule", ["softmax", "epsilon-greedy"])
@pytest.mark.parametrize("kind", [DeltaRule, KalmanBandit])
@pytest.mark.parametrize("rewards", [np.ones(40), np.zeros(40), np.arange(40) % 2 - 5.0, [1.0]])
def test_someone_who_never_switches_gets_finite_numbers(kind, rule, rewards):
    model = kind(2, rule=rule, n_starts=2).fit(np.zeros(len(rewards), int), rewards)
    assert -len(rewards) * np.log(2) - 1e-6 <= model.log_likelihood_ <= 0
    assert np.isfinite(list(model.parameters_.values())).all()


@pytest.mark.parametrize(
    ("model", "choices", "rewards", "message"),
    [
        (DeltaRule(2), [0, 2, 0.5], [1, 0, 1], "choices holds 0.5, 2.0"),
        (DeltaRule(2), [0, np.nan], [1, 0], "-1 for a miss"),
        (DeltaRule(2), [0, 1], [1], "rewards has shape"),
        (DeltaRule(2), ["L", "R"], [1, 0], "must be numbers"),
        (DeltaRule(2), [0, 1], [1, np.inf], "infinite"),
        (DeltaRule(2, explore_rate=True), [0, 1], [1, 0], "go together"),
        (KalmanBandit(rule="greedy"), [0, 1], [1, 0], "epsilon-greedy"),
        (KalmanBandit(fixed={"decay": 2}), [0, 1], [1, 0], "between 0 and 1"),
        (KalmanBandit(fixed={"centre": 2}), [0, 1], [1, 0], 'Did you mean "center"'),
    ],
)
def test_bad_input_is_named(model, choices, rewards, message):
    with pytest.raises(InputError, match=message):
        model.fit(choices, rewards)


@pytest.mark.parametrize(("choices", "rewards"), [([-1, -1], [0, 1]), ([0], [np.nan]), ([], [])])
def test_nothing_to_learn_from_is_unsuitable(choices, rewards):
    with pytest.raises(UnsuitableError):
        KalmanBandit().fit(choices, rewards)
