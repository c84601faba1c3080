"""The command on other people's machines: narrow encodings, no home, and odd names."""

import os
import subprocess
import sys
from xml.dom import minidom

import pytest

from nwb_explore.converters import convert

ARM = "\x1b[31mθ"
AS_UNKNOWN_USER = """
import pwd, sys
def unknown(uid): raise KeyError(uid)
pwd.getpwuid = unknown
from nwb_explore.cli import main
sys.exit(max(main(words.split() + sys.argv[1:]) for words in ("analyze hmm", "validate")))
"""


@pytest.fixture
def oddly_named(tmp_path):
    choices = [ARM if trial % 11 < 6 else "B" for trial in range(120)]
    rows = [f"{choice},{trial % 3 % 2},1" for trial, choice in enumerate(choices)]
    (tmp_path / "θ.csv").write_text("\n".join(["choice,reward,θ", *rows]), encoding="utf-8")
    recipe = {
        "task": "bandit",
        "session": {"start_time": "unknown"},
        "subject": {"id": "s", "species": "mouse", "sex": "U", "age": "P0D/"},
        "trials": {
            "file": str(tmp_path / "θ.csv"),
            "columns": {"choice": "choice", "reward": "reward"},
            "arms": [ARM, "B"],
        },
    }
    return convert(recipe, tmp_path / "θ.nwb")[0]


@pytest.mark.parametrize("words", ["show θ.nwb", "init θ.csv", "analyze all θ.nwb"])
def test_redirected_output_holds_any_name_whatever_the_code_page(oddly_named, words):
    done = subprocess.run(
        [sys.executable, "-m", "nwb_explore", *words.split()],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        cwd=oddly_named.parent,
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    assert "θ" in done.stdout.decode("utf-8")
    assert b"\x1b" not in done.stdout + done.stderr


@pytest.mark.skipif(os.name != "posix", reason="Windows has no HOME")
@pytest.mark.parametrize("home", [{}, {"HOME": os.devnull}], ids=["absent", "unusable"])
def test_a_user_without_a_home_can_work(bandit, home):
    kept = {k: v for k, v in os.environ.items() if k != "HOME" and not k.startswith("XDG_")}
    command = [sys.executable, "-c", AS_UNKNOWN_USER, bandit]
    done = subprocess.run(command, env=kept | home, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "valid" in done.stdout


def test_a_control_code_in_a_name_is_spelled_out_in_the_report(oddly_named, cli, tmp_path, recwarn):
    assert cli("analyze", "hmm", oddly_named).code == 0
    made = cli("report", oddly_named, "-o", tmp_path / "r.html", "--figures", tmp_path / "figures")
    assert made.code == 0
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    figures = [minidom.parse(str(path)).toxml() for path in tmp_path.glob("figures/*.svg")]
    assert any(r"\x1b[31mθ" in figure for figure in figures)
    assert "\x1b" not in "".join([page, made.err, *(str(each.message) for each in recwarn)])
