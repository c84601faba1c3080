"""What holds for every learning model."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.signal import lfilter
from scipy.special import softmax
from support.gaussian_games import FILTER, messy, play

from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.models.learners._smooth_greedy import SmoothGreedy
from nwb_explore.models.learners.delta_rule import DeltaRule
from nwb_explore.models.learners.forgetful import ForgetfulDeltaRule
from nwb_explore.models.learners.history import ChoiceHistory
from nwb_explore.models.learners.kalman import KalmanBandit


@pytest.mark.parametrize(
    ("model", "theta"),
    [
        (KalmanBandit(rule="bonus", perseveration=True), [*FILTER.values(), 0.8, 6.0]),
        (KalmanBandit(perseveration=True), [*FILTER.values(), -3.0]),
        (DeltaRule(initial_value=40), [0.3]),
        (DeltaRule(explore_rate=True), [0.3, 0.8]),
        (ForgetfulDeltaRule(), [0.3, 0.2, 40.0, 5.0]),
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


@pytest.mark.parametrize("n_arms", [2, 4])
def test_the_smooth_greedy_rule_is_daws_and_has_the_right_gradient(n_arms):
    rng = np.random.default_rng(0)
    values, choices = rng.normal(size=(2, 12, n_arms)), rng.integers(-1, n_arms, (2, 12))
    trials = ChoiceHistory.check(list(choices), list(rng.random((2, 12))), None, None, n_arms)
    deviations = values - values.mean(axis=2, keepdims=True)
    squares = (deviations**2).sum(axis=2, keepdims=True)
    if n_arms == 2:
        squares = lfilter([0.1], [1, -0.9], squares, axis=1)
    daws = 0.3 / n_arms + 0.7 * softmax(100 * deviations / np.sqrt(squares), axis=2)
    flat = values.reshape(24, n_arms)
    np.testing.assert_allclose(SmoothGreedy(trials, flat).probabilities(0.3), np.vstack(daws))

    def likelihood(point):
        return SmoothGreedy(trials, point.reshape(flat.shape), 3.0).likelihood(np.r_[0.2, 0.4])

    numerical = approx_fprime(flat.ravel(), lambda point: likelihood(point)[0])
    np.testing.assert_allclose(likelihood(flat)[1].ravel(), numerical, atol=1e-5)


def test_the_fit_does_not_depend_on_the_unit_of_reward():
    choices, rewards = play()

    def log_likelihoods(scale, shift):
        start = 50 * scale + shift
        models = (
            KalmanBandit(n_starts=4),
            DeltaRule(initial_value=start),
            DeltaRule(initial_value=start, rule="epsilon-greedy", n_starts=1),
            ForgetfulDeltaRule(n_starts=2),
        )
        return [model.fit(choices, rewards * scale + shift).log_likelihood_ for model in models]

    expected = log_likelihoods(1, 0)
    for coding in [(0.01, 0), (1, -200), (3e4, 1e6), (1e-6, 0)]:
        assert log_likelihoods(*coding) == pytest.approx(expected, abs=1e-3)


def test_the_forgetful_rule_scores_what_it_plays():
    fixed = {"alpha": 0.5, "forgetting": 0.2, "center": 0.3, "perseveration": 0.1, "beta": 1e6}
    agent, payoffs = ForgetfulDeltaRule(3, fixed=fixed), np.random.default_rng(0).random((60, 3))
    choices, rewards = agent.simulate(payoffs, missed=np.arange(60) % 9 == 4, random_state=0)
    chances = agent.predict_proba(choices, rewards)[np.arange(60), choices]
    assert len(set(choices)) == 4
    assert (chances[choices >= 0] > 0.33).all()  # the best arm, or one of equals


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
