"""The one-rate agent against a plain loop, and the payoffs against a dense Gaussian process."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.special import softmax
from support.stateless_agents import learner

from nwb_explore.models.bandit_neurons import one_rate_agent
from nwb_explore.models.bandit_neurons.one_rate_agent import OneRateAgent, Payoffs
from nwb_explore.models.stats.optimize import Optimum

THETA = np.array([0.5, 0.2, 0.1, 0.3, 4.0, 0.5, 0.2, 1.0, 0.1, 0.3, -0.4])
RESTARTS = np.arange(60) % 25 == 0


def chances(choices, rewards):
    alpha, alpha_loss, forgetting, rest, beta, stick, trace_rate, weight, lapse, *biases = THETA
    for choice, reward, restart in zip(choices, rewards, RESTARTS, strict=True):
        if restart:
            values, trace, last = np.full(3, rest), np.zeros(3), np.zeros(3)
        scores = beta * values + stick * last + weight * trace + [0, *biases]
        yield (1 - lapse) * softmax(scores) + lapse / 3
        last = np.eye(3)[choice]
        trace += trace_rate * (last - trace)
        step = (alpha * reward + alpha_loss * (1 - reward)) * (reward - values[choice])
        values += np.where(last, np.nan_to_num(step), forgetting * (rest - values))


def test_it_is_scored_and_played_as_a_plain_loop_has_it():
    payoffs, trials = np.random.default_rng(0).random((3, 60)), np.arange(60)
    payoffs[:, 7] = np.nan
    agent = OneRateAgent(Optimum(dict(enumerate(THETA)), 0.0, True, (), ()))
    choices = agent.play(payoffs, RESTARTS, np.random.default_rng(1))
    rewards = payoffs[choices, trials]
    expected = np.array(list(chances(choices, rewards)))
    draws = np.random.default_rng(1).random((60, 1))
    np.testing.assert_array_equal(choices, (draws > expected.cumsum(axis=1)).sum(axis=1))

    likelihood = one_rate_agent._Likelihood(choices, rewards, RESTARTS, trials >= 5, 3)
    total, slopes = likelihood(THETA)
    assert total == pytest.approx(np.log(expected[trials, choices])[5:].sum())
    np.testing.assert_allclose(slopes, approx_fprime(THETA, lambda x: likelihood(x)[0]), atol=1e-4)


def test_payoffs_are_the_posterior_of_a_gaussian_process():
    rng, trials = np.random.default_rng(0), np.arange(40)
    seen, paid = rng.random(40) < 0.5, rng.random(40)
    fit = Payoffs._given_walk((paid * seen)[None], seen, np.ones((40, 1)), 0.9 * (trials > 0), 2.0)
    prior = 2.0 * 0.9 ** np.abs(trials[:, None] - trials)
    inverse = np.linalg.inv(prior[np.ix_(seen, seen)] + np.eye(seen.sum()))
    level = inverse.sum(axis=0) @ paid[seen] / inverse.sum()
    np.testing.assert_allclose(
        fit.means[0], level + prior[:, seen] @ inverse @ (paid[seen] - level)
    )
    determinant = np.linalg.slogdet(inverse)[1] / 2
    assert fit.log_likelihood == pytest.approx(determinant - seen.sum() * np.log(fit.noise))


def test_a_schedule_in_any_unit_tells_what_unchosen_arms_would_have_paid():
    rng = np.random.default_rng(0)
    choices, rewards, odds = learner(rng)
    payoffs = Payoffs.fit(choices, rewards, np.arange(1000) == 0, 3, 100 * odds)
    assert np.abs(payoffs.means.T - odds).mean() < 0.05
    assert set(payoffs.draw(rng).ravel()) == {0, 1}
