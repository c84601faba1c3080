import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize
from scipy.special import log_softmax
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.models import TemplateLearner
from nwb_explore.models.stats.circular import circular_correlation, circular_distance
from nwb_explore.models.template._template_rules import peak_color
from nwb_explore.models.template._template_trials import Trials
from nwb_explore.simulate.template import simulate_search

RIVALS = ("reset", "no-reset", "win-stay-lose-forget")


def simulated_search(n_trials, rule="reset", seed=0):
    search = simulate_search(n_trials, rule, np.random.default_rng(seed))
    names = ("colors", "choices", "rewards", "locations", "sizes")
    return search, {name: getattr(search, name).copy() for name in names}


def by_the_equations(rule, p, colors, choices, rewards, locations, sizes, days):
    """The log-likelihood, one trial and one stimulus at a time."""

    def floored(color):
        return np.floor(color / (2 * np.pi) * 100) * 2 * np.pi / 100

    def bases(color):
        return stats.vonmises.pdf(floored(color) - np.arange(6) * np.pi / 3, p.get("kappa", 1))

    def near(a, b):
        return 1 - np.arccos(np.cos(a - b)) / np.pi

    total = 0.0
    for t, choice in enumerate(choices):
        if t == 0 or days[t] != days[t - 1]:
            w, n, last, paid = np.zeros(6), 1, None, None
        if choice < 0:
            continue
        worth = []
        for color, place, size in zip(colors[t], locations[t], sizes[t], strict=True):
            value = w @ bases(color) + p.get(f"location_{place}_bias", 0)
            value += {-1: p["small_bias"], 0: 0, 1: p["large_bias"]}[size]
            value += p["preferred_color_bias"] * near(color, p["preferred_color"])
            if last is not None:
                value += p.get("previous_color_bias", 0) * near(color, last)
                if paid > p.get("reward_threshold", np.inf):
                    value += near(floored(color), last)
                elif rule == "win-stay-lose-shift":
                    value += 1 - near(floored(color), last)
            worth.append(np.exp(value / 0.3))
        total += np.log(worth[choice] / sum(worth))
        last, paid = colors[t, choice], rewards[t]
        rpe = paid - w @ bases(last)
        rate = p.get("alpha_negative" if rpe < 0 and rule == "two-rates" else "alpha", 0)
        if "threshold" in p and abs(rpe) > p["threshold"] / np.tanh(p["volatility"] * n):
            w, n = rate * paid * bases(last), 1
        else:
            w, n = w + rate * rpe * bases(last), n + 1
    return total


def test_prediction_errors_resets_and_peaks_equal_the_authors(data):
    days = pd.read_csv(data / "jahn-template" / "first-blocks.csv")
    days.columns = days.columns.str.removesuffix("_compatible")
    for _, monkey in days.groupby("monkey"):
        fixed = monkey[["kappa", "alpha", "threshold", "volatility"]].iloc[0].to_dict()
        found = TemplateLearner(fixed=fixed).variables(
            monkey[["chosen_colour_rad"]],
            np.zeros(len(monkey), dtype=int),
            monkey["reward_inferred"],
            days=monkey["session"],
        )
        np.testing.assert_allclose(found.rpe, monkey["authors_rpe"], rtol=0, atol=1e-6)
        assert found.reset.tolist() == monkey["reset_inferred"].astype(bool).tolist()
        same_day = monkey["trial"].to_numpy()[1:] > 1
        np.testing.assert_allclose(
            found.estimated_template[1:][same_day], monkey["authors_peak_after_rad"][:-1][same_day]
        )


@pytest.mark.parametrize("rule", [*RIVALS, "two-rates", "win-stay-lose-shift", "no-value"])
def test_likelihood_equals_the_equations_with_misses_and_several_days(rule):
    search, trials = simulated_search(200, rule)
    trials["choices"][[0, 17, 18, 120]] = -1
    trials["days"] = np.arange(200) // 120
    expected = by_the_equations(rule, search.agent.fixed, **trials)
    assert search.agent.score(**trials) == pytest.approx(expected)
    made = np.flatnonzero(trials["choices"] >= 0)
    chosen = search.agent.variables(**trials).probabilities[made, trials["choices"][made]]
    assert np.log(chosen).sum() == pytest.approx(expected)


@pytest.mark.parametrize("rule", ["reset", "win-stay-lose-shift"])
def test_simulated_choices_follow_the_probabilities(rule):
    search, _ = simulated_search(4000, rule)
    p, chosen = search.variables.probabilities.ravel(), np.eye(3)[search.choices].ravel()
    for band in np.array_split(np.argsort(p), 5):
        assert chosen[band].mean() == pytest.approx(p[band].mean(), abs=0.03)


@pytest.mark.parametrize("held", [{}, {"preferred_color": 4.0}, {"preferred_color_bias": -0.2}])
def test_no_general_optimizer_finds_better_biases(held):
    search, trials = simulated_search(300)
    rates = {
        name: search.agent.fixed[name] for name in ("kappa", "alpha", "threshold", "volatility")
    }
    fit = TemplateLearner(fixed=rates | held).fit(**trials)
    free = [name for name in fit.parameters_ if name not in rates | held]
    laid_out = Trials(**trials, days=None)
    values = fit.variables(**trials).stimulus_values

    def cost(point):
        drive = (values + laid_out.bias(held | dict(zip(free, point, strict=True)))) / 0.3
        return -log_softmax(drive, axis=1)[np.arange(300), search.choices].sum()

    for angle in (1.0, 3.0, 5.0):
        start = [angle if name == "preferred_color" else 0.05 for name in free]
        assert fit.log_likelihood_ > -minimize(cost, start, method="L-BFGS-B", tol=1e-6).fun - 0.02


def test_a_bias_that_decides_every_choice_stops_at_its_bound():
    _, trials = simulated_search(100)
    trials["choices"] = trials["locations"].argmax(axis=1)
    fit = TemplateLearner(rule="no-value").fit(**trials)
    assert fit.parameters_["location_4_bias"] == 1
    assert "location_4_bias" in fit.at_bound_


def test_a_fit_has_converged_only_if_its_starts_agree():
    _, trials = simulated_search(400, seed=2)
    rugged, smooth = (TemplateLearner(rule=rule).fit(**trials) for rule in ("reset", "no-reset"))
    ends = [TemplateLearner(fixed=end).score(**trials) for end in rugged.start_parameters_]
    assert rugged.start_spread_ == pytest.approx(np.ptp(ends), abs=1e-5)
    assert rugged.start_spread_ > 0.5 > smooth.start_spread_
    assert (rugged.converged_, smooth.converged_) == (False, True)


def test_rounding_does_not_choose_between_two_equal_peaks():
    function = np.zeros((2, 100))
    function[:, [20, 30]] = [[1, 1 + 1e-15], [1 + 1e-15, 1]]
    assert np.ptp(peak_color(function)) == 0


@pytest.mark.parametrize("rule", RIVALS)
def test_bic_picks_the_generating_rule_and_recovers_its_template(rule):
    search, trials = simulated_search(4000, rule)
    best = min(
        (TemplateLearner(rule=r, n_starts=1).fit(**trials) for r in RIVALS),
        key=lambda fit: fit.bic_,
    )
    assert best.rule == rule
    assert best.converged_
    assert best.log_likelihood_ == pytest.approx(best.score(**trials))
    assert best.log_likelihood_ >= search.agent.score(**trials)
    recovered = best.variables(**trials).estimated_template
    assert circular_correlation(recovered, search.variables.estimated_template) > 0.93
    assert best.n_parameters_ == {"reset": 12, "no-reset": 10, "win-stay-lose-forget": 8}[rule]
    assert circular_distance(best.parameters_["preferred_color"], 1.0) < 0.7


def test_stimuli_listed_by_location_give_the_same_likelihood():
    search, trials = simulated_search(300)
    rows, places = np.arange(300)[:, None], search.locations
    colors, sizes = np.full((2, 300, 5), np.nan)
    colors[rows, places], sizes[rows, places] = search.colors, search.sizes
    choices = places[rows[:, 0], search.choices]
    by_place = search.agent.score(colors, choices, search.rewards, sizes=sizes)
    assert by_place == pytest.approx(search.agent.score(**trials))


def test_a_seeded_fit_repeats_and_holds_fixed_parameters():
    _, trials = simulated_search(300)
    model = TemplateLearner(fixed={"kappa": 1.5, "large_bias": 0.2}).fit(**trials)
    assert clone(model).fit(**trials).parameters_ == model.parameters_
    assert (model.parameters_["kappa"], model.parameters_["large_bias"]) == (1.5, 0.2)
    assert model.n_parameters_ == 10


def test_a_flat_value_function_has_no_template_and_the_greatest_entropy():
    search, _ = simulated_search(100)
    assert np.isnan(search.variables.estimated_template[0])
    assert search.variables.entropy[0] == pytest.approx(np.log(2 * np.pi))
    assert search.variables.entropy[30:].max() < np.log(2 * np.pi)


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("colors", np.degrees, "radians"),
        ("rewards", lambda rewards: rewards * 12, "block's largest"),
        ("choices", lambda choices: choices + 1, "from 0 to 2"),
        ("choices", lambda choices: choices[1:], "each of the 50 trials"),
        ("sizes", lambda sizes: sizes + 1.5, "-1 for smaller"),
    ],
)
def test_bad_trials_are_refused(name, spoil, message):
    _, trials = simulated_search(50)
    with pytest.raises(InputError, match=message):
        TemplateLearner().fit(**trials | {name: spoil(trials[name])})


def test_too_few_choices_and_unknown_parameters_are_refused():
    _, trials = simulated_search(8)
    with pytest.raises(UnsuitableError, match="there are 8"):
        TemplateLearner().fit(**trials)
    with pytest.raises(InputError, match='Did you mean "alpha"'):
        TemplateLearner(fixed={"alpah": 1}).fit(**trials)
    with pytest.raises(NotFittedError, match="threshold"):
        TemplateLearner(fixed={"alpha": 1, "kappa": 1}).score(**trials)
