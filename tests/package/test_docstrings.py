"""Every example in a docstring runs, and what is public says what it returns."""

import doctest
import inspect
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import nwb_explore as nx

ROOT = Path(__file__).parents[2]
PUBLIC = ["", ".analyses", ".converters", ".extension", ".models", ".plots"]
USERS_PROGRAM = """
import nwb_explore as nx

session = nx.open_session("a.nwb")
result: nx.Result = nx.analyses.hmm(session, tied=False)
nx.analyses.decode(session, decoder="svm", window=(0, 0.5))
nx.analyses.hmm(session, tide=False)  # type: ignore[call-arg]
nx.analyses.hmm(session, tied="no")  # type: ignore[arg-type]
"""


def modules_with_examples():
    for folder in ("nwb_explore", "converters"):
        for file in sorted((ROOT / folder).rglob("*.py")):
            if ">>> " in file.read_text(encoding="utf-8"):
                name = ".".join(file.relative_to(ROOT).with_suffix("").parts)
                yield f"nwb_explore.{name.removeprefix('nwb_explore.')}".removesuffix(".__init__")


def public_functions():
    for module in (import_module(f"nwb_explore{suffix}") for suffix in PUBLIC):
        for name in module.__all__:
            item = getattr(module, name)
            members = inspect.getmembers(item) if inspect.isclass(item) else [(name, item)]
            for member, value in members:
                is_ours = str(getattr(value, "__module__", "")).startswith("nwb_explore")
                if is_ours and inspect.isroutine(inspect.unwrap(value)) and member[0] != "_":
                    yield f"{name}.{member}", value


@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_its_examples_hold(name, bandit, monkeypatch):
    """They may use ``nx``, a simulated ``bandit.nwb``, and that file open as ``session``."""
    monkeypatch.chdir(bandit.parent)
    with nx.open_session(bandit) as session:
        outcome = doctest.testmod(import_module(name), extraglobs={"nx": nx, "session": session})
    plt.close("all")
    assert "+SKIP" not in inspect.getsource(import_module(name))
    assert outcome.attempted > outcome.failed == 0


def test_what_is_public_says_what_it_returns():
    silent = [
        name
        for name, function in public_functions()
        if inspect.signature(function).return_annotation
        not in (None, "None", inspect.Signature.empty)
        and "Returns\n-------" not in (inspect.getdoc(function) or "")
    ]
    assert silent == []


def test_a_users_type_checker_knows_each_analysiss_keywords(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "program.py").write_text(USERS_PROGRAM)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "program.py"]
    checked = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout
