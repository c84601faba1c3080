"""``nwb-explore simulate``."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from nwb_explore.errors import InputError
from nwb_explore.messages import say
from nwb_explore.simulate import simulator


def simulate(
    task: str,
    folder: Path,
    /,
    *,
    seed: int = 0,
    trials: int | None = None,
    units: int | None = None,
    overwrite: Annotated[bool, Parameter(negative=())] = False,
) -> None:
    """Write the files that a lab would have of a simulated task, with session.yaml and truth.csv.

    Parameters
    ----------
    task
        bandit, gaussian-bandit, maze, sequence or template.
    folder
        Where to write.
    seed
        The same seed gives the same files.
    trials
        The number of trials; by default, about as many as in the task's paper.
    units
        The number of units; 0 gives behaviour alone.
    overwrite
        Replace an earlier simulation in the folder.
    """
    limits = {
        "--seed": (seed, 0, 2**63),
        "--trials": (trials, 2, 10**6),
        "--units": (units, 0, 10**4),
    }
    if faults := [
        f"{flag} is {value}; give a number from {low} to {high:,}."
        for flag, (value, low, high) in limits.items()
        if value is not None and not low <= value <= high
    ]:
        raise InputError(*faults)
    sizes = {name: n for name, n in (("n_trials", trials), ("n_units", units)) if n is not None}
    recipe = simulator(task)(seed=seed, **sizes).write(folder, overwrite=overwrite)
    say(f"Wrote {recipe}, the files that it names, and truth.csv.")
