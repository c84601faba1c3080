import io
import os
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
from distributed import LocalCluster
from scipy import stats
from support.crashes import die_once_on, double_unless
from support.files import LAYOUT, foreign_nwbfile, write
from yaml import safe_dump

import nwb_explore as nx
from nwb_explore.study.workers import Failure, Workers

N = 6


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    for seed in range(N):
        nwbfile = foreign_nwbfile(seed=seed, identifier=str(seed))
        nwbfile.fields["session_id"] = str(seed)
        write(nwbfile, folder / f"{seed}.nwb")
    (folder / "layout.yaml").write_text(safe_dump(LAYOUT))
    return folder


@pytest.fixture
def folder(originals, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Path(shutil.copytree(originals, "files"))


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        yield cluster


HMM = ("analyze", "hmm", "files", "--layout", "files/layout.yaml")


def digests(folder):
    found = {}
    for path in sorted(Path(folder).rglob("[!.]*.nwb")):
        with nx.open_session(path) as session:
            found[path.name] = {name: result.digest for name, result in session.results.items()}
    return found


def table(outcome):
    return pd.read_csv(io.StringIO(outcome.out))


def test_a_bad_file_stops_no_other_and_a_rerun_skips_what_is_done(folder, cli):
    (folder / "broken.nwb").write_text("not HDF5")
    first, second, other = cli(*HMM), cli(*HMM), cli(*HMM, "--no-tied")
    assert (first.code, first.err.splitlines()[-1]) == (1, f"{N} done, 0 skipped, 1 failed.")
    assert "broken.nwb" in first.out.splitlines()[-1]
    assert second.err.splitlines()[-1] == f"0 done, {N} skipped, 1 failed."
    assert other.out.count("with another tied") == N
    rows = cli("show", folder, "hmm")
    assert (rows.code, len(table(rows))) == (1, N)


def test_companions_inside_the_folder_are_not_analysed_again(folder, cli):
    cli(*HMM, "--out", "files/results")
    assert (
        cli(*HMM, "--out", "files/results").err.splitlines()[-1]
        == f"0 done, {N} skipped, 0 failed."
    )
    assert cli(*HMM).err.splitlines()[-1] == f"{N} done, 0 skipped, 0 failed."


def test_a_pooled_fit_is_shared_and_each_file_verifies_alone(folder, cli):
    assert cli(*HMM, "--pool").code == 0
    rows = table(cli("show", folder, "hmm"))
    assert rows["p_stay_explore"].nunique() == 1
    assert rows["pooled_log_likelihood"].tolist() == pytest.approx(
        [rows["log_likelihood"].sum()] * N
    )
    assert f"{N} skipped" in cli(*HMM, "--pool").err
    (folder / "1.nwb").unlink()
    assert cli("verify", folder / "0.nwb").code == 0


def test_group_statistics_equal_scipy(folder, cli):
    cli("analyze", "decode", folder, "--label", "paid", "--n-permutations", 0)
    values = table(cli("show", folder, "decode"))["accuracy_above_chance"]
    test = table(cli("show", folder, "decode", "--group")).iloc[0]
    assert (test["n_recordings"], test["holm_p_value"]) == (
        N,
        pytest.approx(stats.ttest_1samp(values, 0).pvalue),
    )


def test_one_job_two_jobs_and_dask_give_identical_results(folder, cli, cluster):
    ways = {"one": [], "two": ["--jobs", 2], "dask": ["--scheduler", cluster.scheduler_address]}
    for out, way in ways.items():
        assert cli(*HMM, "--pool", "--out", out, *way).code == 0
        assert (
            cli(
                "analyze",
                "decode",
                *HMM[2:],
                "--split-by",
                "state",
                "--n-permutations",
                9,
                "--out",
                out,
                *way,
            ).code
            == 0
        )
    assert digests("one") == digests("two") == digests("dask")
    assert [len(results) for results in digests("one").values()] == [2] * N


@pytest.mark.parametrize("on_dask", [False, True])
def test_killing_a_worker_loses_and_duplicates_nothing(on_dask, cluster, tmp_path):
    workers = Workers(scheduler=cluster.scheduler_address) if on_dask else Workers(jobs=2)
    assert workers.map(partial(die_once_on, 3, tmp_path / "died"), range(8), "test") == [
        2 * i for i in range(8)
    ]
    assert (tmp_path / "died").exists()


def test_an_item_that_always_kills_its_worker_fails_alone():
    answers = Workers(jobs=2).map(partial(double_unless, 2), range(6), "test")
    assert isinstance(answers.pop(2), Failure)
    assert answers == [0, 2, 6, 8, 10]


def test_killing_the_whole_run_and_rerunning_loses_and_duplicates_nothing(folder, cli):
    run = subprocess.Popen(
        [sys.executable, "-m", "nwb_explore", *HMM, "--out", "killed", "--jobs", "2"],
        start_new_session=True,
    )
    while run.poll() is None and not list(Path("killed").rglob("sub-*.nwb")):
        time.sleep(0.005)
    os.killpg(run.pid, signal.SIGKILL)
    run.wait()
    assert cli(*HMM, "--out", "killed").code == cli(*HMM, "--out", "whole").code == 0
    assert digests("killed") == digests("whole")
    assert list(Path("killed").rglob(".*")) == []
