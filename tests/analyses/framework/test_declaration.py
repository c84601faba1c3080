import subprocess
import sys

import pandas as pd
import pytest

import nwb_explore as nx
from nwb_explore.analyses.framework import registry


@pytest.mark.parametrize(
    ("tasks", "advice"), [(["bandits"], 'Did you mean "bandit"'), ("bandit", "takes a list")]
)
def test_a_task_that_does_not_exist_fails_when_it_is_declared(tasks, advice):
    with pytest.raises(nx.InputError, match=advice):
        nx.analysis(tasks=tasks)


def test_an_alias_repeats_a_column_with_its_description(bandit):
    @nx.analysis(aliases={"fit.weight": "estimate"}, glossary={"weight": "A slope [s]"})
    def slopes(session):
        return nx.Result(tables={"fit": pd.DataFrame({"weight": [1.5], "lag": [0]})})

    with nx.open_session(bandit) as session:
        session.save(slopes(session))
        stored = session.results["slopes"]
    assert stored.tables["fit"].to_dict("list") == {"weight": [1.5], "lag": [0], "estimate": [1.5]}
    assert stored.describe("estimate", "fit") == ("A slope", "s")


def test_the_help_lists_each_analysis_under_its_family_without_importing_it():
    script = (
        "import sys; from nwb_explore.cli import main; main(['analyze', '--help']); "
        "sys.exit(' '.join({'numba', 'sklearn', 'scipy', 'matplotlib'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    words = " ".join(done.stdout.replace("│", " ").split())
    for name, family in registry.builtin_families().items():
        line = registry.find(name).__doc__.splitlines()[0]
        panel = words.split(f"─ {registry.FAMILIES[family]} ─")[1].split("╯")[0]
        assert f"{name} {line}" in panel
