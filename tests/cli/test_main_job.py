import io
import json
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support.files import foreign_nwbfile, write

import nwb_explore as nx
from nwb_explore.core.export import to_csv

PLAIN_PYNWB = """
import sys, pynwb
with pynwb.NWBHDF5IO(sys.argv[1]) as io:
    nwbfile = io.read()
    states, outputs = nwbfile.analysis["hmm"]["states"], nwbfile.analysis["decode"]["outputs"]
    assert states["trial"].table is outputs["trial"].table is nwbfile.trials
    assert list(outputs["label"][:]) == list(outputs["trial"][:]["reward_level"])
    assert not any(name.startswith("nwb_explore") for name in sys.modules)
    print(states.neurodata_type, outputs.neurodata_type, len(states.to_dataframe()))
"""


def test_the_main_job_on_a_real_recording(data, cli, tmp_path):
    file = tmp_path / "s.nwb"
    assert cli("convert", data / "twostep-macaque" / "session.yaml", "-o", file).code == 0
    assert cli("analyze", "hmm", file).code == 0
    assert (
        cli(
            "analyze",
            "decode",
            file,
            "--label",
            "reward_level",
            "--align",
            "outcome_time",
            "--window",
            0.1,
            0.6,
        ).code
        == 0
    )
    facts, hmm, decode = (
        json.loads(cli("show", file, *name, "--json").out) for name in ([], ["hmm"], ["decode"])
    )
    assert [facts[key] for key in ("task", "n_trials", "n_units", "n_spikes", "results")] == [
        "bandit",
        558,
        50,
        2_339_817,
        ["hmm", "decode"],
    ]
    reference = {
        "log_likelihood": -344.3901,
        "p_stay_explore": 0.8119,
        "p_stay_exploit": 0.7605,
        "explore_fraction": 0.597,
    }
    assert {key: hmm["summary"][key] for key in reference} == pytest.approx(reference, abs=0.001)
    assert decode["summary"]["balanced_accuracy"] >= 0.80
    assert cli("validate", file).code == 0
    plain = subprocess.run(
        [sys.executable, "-c", PLAIN_PYNWB, file], capture_output=True, text=True
    )
    assert (plain.stdout, plain.stderr) == ("HMMStateLabels DecoderOutputs 558\n", "")


def test_decoding_equals_a_scikit_learn_pipeline_and_its_weights_apply_again(simulated):
    with nx.open_session(simulated("bandit")) as session:
        result = nx.analyses.decode(
            session,
            align="choice_time",
            window=(-0.4, 0),
            bin_size=0.2,
            step=0.1,
            where="reward=1",
            n_permutations=0,
        )
        outputs = result.tables["outputs"].query("fold >= 0 and time == -0.2")
        events = session.trials["choice_time"].to_numpy()[outputs["trial"]]
        X = np.array(
            [
                [
                    ((t >= e - 0.3 - 1e-9) & (t < e - 0.1 - 1e-9)).sum()
                    for t in session.spike_times()
                ]
                for e in events
            ]
        )
    pipeline = make_pipeline(
        StandardScaler(), LogisticRegression(class_weight="balanced", tol=1e-10, max_iter=9999)
    )
    expected = cross_val_predict(
        pipeline, X, outputs["label"], cv=PredefinedSplit(outputs["fold"]), method="predict_proba"
    )
    np.testing.assert_allclose(np.stack(outputs["posterior"]), expected, atol=1e-5)
    weights, intercepts = (
        result.arrays[name][1][outputs["fold"]] for name in ("weights", "intercepts")
    )
    np.testing.assert_array_equal(
        (np.einsum("tu,tcu->tc", X, weights) + intercepts).argmax(axis=1), outputs["prediction"]
    )
    assert result.tables["accuracy"]["time"].tolist() == pytest.approx([-0.3, -0.2, -0.1])


def test_a_second_run_is_refused_before_it_computes(bandit, cli, monkeypatch):
    assert cli("analyze", "hmm", bandit).code == 0
    assert cli("analyze", "hmm", bandit, "--no-tied", "--name", "untied").code == 0
    assert cli("analyze", "hmm", bandit, "--n-starts", 2, "--overwrite").code == 0
    assert json.loads(cli("show", bandit, "hmm", "--json").out)["parameters"]["n_starts"] == 2
    monkeypatch.setattr(nx.analyses.hmm, "function", lambda *_, **__: pytest.fail("it computed"))
    again = cli("analyze", "hmm", bandit)
    assert again.code == 2
    assert "--overwrite" in again.err


def test_a_missing_prerequisite_is_computed_saved_and_announced(bandit, cli):
    outcome = cli(
        "analyze",
        "decode",
        "--window",
        -0.4,
        -0.1,
        "--split-by",
        "state",
        "--n-permutations",
        9,
        bandit,
    )
    assert 'Saved the prerequisite "hmm"' in outcome.err
    groups = pd.read_csv(io.StringIO(cli("show", bandit, "decode", "--table", "groups").out))
    assert groups["group"].tolist() == ["exploit", "explore"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("analyze hmm absent.nwb", "no such file"),
        ("analyze hmmm FILE", "hmm"),
        ("analyze hmm FILE --n-starts 0", "at least 1"),
        ("analyze hmm FILE --seed -1", "negative"),
        ("analyze hmm FILE --jobs 0", "--jobs"),
        ("analyze decode FILE --label choise", 'Did you mean "choice"'),
        ("analyze decode FILE --label start_time", "different values"),
        ("analyze decode FILE --align reward", "far from its own trial"),
        ("analyze decode FILE --window 1 0", "is empty"),
        ("analyze decode FILE --window 9000 9001", "not observed"),
        ("analyze decode FILE --bin-size 0.1 --step 0.037", "simple ratio"),
        ("analyze decode FILE --n-folds 1", "n_folds"),
        ("analyze maze-behavior FILE", "needs a maze task"),
        ("show FILE hmm", "holds no result"),
        ("show FILE --table states", "name the result too"),
        ("report FILE -o FILE", ".html"),
        ("simulate bandits FILE", "bandit"),
    ],
)
def test_bad_input_gets_a_message_and_changes_nothing(bandit, cli, arguments, message):
    before = bandit.read_bytes()
    outcome = cli(*(bandit if word == "FILE" else word for word in arguments.split()))
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
    assert bandit.read_bytes() == before


def test_show_tells_what_to_write_for_a_file_without_a_layout(cli, tmp_path):
    shown = cli("show", write(foreign_nwbfile(), tmp_path / "theirs.nwb")).out
    assert "trials: start_time, stop_time, side, cue" in shown
    assert "--layout" in shown


def test_exported_text_cannot_become_a_formula():
    frame = pd.DataFrame({"=x": ["=1+1", " @a", "-2", "a\r=b", "-a"], "n": [-1.5, 0, 1, 2, 3]})
    back = pd.read_csv(io.StringIO(to_csv(frame), newline=""))
    assert back["'=x"].tolist() == ["'=1+1", "' @a", "-2", "a\r=b", "'-a"]
    assert back["n"].tolist() == frame["n"].tolist()


@pytest.mark.parametrize(
    ("dataset", "change", "message"),
    [
        (
            "analysis/hmm/states/state",
            lambda old: "exploit" if old == b"explore" else "explore",
            "column state differs in 1 of 400 rows (7)",
        ),
        ("analysis/hmm/states/p_explore", lambda old: old + 1e-12, "changed after they were saved"),
        ("intervals/trials/choice", lambda old: (old + 1) % 3, "input has changed (trials/choice)"),
    ],
)
def test_verify_finds_one_changed_value(bandit, cli, dataset, change, message):
    cli("analyze", "hmm", bandit)
    assert cli("verify", bandit).code == 0
    with h5py.File(bandit, "r+") as file:
        file[dataset][7] = change(file[dataset][7])
    outcome = cli("verify", bandit)
    assert outcome.code == 1
    assert message in outcome.out


def test_verify_runs_only_registered_analyses(bandit, cli):
    cli("analyze", "hmm", bandit)
    with h5py.File(bandit, "r+") as file:
        file["analysis/hmm"].attrs["analysis"] = "this"
    outcome = cli("verify", bandit)
    assert outcome.code == 1
    assert 'no analysis "this"' in outcome.out
    assert "this" not in sys.modules


def test_the_demo_ends_by_naming_its_report_and_spares_other_files(cli, tmp_path):
    outcome = cli("demo", tmp_path / "demo")
    assert outcome.code == 0
    assert outcome.out.endswith(f"{tmp_path / 'demo' / 'report.html'}\n")
    page = (tmp_path / "demo" / "report.html").read_text()
    assert "bandit.nwb" in page
    assert "changes-of-mind" in page
    assert cli("demo", tmp_path).code == 2
