"""Bandit recordings in memory, from bare choices or from a simulated lab."""

from datetime import UTC, datetime
from uuid import uuid4

import numpy as np
import pandas as pd
from pynwb import NWBFile, TimeSeries

import nwb_explore as nx
from nwb_explore.converters import add_trials


def bandit_session(choices, rewards=None, *, n_arms=None, **columns):
    """A recording with no clock."""
    frame = pd.DataFrame({"choice": np.asarray(choices), **columns})
    if rewards is not None:
        frame["reward"] = np.asarray(rewards)
    roles = {name: name for name in ("choice", "reward", "block") if name in frame}
    arms = list(range(n_arms or max(2, frame["choice"].max() + 1)))
    return _session(frame, {"columns": roles, "arms": arms, "missed": [-1]}, {})


def timed_session(choices, rewards, odds, reaction_times, **columns):
    """A recording with a schedule, trials x arms, and a trial every 5 s."""
    starts, arms = 5.0 * np.arange(len(choices)), list(range(odds.shape[1]))
    times = {"start_time": starts, "stimulus_time": starts, "choice_time": starts + reaction_times}
    named = {"choice": choices, "reward": rewards, "stop_time": starts + 4, **times}
    schedule = {f"odds_{arm}": odds[:, arm] for arm in arms}
    roles = {name: name for name in named} | {"arm_values": list(schedule)}
    return _session(pd.DataFrame(named | schedule | columns), {"columns": roles, "arms": arms}, {})


def lab_session(lab, *, without=(), **series):
    """A simulated gaussian bandit, with its BOLD or else ``name=(times, data)`` for each series."""
    trials, bold = lab.recipe["trials"], lab.tables["bold.csv"]
    roles = {role: name for role, name in trials["columns"].items() if role not in without}
    series = series or {"bold": (bold["time"].to_numpy(), bold.iloc[:, 1:].to_numpy())}
    return _session(lab.tables["trials.csv"], {"columns": roles, "arms": trials["arms"]}, series)


def _session(frame, trials, series):
    file = NWBFile("A simulated bandit.", str(uuid4()), datetime(2020, 1, 1, tzinfo=UTC))
    add_trials(file, frame, {"task": "bandit", "trials": trials})
    for name, (times, data) in series.items():
        file.add_acquisition(TimeSeries(name=name, data=data, unit="a.u.", timestamps=times))
    return nx.open_session(file)
