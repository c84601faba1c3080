"""DeltaRule and KalmanBandit against published values, plain loops and their own simulations."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import approx_fprime
from sklearn.base import clone

from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.models.learners.delta_rule import DeltaRule
from nwb_explore.models.learners.history import BanditTrials
from nwb_explore.models.learners.kalman import KalmanBandit
from nwb_explore.simulate.gaussian_bandit import draw_payoffs, make_agent

FILTER = {"decay": 0.9, "center": 45.0, "diffusion_sd": 5.0, "observation_sd": 4.0}
FILTER |= {"initial_mean": 60.0, "initial_sd": 7.0}


def play(rule="softmax", seed=0, n_trials=300):
    rng = np.random.default_rng(seed)
    return make_agent(rule).simulate(draw_payoffs(n_trials, rng)[1], random_state=rng)


def messy(seed=0):
    """Choices with misses, unknown rewards and three blocks."""
    choices, rewards = play(seed=seed, n_trials=90)
    choices[[0, 7, 8, 30, 89]], rewards[[3, 29, 60]] = -1, np.nan
    return choices, rewards, np.repeat([5, 2, 5], 30)


def choice_probability(values, choice, p):
    if "beta" in p:
        return np.exp(p["beta"] * values[choice]) / np.exp(p["beta"] * values).sum()
    best = np.flatnonzero(values == values.max())
    return p["epsilon"] / 4 + (1 - p["epsilon"]) * (choice in best) / len(best)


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


@pytest.mark.parametrize("noise", [{"beta": 0.1}, {"epsilon": 0.3}])
def test_delta_rule_likelihood_matches_a_plain_loop(noise):
    (choices, rewards, blocks), expected = messy(), 0.0
    exploring = np.arange(90) % 3 == 0
    for t, (choice, reward) in enumerate(zip(choices, rewards, strict=True)):
        if t % 30 == 0:
            values = np.full(4, 50.0)
        if choice >= 0:
            expected += np.log(choice_probability(values, choice, noise))
            values[choice] += (0.7 if exploring[t] else 0.2) * np.nan_to_num(
                reward - values[choice]
            )
    model = DeltaRule(
        4,
        rule="softmax" if "beta" in noise else "epsilon-greedy",
        initial_value=50,
        explore_rate=True,
        fixed={"alpha": 0.2, "explore_alpha": 0.7} | noise,
    ).fit(choices, rewards, blocks=blocks, exploring=exploring)
    assert model.log_likelihood_ == pytest.approx(expected)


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
    objective = model._objective(BanditTrials.check(choices, rewards, blocks, exploring, 4))
    point = np.array([*theta, 0.07, 0.12])
    sides = [
        approx_fprime(point, lambda x: objective(x)[0], step * point) for step in (1e-5, -1e-5)
    ]
    np.testing.assert_allclose(objective(point)[1], np.mean(sides, axis=0), rtol=1e-6)


def test_delta_rule_fits_every_person_as_well_as_the_authors(data):
    trials = pd.read_csv(data / "zid-2arm/trials.csv").query("practice == 0").groupby("subject")
    theirs = pd.read_csv(data / "zid-2arm/delta-rule-fits.csv").set_index("subject")
    ours = trials.apply(
        lambda p: -DeltaRule(n_arms=2).fit(p["choice"], p["reward"]).log_likelihood_
    )
    excess = ours[theirs.index] - theirs["neg_log_likelihood"]
    assert len(excess) == 254
    assert excess.max() < 0.01
    assert np.isfinite(ours).all()


@pytest.fixture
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
    model = KalmanBandit(4).fit([p["choice"] for p in wang], [p["reward"] for p in wang])
    assert model.converged_
    assert model.n_parameters_ == 105
    shared = {name: model.parameters_[name] for name in FILTER}
    alone = [KalmanBandit(4, fixed=shared).fit(p["choice"], p["reward"]) for p in wang]
    assert sum(fit.log_likelihood_ for fit in alone) == pytest.approx(model.log_likelihood_)


@pytest.mark.parametrize("rule", ["softmax", "epsilon-greedy", "bonus"])
def test_bic_picks_the_generating_rule(rule):
    choices, rewards = zip(*(play(rule, seed) for seed in range(14)), strict=True)
    rivals = ("softmax", "epsilon-greedy", "bonus")
    bics = {r: KalmanBandit(rule=r, n_starts=2).fit(choices, rewards).bic_ for r in rivals}
    assert min(bics, key=bics.get) == rule


def test_standard_errors_match_the_spread_of_estimates():
    rng, agent = np.random.default_rng(0), DeltaRule(2, fixed={"alpha": 0.4, "beta": 4})
    games = [agent.simulate(rng.random((400, 2)) < 0.5, random_state=rng) for _ in range(60)]
    fits = [DeltaRule().fit(*game) for game in games]
    for name, true in agent.fixed.items():
        estimates = [fit.parameters_[name] for fit in fits]
        assert np.median(estimates) == pytest.approx(true, rel=0.1)
        errors = [fit.standard_errors_[name] for fit in fits]
        assert np.median(errors) == pytest.approx(np.std(estimates), rel=0.25)


def test_the_greedy_search_is_as_good_as_a_fine_grid():
    choices, rewards = play("epsilon-greedy")
    model = DeltaRule(rule="epsilon-greedy", initial_value=50)
    grid = [clone(model).set_params(fixed={"alpha": a}) for a in np.linspace(0, 1, 201)]
    best = max(point.fit(choices, rewards).log_likelihood_ for point in grid)
    assert model.fit(choices, rewards).log_likelihood_ >= best - 1e-9
    for shift in (-0.01, 0.01):
        moved = model.parameters_ | {"epsilon": model.parameters_["epsilon"] + shift}
        assert clone(model).set_params(fixed=moved).score(choices, rewards) < model.log_likelihood_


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


def test_an_extra_parameter_never_fits_worse():
    game = play(n_trials=80)
    plain = KalmanBandit(n_starts=1).fit(*game).log_likelihood_
    richer = KalmanBandit(rule="bonus", perseveration=True, n_starts=1).fit(*game)
    assert richer.log_likelihood_ >= plain - 1e-9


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
