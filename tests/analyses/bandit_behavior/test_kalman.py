"""The Kalman model's labels, filters and pooled fits."""

import json

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score
from support.bandit_sessions import bandit_session, lab_session
from support.gaussian_games import TRUE_AGENT, game

from nwb_explore import analyses
from nwb_explore.converters import convert
from nwb_explore.models import KalmanBandit
from nwb_explore.simulate import gaussian_bandit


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
    result = analyses.kalman(session, where="block=1,3", restart=True, n_starts=2)
    kept = blocks % 2 == 1
    direct = KalmanBandit(4, n_starts=2).fit(choices[kept], rewards[kept], blocks=blocks[kept])
    assert result.summary["log_likelihood"] == pytest.approx(direct.log_likelihood_)
    table = result.tables["variables"]
    assert (table["state"][~kept] == "excluded").all()
    assert table["means"][150].tolist() == [result.summary["initial_mean"]] * 4
    assert any("1 choice with no reward" in warning for warning in result.warnings)


@pytest.mark.parametrize(("bonus", "perseveration"), [(1.5, 0), (0, -8)])
def test_a_bonus_is_told_from_a_habit_of_switching(rng, bonus, perseveration):
    known = {"decay": 0.98, "center": 50, "diffusion_sd": 3, "observation_sd": 4}
    known |= {"initial_mean": 50, "initial_sd": 4}
    settings = known | {"beta": 0.2, "bonus": bonus, "perseveration": perseveration}
    agent = KalmanBandit(4, rule="bonus", perseveration=True, fixed=settings)
    played = agent.simulate(gaussian_bandit.draw_payoffs(600, rng)[1], random_state=rng)
    fix = [f"{name}={value}" for name, value in known.items()]
    result = analyses.kalman(bandit_session(*played), rule="bonus", fix=fix, n_starts=2)
    plain = result.tables["estimates"].set_index("parameter").loc["bonus"]
    assert plain["estimate"] > 2 * plain["standard_error"]
    assert (result.summary["bonus_p_value"] <= 0.05) == bool(bonus)
    assert ("were sought" in result.finding) == bool(bonus)


def test_a_pooled_folder_verifies_file_by_file(cli, tmp_path):
    folder = tmp_path / "study"
    folder.mkdir()
    for seed in range(2):
        convert(
            gaussian_bandit.simulate(seed=seed, n_trials=80).write(tmp_path / str(seed)),
            folder / f"{seed}.nwb",
        )
    flags = (
        "--pool",
        "--rule",
        "bonus",
        "--fix",
        "decay=0.9",
        "--fix",
        "center=-5",
        "--n-starts",
        "2",
    )
    assert cli("analyze", "kalman", folder, *flags).code == 0
    summary = json.loads(cli("show", folder / "1.nwb", "kalman", "--json").out)["summary"]
    assert summary["pooled_log_likelihood"] < summary["log_likelihood"]
    assert (summary["decay"], summary["center"], summary["pooled_n_parameters"]) == (0.9, -5, 6)
    assert cli("verify", folder / "1.nwb").code == 0
