"""Files from every release open whole. Nothing under tests/formats is ever made again."""

import json
import runpy
import shutil
from pathlib import Path

import pytest
from support.files import contents

import nwb_explore as nx
from nwb_explore.spec import FORMAT_VERSION
from nwb_explore.storage.results.record import content_digest

FORMATS = Path(__file__).parents[1] / "formats"
FILES = sorted(FORMATS.glob("*/*.nwb"))
SUPERSEDED = {
    "0.1.0": {
        *("choice-models", "delta-rule", "hmm-checks", "kalman", "signals", "switching"),
        *("reward-history", "scatter-transitions", "selectivity", "subspace"),
        *("state-confounds", "state-decoding"),
        *("changes-of-mind", "choice-trace", "sequence-units", "template-model", "value-coding"),
        *("decode", "encoding", "population-decode"),
    }
}
every_file = pytest.mark.parametrize(
    "path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}"
)


@nx.analysis()
def count_trials(session):
    """A result for any file."""
    return nx.Result({"n_trials": len(session.trials)})


def test_the_current_format_has_a_file_for_every_task():
    held = json.loads((FORMATS / FORMAT_VERSION / "contents.json").read_text())
    assert {file["task"] for file in held.values()} == {"bandit", "maze", "sequence", "template"}
    assert set(held) == {path.name for path in FILES if path.parent.name == FORMAT_VERSION}


@every_file
def test_it_reads_as_its_release_read_it(path):
    read = runpy.run_path(str(path.with_name("make.py")))["contents"]
    assert read(path) == json.loads(path.with_name("contents.json").read_text())[path.name]
    with nx.open_session(path) as session:
        assert all(content_digest(result) == result.digest for result in session.results.values())


@every_file
def test_a_copy_verifies_takes_a_new_result_and_stays_valid(path, cli, tmp_path):
    copy = shutil.copyfile(path, tmp_path / path.name)
    verified = cli("verify", copy)
    verdicts = dict(line.split(": ")[:2] for line in verified.out.splitlines())
    with nx.open_session(copy) as session:
        expected = dict.fromkeys(session.results, "reproduced")
    expected |= dict.fromkeys(SUPERSEDED[path.parent.name] & expected.keys(), "superseded")
    assert verdicts == expected, verified.out
    assert verified.code == ("superseded" in expected.values())
    with nx.open_session(copy) as session:
        session.save(count_trials(session))
        assert session.results["count-trials"].summary == {"n_trials": session.n_trials}
    assert contents(path).items() <= contents(copy).items()
    assert cli("validate", copy).code == 0
