"""KalmanBandit against published values, a plain loop and its own simulations."""

import numpy as np
import pandas as pd
import pytest
from support.gaussian_games import FILTER, choice_probability, messy, play

from nwb_explore.models.learners.kalman import KalmanBandit, share_nested_fits


def kalman_by_hand(choices, rewards, blocks, p):
    total = 0.0
    for t, (choice, reward) in enumerate(zip(choices, rewards, strict=True)):
        if t == 0 or blocks[t] != blocks[t - 1]:
            mean, variance = np.full(4, p["initial_mean"]), np.full(4, p["initial_sd"] ** 2)
            last = -1
        if choice >= 0:
            values = mean + p.get("bonus", 0) * variance**0.5
            values += p["perseveration"] * (np.arange(4) == last)
            total += np.log(choice_probability(values, choice, p))
        if choice >= 0 and not np.isnan(reward):
            precision = 1 / variance[choice] + 1 / p["observation_sd"] ** 2
            evidence = mean[choice] / variance[choice] + reward / p["observation_sd"] ** 2
            mean[choice], variance[choice] = evidence / precision, 1 / precision
        mean = p["center"] + p["decay"] * (mean - p["center"])
        variance, last = p["decay"] ** 2 * variance + p["diffusion_sd"] ** 2, choice
    return total


@pytest.mark.parametrize(
    ("rule", "extra"),
    [
        ("softmax", {"beta": 0.1}),
        ("bonus", {"beta": 0.1, "bonus": 0.8}),
        ("epsilon-greedy", {"epsilon": 0.3}),
    ],
)
def test_kalman_likelihood_matches_a_plain_loop(rule, extra):
    (choices, rewards, blocks), fixed = messy(), FILTER | extra | {"perseveration": 6.0}
    model = KalmanBandit(4, rule=rule, perseveration=True, fixed=fixed)
    model.fit(choices, rewards, blocks=blocks)
    expected = kalman_by_hand(choices, rewards, blocks, fixed)
    assert model.log_likelihood_ == pytest.approx(expected)
    assert model.score(choices, rewards, blocks=blocks) == pytest.approx(expected)
    chances = model.predict_proba(choices, rewards, blocks=blocks)[np.arange(90), choices]
    assert np.log(chances[choices >= 0]).sum() == pytest.approx(expected)
    assert (model.n_parameters_, model.n_choices_) == (0, 85)


@pytest.fixture(scope="module")
def wang(data):
    trials = pd.read_csv(data / "wang-4arm/trials.csv")
    trials["choice"] = pd.factorize(trials["chosen_door"])[0]
    return [person for _, person in trials.groupby("ID_num")]


def test_gain_and_prediction_error_match_the_authors(wang):
    fixed = {
        "decay": 0.9836,
        "center": 50,
        "diffusion_sd": 2.8,
        "initial_mean": 50,
        "initial_sd": 4,
    }
    for person in wang:
        model = KalmanBandit(4, fixed=fixed).fit(person["choice"], person["reward"])
        ours = model.variables(person["choice"], person["reward"])
        assert np.abs(ours["gain"] - person["learning_rate"]).max() < 1e-9
        assert np.abs(ours["prediction_error"] - person["prediction_error"]).max() < 1e-9


def test_a_pooled_fit_of_a_hundred_people_converges(wang):
    model = KalmanBandit(4, n_starts=3).fit(
        [p["choice"] for p in wang], [p["reward"] for p in wang]
    )
    assert model.converged_
    assert model.n_parameters_ == 105
    shared = {name: model.parameters_[name] for name in FILTER}
    alone = [KalmanBandit(4, fixed=shared).fit(p["choice"], p["reward"]) for p in wang]
    assert sum(fit.log_likelihood_ for fit in alone) == pytest.approx(model.log_likelihood_)


@pytest.mark.parametrize("rule", ["softmax", "epsilon-greedy", "bonus"])
def test_bic_picks_the_generating_rule(rule):
    choices, rewards = zip(*(play(rule, seed) for seed in range(14)), strict=True)
    models = {r: KalmanBandit(rule=r, n_starts=1) for r in ("softmax", "epsilon-greedy", "bonus")}
    share_nested_fits(models.values())
    bics = {name: model.fit(choices, rewards).bic_ for name, model in models.items()}
    assert min(bics, key=bics.get) == rule


def test_a_greedy_fit_is_converged_only_if_another_seed_finds_the_same(data):
    trials = pd.read_csv(data / "zid-2arm/trials.csv").query("practice == 0")
    people = [person for _, person in trials.groupby("subject")]
    verdicts = []
    for person in (people[3], people[6]):
        fits = [KalmanBandit(rule="epsilon-greedy", n_starts=6, random_state=s) for s in (0, 1)]
        heights = [fit.fit(person["choice"], person["reward"]).log_likelihood_ for fit in fits]
        for fit in fits:
            assert not fit.converged_ or fit.log_likelihood_ > max(heights) - 0.5
            assert fit.converged_ or fit.start_spread_ > 0.1
        verdicts.append([fit.converged_ for fit in fits])
    assert verdicts == [[False, False], [True, True]]


def test_an_extra_parameter_never_fits_worse():
    game = play(n_trials=80)
    plain = KalmanBandit(n_starts=1).fit(*game).log_likelihood_
    richer = KalmanBandit(rule="bonus", perseveration=True, n_starts=1).fit(*game)
    assert richer.log_likelihood_ >= plain - 1e-9
