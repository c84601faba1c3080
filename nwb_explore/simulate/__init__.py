"""Simulated experiments, written as a lab would have them, with the truth beside them."""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING

from nwb_explore.errors import InputError, options

if TYPE_CHECKING:
    from .lab import Lab

SIMULATORS = ("bandit", "gaussian-bandit", "maze", "sequence", "template")


def simulator(task: str) -> Callable[..., "Lab"]:
    """The function that simulates a task. Each takes ``seed``, ``n_trials`` and ``n_units``."""
    if task not in SIMULATORS:
        raise InputError(f'There is no simulator "{task}". {options(task, SIMULATORS)}')
    return import_module(f".{task.replace('-', '_')}", __name__).simulate
