"""A result from before a correction, against one that was tampered with."""

import json
import shlex

import h5py
import pytest

import nwb_explore as nx
from nwb_explore.analyses.framework import revisions

FAULT = "It counted twice."


@pytest.fixture
def correct(monkeypatch):
    """Install a later release, in which hmm and decode have been corrected."""

    def install():
        for name in ("hmm", "decode"):
            analysis = getattr(nx.analyses, name)
            corrections = (*analysis.corrections, nx.Correction(FAULT, last_release="0.0.9"))
            monkeypatch.setitem(revisions.CORRECTIONS, name, corrections)
            monkeypatch.setattr(analysis, "corrections", corrections)

    return install


@pytest.mark.parametrize(
    "command",
    [
        "hmm --no-tied --n-starts 2 --name 'my fit'",
        "hmm --out results",
        "decode --window -0.3 0.1 --where reward=1 --where choice!=A --n-permutations 0",
    ],
)
def test_the_verdict_gives_the_fault_the_release_and_a_command_that_works(
    bandit, cli, correct, command, monkeypatch
):
    monkeypatch.chdir(bandit.parent)
    assert cli("analyze", *shlex.split(command), bandit).code == 0
    holder = next(bandit.parent.glob("results/*/*.nwb"), bandit)
    with nx.open_session(holder) as session:
        (before,) = session.results.values()
    correct()
    verdict = cli("verify", holder)
    assert verdict.code == 1
    assert verdict.out.startswith(f"{before.name}: superseded: ")
    assert f"{FAULT} Release 0.0.9 reproduces it." in verdict.out

    assert cli(*shlex.split(verdict.out.partition("nwb-explore ")[2])).code == 0
    assert cli("verify", holder).out == f"{before.name}: reproduced\n"
    with nx.open_session(holder) as session:
        (after,) = session.results.values()
    assert (after.revision, after.parameters) == (before.revision + 1, before.parameters)


@pytest.mark.parametrize(
    "dataset", ["analysis/hmm/states/p_explore", "intervals/trials/reward"], ids=["value", "input"]
)
def test_an_edit_is_still_different(bandit, cli, correct, dataset):
    cli("analyze", "hmm", bandit)
    correct()
    with h5py.File(bandit, "r+") as file:
        file[dataset][5] = 0.123
    assert cli("verify", bandit).out.startswith("hmm: different")


def test_every_place_that_shows_or_uses_the_result_says_so(bandit, cli, correct, tmp_path):
    cli("analyze", "hmm", bandit)
    correct()
    assert FAULT in cli("show", bandit).out
    assert FAULT in cli("show", bandit, "hmm").out
    assert json.loads(cli("show", bandit, "hmm", "--json").out)["superseded"] is True
    assert FAULT in cli("show", bandit.parent, "hmm", "--group").err
    assert FAULT in cli("analyze", "hmm", bandit.parent).out
    cli("report", bandit, "-o", tmp_path / "page.html")
    assert FAULT in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert FAULT in cli("analyze", "hmm-checks", bandit, "--n-bootstraps", "5").err
    assert 'rests on "hmm", which is superseded' in cli("verify", bandit, "hmm-checks").out


def test_a_result_from_a_later_release_is_not_called_different(bandit, cli, correct, monkeypatch):
    correct()
    cli("analyze", "hmm", bandit)
    monkeypatch.undo()
    assert cli("verify", bandit).out.startswith("hmm: unchecked: It is from revision 2")
