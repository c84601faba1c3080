"""switching, hmm-checks, delta-rule, kalman and choice-models, from a session to a result."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import cohen_kappa_score
from support.bandit_agents import explorer, run_choices, two_rate_learner
from support.bandit_sessions import bandit_session, lab_session

from nwb_explore import analyses
from nwb_explore.analyses.bandit_behavior._learning import Game
from nwb_explore.analyses.bandit_behavior.switching import _rates
from nwb_explore.converters import convert
from nwb_explore.errors import InputError, UnsuitableError
from nwb_explore.models import DeltaRule, ExploreExploitHMM, KalmanBandit
from nwb_explore.models.bandit_behavior.explore_information import causal_explore
from nwb_explore.models.bandit_behavior.switching import win_threshold
from nwb_explore.plots.style import NothingToPlot
from nwb_explore.simulate import gaussian_bandit

TRUE_AGENT = [
    f"{name}={value}" for name, value in gaussian_bandit.make_agent("softmax").fixed.items()
]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def game(seed=0, n_trials=200):
    lab = gaussian_bandit.simulate(seed=seed, n_trials=n_trials, miss_rate=0.05)
    return lab.truth["choice"].to_numpy(), lab.tables["trials.csv"]["points"].to_numpy(copy=True)


def test_switch_rates_match_the_authors(data):
    trials = pd.read_csv(data / "zid-2arm/trials.csv").query("subject not in (17, 35, 39, 83)")
    rates = []
    for _, person in trials.query("practice == 0").groupby("subject"):
        game = Game.read(bandit_session(person["choice"], person["reward"]), (), False)
        rates.append(_rates(game, win_threshold(game.rewards)).set_index("measure")["rate"])
    means = 100 * pd.DataFrame(rates)[["switch", "win_stay", "lose_shift"]].mean()
    assert means.round(1).tolist() == [19.9, 93.3, 39.2]


def test_rates_pass_over_misses_and_unknown_rewards():
    session = bandit_session([0, 0, -1, 1, 1, 0, 0], [1, -1, np.nan, np.nan, 1, -1, 1])
    rates = analyses.switching(session).tables["rates"].set_index("measure")
    assert rates["rate"].to_dict() == {
        "switch": 0.4,
        "stay": 0.6,
        "win_stay": 0.5,
        "lose_shift": 0.5,
    }
    assert rates["n_trials"].tolist() == [5, 5, 2, 2]


def test_pooled_switching_recovers_the_time_constants(rng):
    sessions = [bandit_session(run_choices(rng)) for _ in range(28)]
    summary = analyses.switching.pool(sessions, max_components=3, n_permutations=99)[0].summary
    found = summary["short_time_constant"], summary["long_time_constant"]
    np.testing.assert_allclose(found, (1.6, 17.2), rtol=0.15)
    assert (summary["n_components"], summary["n_recordings"]) == (2, 28)
    assert summary["pooled_order_p_value"] > 0.05


def test_the_order_of_runs_is_found_only_when_planted(rng):
    def p_values(alternation):
        sessions = (
            bandit_session(run_choices(rng, alternation=alternation, n_trials=3000))
            for _ in range(10)
        )
        return np.array(
            [analyses.switching(s, max_components=2).summary["order_p_value"] for s in sessions]
        )

    assert (p_values(0.6) <= 0.05).all()
    assert (p_values(0.0) <= 0.05).sum() <= 2


def test_the_last_run_is_treated_as_asked():
    session = bandit_session([0, 1, 1, 0, 1, 0, 0, 0] + [1] * 12)
    for last_run, mean in (("censor", 19 / 5), ("drop", 8 / 5), ("keep", 20 / 6)):
        mixtures = analyses.switching(session, last_run=last_run).tables["mixtures"]
        assert mixtures["time_constants"][0] == pytest.approx([mean])


@pytest.mark.parametrize("biased", [False, True])
def test_hmm_checks_tell_random_from_biased_exploration(rng, biased):
    sessions = [bandit_session(explorer(rng, biased)) for _ in range(8)]
    found = pd.DataFrame(
        analyses.hmm_checks(s, n_bootstraps=39, n_starts=2).summary for s in sessions
    )
    assert ((found["biased_delta_bic"] < 0) == biased).all()
    true, false = ("biased", "random") if biased else ("random", "biased")
    assert (found[f"{true}_p_value"] <= 0.05).sum() <= 2
    assert (found[f"{false}_p_value"] <= 0.05).sum() >= 4


def test_causal_labels_are_the_posterior_of_each_prefix(rng):
    choices = explorer(rng, False, 60)
    model = ExploreExploitHMM(3, random_state=0).fit(choices)
    expected = [model.predict_proba(choices[: t + 1])[-1, 0] for t in range(60)]
    np.testing.assert_allclose(causal_explore(choices, model.transition_matrix_), expected)


def test_an_extra_learning_rate_is_found_only_when_planted(rng):
    def fits(explore_alpha):
        sessions = (bandit_session(*two_rate_learner(rng, 0.3, explore_alpha)) for _ in range(8))
        return pd.DataFrame(analyses.delta_rule(s, extra_rate="explore").summary for s in sessions)

    planted, absent = fits(0.7), fits(0.3)
    assert (planted["extra_alpha_p_value"] <= 0.05).all()
    assert (planted["extra_alpha"] > 0.15).all()
    assert (absent["extra_alpha_p_value"] <= 0.05).sum() <= 2


def test_the_extra_rate_reaches_ten_choices_past_exploration():
    choices = np.array([0, 1, 0, 1] + [0] * 8 + [-1] + [0] * 20 + [1, 0, 1, 0] + [1] * 30)
    session, fix = (
        bandit_session(choices, np.ones(len(choices))),
        ["alpha=0.1", "explore_alpha=0.9"],
    )
    result = analyses.delta_rule(session, extra_rate="explore+10", labels="viterbi", fix=fix)
    fast = result.tables["variables"]["learning_rate"].to_numpy()[choices >= 0] == 0.9
    explore = np.flatnonzero(
        analyses.hmm(session).tables["states"]["state"][choices >= 0] == "explore"
    )
    assert fast.tolist() == [any(0 <= t - e <= 10 for e in explore) for t in range(len(fast))]


def test_kalman_labels_are_the_agents_when_given_its_parameters():
    lab = gaussian_bandit.simulate(miss_rate=0.05)
    session = lab_session(lab)
    result = analyses.kalman(session, perseveration=True, fix=TRUE_AGENT)
    table = result.tables["variables"]
    assert table["state"].tolist() == lab.truth["state"].tolist()
    np.testing.assert_allclose(table["prediction_error"], lab.truth["prediction_error"])
    assert np.log(table["choice_probability"]).sum() == pytest.approx(
        result.summary["log_likelihood"]
    )
    made, theirs = table["choice"] >= 0, analyses.hmm(session).tables["states"]["state"]
    assert result.summary["hmm_kappa"] == pytest.approx(
        cohen_kappa_score(table["state"][made], theirs[made])
    )
    assert result.exclusions["row"].tolist() == table["trial"][~made].tolist()


def test_filtered_trials_never_reach_the_model_and_blocks_restart_it():
    (choices, rewards), blocks = game(), np.arange(200) // 50
    rewards[60] = np.nan
    session = bandit_session(choices, rewards, block=blocks)
    result = analyses.kalman(session, where="block=1,3", restart=True)
    kept = blocks % 2 == 1
    direct = KalmanBandit(4).fit(choices[kept], rewards[kept], blocks=blocks[kept])
    assert result.summary["log_likelihood"] == pytest.approx(direct.log_likelihood_)
    table = result.tables["variables"]
    assert (table["state"][~kept] == "excluded").all()
    assert table["means"][150].tolist() == [result.summary["initial_mean"]] * 4
    assert any("1 choice with no reward" in warning for warning in result.warnings)


@pytest.mark.parametrize("rule", ["softmax", "epsilon-greedy"])
@pytest.mark.parametrize(
    ("analysis", "model"), [("kalman", KalmanBandit), ("delta_rule", DeltaRule)]
)
def test_pooled_results_add_up_to_the_pooled_fit(analysis, model, rule):
    games = [game(seed, 120) for seed in range(3)]
    results = getattr(analyses, analysis).pool(
        [bandit_session(*g) for g in games], rule=rule, n_starts=2
    )
    direct = model(4, rule=rule, n_starts=2).fit(*zip(*games, strict=True))
    assert results[0].summary["pooled_log_likelihood"] == pytest.approx(direct.log_likelihood_)
    assert sum(r.summary["log_likelihood"] for r in results) == pytest.approx(
        direct.log_likelihood_
    )
    assert results[0].summary["pooled_n_parameters"] == results[0].summary["n_parameters"] + 2


def test_the_comparison_agrees_with_each_analysis_and_takes_stored_fits():
    session = bandit_session(*game(), block=np.arange(200) // 100)
    session.save(analyses.kalman(session, perseveration=True, fix=TRUE_AGENT), name="true")
    session.save(analyses.delta_rule(session, where="block=0"), name="half")
    table = (
        analyses.choice_models(session, include="true", n_starts=4)
        .tables["models"]
        .set_index("model")
    )
    assert table.index[0] == "stored true"
    for name, result in (
        ("hmm", analyses.hmm(session)),
        ("delta-rule softmax", analyses.delta_rule(session)),
    ):
        assert table["bic"][name] == pytest.approx(result.summary["bic"])
    assert table["pseudo_r2"]["random"] == pytest.approx(0)
    with pytest.raises(InputError, match="other choices"):
        analyses.choice_models(session, include="half")


def test_a_pooled_comparison_adds_up():
    results = analyses.choice_models.pool(
        [bandit_session(*game(seed, 100)) for seed in range(2)], n_starts=2
    )
    own = sum(r.tables["models"].set_index("model")["log_likelihood"] for r in results)
    pooled = results[0].tables["pooled_models"].set_index("model")["log_likelihood"]
    np.testing.assert_allclose(own[pooled.index], pooled)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "choices", [[1] * 30, [0, 1] * 15, [0, -1, 1]], ids=["never", "always", "two"]
)
@pytest.mark.parametrize(
    "name", ["switching", "hmm_checks", "delta_rule", "kalman", "choice_models"]
)
def test_degenerate_players_are_analysed_saved_and_plotted(name, choices):
    session, analysis = (
        bandit_session(choices, np.arange(len(choices)) % 3 == 0, n_arms=3),
        getattr(analyses, name),
    )
    result = analysis(session, n_starts=2)
    session.save(result)
    assert session.results[analysis.name].digest == result.digest
    assert all(result.glossary.values())
    assert result.warnings or len(set(choices)) > 1
    for plot in analysis.plots:
        try:
            plt.close(plot(result))
        except NothingToPlot:
            assert name in ("switching", "hmm_checks")


def test_what_is_missing_or_misspelt_is_named():
    with pytest.raises(UnsuitableError, match="no rewards"):
        analyses.kalman(bandit_session([0, 1, 1]))
    session = bandit_session([0, 1, 1], [1, 0, 1])
    with pytest.raises(InputError, match="no blocks"):
        analyses.delta_rule(session, restart=True)
    with pytest.raises(InputError) as caught:
        analyses.kalman(session, fix=["decay", "beta=1", "beta=2"])
    assert len(caught.value.faults) == 2
    with pytest.raises(InputError, match="2, 3 arms"):
        analyses.kalman.pool([session, bandit_session([0, 1, 2], [1, 0, 1])])


def test_a_pooled_folder_verifies_file_by_file(cli, tmp_path):
    folder = tmp_path / "study"
    folder.mkdir()
    for seed in range(2):
        convert(
            gaussian_bandit.simulate(seed=seed, n_trials=80).write(tmp_path / str(seed)),
            folder / f"{seed}.nwb",
        )
    flags = "--pool", "--rule", "bonus", "--fix", "decay=0.9", "--fix", "center=-5"
    assert cli("analyze", "kalman", folder, *flags).code == 0
    summary = json.loads(cli("show", folder / "1.nwb", "kalman", "--json").out)["summary"]
    assert summary["pooled_log_likelihood"] < summary["log_likelihood"]
    assert (summary["decay"], summary["center"], summary["pooled_n_parameters"]) == (0.9, -5, 6)
    assert cli("verify", folder / "1.nwb").code == 0


def test_switching_explains_what_it_cannot_measure():
    result = analyses.switching(bandit_session([0, 1] * 10))
    assert np.isnan([result.summary[key] for key in ("win_stay_rate", "order_effect")]).all()
    assert all(words in " ".join(result.warnings) for words in ("a win", "a loss", "their order"))
    assert "reward" not in result.methods
    assert "mixture" not in analyses.switching(bandit_session([0, 0, 1])).methods
    with pytest.raises(UnsuitableError, match="no choice follows another"):
        analyses.switching(bandit_session([0, -1]))


def test_choices_that_the_hmm_never_saw_are_not_taken_as_labelled():
    session = bandit_session(*game(), block=np.arange(200) // 100)
    session.save(analyses.hmm(session, where="block=0"))
    with pytest.raises(InputError, match="has no label"):
        analyses.delta_rule(session, extra_rate="explore", labels="viterbi")
    result = analyses.kalman(session, where="block=1", n_starts=1)
    assert "HMM" not in result.finding
    assert any("labels only 0" in warning for warning in result.warnings)


def test_defaults_that_sway_a_fit_are_pointed_out():
    session = bandit_session(*game(n_trials=60))
    for fix, warned in (
        (["diffusion_sd=3"], True),
        (["diffusion_sd=3", "observation_sd=4"], False),
    ):
        warnings = analyses.kalman(session, fix=fix, n_starts=1).warnings
        assert any("depends on observation_sd" in each for each in warnings) == warned
    assert any("--initial-value" in w for w in analyses.choice_models(session, n_starts=1).warnings)
