"""The score test given habits, against statsmodels and against simulated players."""

from dataclasses import replace

import numpy as np
import pytest
from statsmodels.api import Logit
from support.bandit_agents import habitual_learner, restless_odds
from support.gaussian_games import play

from nwb_explore.models.learners import habits
from nwb_explore.models.learners.given_habits import (
    FilterWithHabits,
    extra_rate_score,
    learning_score,
)
from nwb_explore.models.learners.history import ChoiceHistory


def test_traces_follow_earlier_choices_and_restart_with_a_block():
    trials = ChoiceHistory.check([0, 0, -1, 1, 1], np.ones(5), [0, 0, 0, 0, 1], None, 2)
    (trace,) = habits.traces(trials, np.ones(5), [0.5])
    assert trace.tolist() == [[0, 0.5, 0.75, 0.375, 0], [0, 0, 0, 0, 0]]


def test_without_lapses_the_fit_and_score_are_those_of_a_logistic_regression(monkeypatch):
    monkeypatch.setattr(habits, "_LAPSES", (0.0, 0.0))
    rng = np.random.default_rng(0)
    payoffs = rng.random((2000, 2)) < restless_odds(rng, 2000, 2)
    game = habitual_learner(rng, payoffs, beta=0.4, perseveration=0.5)
    trials = ChoiceHistory.check(*game, None, None, 2)
    known, part = habits.choice_habits(trials), habits.reward_habits(trials)[0]
    null = habits.HabitModel(trials, known).fit()
    theirs = Logit(game[0], (known[:, 1] - known[:, 0]).T).fit(disp=0)
    assert null.log_likelihood == pytest.approx(theirs.llf, abs=1e-3)
    statistic = theirs.score_test(exog_extra=(part[1] - part[0])[:, None])[0].item()
    assert null.score(part).z == pytest.approx(statistic**0.5, rel=0.03)


def test_no_score_depends_on_the_coding_of_rewards():
    choices, rewards = play(n_trials=150)
    trials = ChoiceHistory.check(choices, rewards, None, np.arange(150) % 3 == 0, 4)

    def scores(trials):
        bonus = FilterWithHabits(trials).bonus_score()
        return [learning_score(trials).z, extra_rate_score(trials).z, bonus.z]

    recoded = replace(trials, rewards=rewards / 32 - 1)
    assert scores(recoded) == pytest.approx(scores(trials), abs=1e-4)
