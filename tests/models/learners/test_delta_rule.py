"""DeltaRule against published fits, a plain loop and its own simulations."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from support.gaussian_games import choice_probability, messy, play

from nwb_explore.models.learners.delta_rule import DeltaRule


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


def test_standard_errors_match_the_spread_of_estimates():
    rng, agent = np.random.default_rng(0), DeltaRule(2, fixed={"alpha": 0.4, "beta": 4})
    games = [agent.simulate(rng.random((400, 2)) < 0.5, random_state=rng) for _ in range(60)]
    fits = [DeltaRule().fit(*game) for game in games]
    for name, true in agent.fixed.items():
        estimates = [fit.parameters_[name] for fit in fits]
        assert np.median(estimates) == pytest.approx(true, rel=0.1)
        errors = [fit.standard_errors_[name] for fit in fits]
        assert np.median(errors) == pytest.approx(np.std(estimates), rel=0.25)


@pytest.mark.parametrize("exact", [True, False])
def test_the_greedy_search_is_as_good_as_a_fine_grid(exact):
    choices, rewards = play("epsilon-greedy")
    model = DeltaRule(rule="epsilon-greedy", exact=exact, initial_value=50)
    grid = [
        DeltaRule(**model.get_params() | {"fixed": {"alpha": a}}) for a in np.linspace(0, 1, 201)
    ]
    best = max(point.fit(choices, rewards).log_likelihood_ for point in grid)
    assert model.fit(choices, rewards).log_likelihood_ >= best - 1e-9
    for shift in (-0.01, 0.01):
        moved = model.parameters_ | {"epsilon": model.parameters_["epsilon"] + shift}
        assert clone(model).set_params(fixed=moved).score(choices, rewards) < model.log_likelihood_
