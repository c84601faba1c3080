"""``nwb-explore demo``."""

import shlex
from pathlib import Path

import pandas as pd

from nwb_explore.core.session import open_session
from nwb_explore.errors import InputError
from nwb_explore.messages import say

from . import main

_MARK = ".nwb-explore-demo"


def demo(folder: Path = Path("demo"), /) -> int:
    """Simulate a bandit and a maze recording, then convert, analyse, validate and report on them.

    Parameters
    ----------
    folder
        Where to work. It must be new or empty, or hold an earlier demo.
    """
    if (
        folder.exists()
        and not (folder / _MARK).exists()
        and (folder.is_file() or any(folder.iterdir()))
    ):
        raise InputError(f"{folder} holds other files. Name a new folder: nwb-explore demo FOLDER")
    again = ["--overwrite"] if (folder / _MARK).exists() else []
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _MARK).touch()
    bandit, maze, page = folder / "bandit.nwb", folder / "maze.nwb", folder / "report.html"
    decoding = shlex.split(
        "--label choice --align choice_time --window -0.6 0.2 --bin-size 0.2 --step 0.1 "
        "--split-by state"
    )
    steps: list[list[object]] = [
        ["simulate", "bandit", folder / "bandit", *again],
        ["convert", folder / "bandit" / "session.yaml", "-o", bandit, *again],
        ["analyze", "hmm", bandit],
        ["analyze", "decode", bandit, *decoding],
        ["simulate", "maze", folder / "maze", *again],
        ["convert", folder / "maze" / "session.yaml", "-o", maze, *again],
        ["analyze", "maze-behavior", maze],
        ["analyze", "changes-of-mind", maze],
        ["show", bandit],
        ["validate", bandit, maze],
        ["report", bandit, maze, "-o", page],
    ]
    for step in steps:
        words = list(map(str, step))
        print(f"\n$ nwb-explore {shlex.join(words)}", flush=True)
        if code := main(words):
            say("The demo stopped at that command.")
            return code
    print(f"\n{_state_recovery(bandit)}\n{_change_recovery(maze)}\nOpen the report: {page}")
    return 0


def _beside_truth(file: Path, result: str, table: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    with open_session(file) as session:
        found = session.results[result].tables[table]
    return found, pd.read_csv(file.with_suffix("") / "truth.csv")


def _state_recovery(file: Path) -> str:
    found, truth = _beside_truth(file, "hmm", "states")
    right = (found["state"] == truth["state"])[found["state"] != "missed"]
    return f"The HMM recovered the true state on {right.mean():.1%} of {len(right):,} choices."


def _change_recovery(file: Path) -> str:
    trials, truth = _beside_truth(file, "changes-of-mind", "trials")
    found = trials["change_of_mind"] == 1
    every, held = found[truth["shorter_hold"] >= 0], found[truth["change_of_mind"]]
    steady = found[trials["analyzed"] & ~truth["plan_reversed"]]
    return (
        f"The decoder found {every.sum()} of {len(every)} planted changes of mind ({held.sum()} of "
        f"the {len(held)} that lasted 100 ms), with {steady.sum()} false alarms in {len(steady)} "
        f"trials."
    )
