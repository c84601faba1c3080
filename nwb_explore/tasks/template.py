"""A template task: one of several colors is chosen, and pays by its nearness to a hidden one."""

import numpy as np
from numpy.typing import NDArray

from nwb_explore.errors import counted, listing
from nwb_explore.models.stats.circular import LARGEST_ANGLE, circular_distance

from .roles import (
    BLOCK,
    CHOICE_TIME,
    OUTCOME_TIME,
    START_TIME,
    STIMULUS_TIME,
    STOP_TIME,
    Behavior,
    Role,
    Task,
)


def _fault(behavior: Behavior, bad: NDArray[np.bool_], role: str, problem: str) -> list[str]:
    if not bad.any():
        return []
    rows = np.asarray(behavior.rows.get("trials", range(len(bad))))[bad]
    return [f"{role}, {counted(len(rows), 'row')} ({listing(rows)}): {problem}"]


def _check_display(behavior: Behavior, colors: NDArray[np.float64]) -> list[str]:
    faults = []
    shown = ~np.isnan(colors)
    for role in ("stimulus_locations", "stimulus_sizes"):
        if role not in behavior.trials:
            continue
        values = np.array(behavior.trials[role].tolist(), dtype=float)
        if values.shape != colors.shape:
            faults.append(
                f"{role} names {counted(values.shape[1], 'column')}, but stimulus_colors names "
                f"{colors.shape[1]}. List one for each stimulus, in the same order."
            )
            continue
        faults += _fault(
            behavior,
            (shown & ~np.isfinite(values)).any(axis=1),
            role,
            "a stimulus has a color but no value here. Fill it in, or empty the color if the "
            "stimulus was not shown.",
        )
        if role == "stimulus_locations":
            faults += _fault(
                behavior,
                (np.diff(np.sort(np.where(shown, values, np.nan)), axis=1) == 0).any(axis=1),
                role,
                "two stimuli share a location. Check that each column belongs to another stimulus.",
            )
    return faults


def _check_angles(behavior: Behavior, role: str) -> list[str]:
    if role not in behavior.trials:
        return []
    angles = np.array(behavior.trials[role].tolist(), dtype=float).reshape(len(behavior.trials), -1)
    return _fault(
        behavior,
        (np.abs(angles) > LARGEST_ANGLE).any(axis=1),
        role,
        "an angle lies beyond a full turn. If the colors are in degrees, set trials.angle_unit: "
        "deg. Convert steps around the wheel to angles first.",
    )


def _check_outcomes(behavior: Behavior) -> list[str]:
    trials = behavior.trials
    faults = []
    if "true_template" in trials and "block" in trials:
        runs = (trials["block"] != trials["block"].shift()).cumsum()
        opening = trials["true_template"].groupby(runs).transform("first")
        faults += _fault(
            behavior,
            circular_distance(trials["true_template"], opening) > 1e-3,
            "true_template",
            "it changes inside a block. Start a new block there, or leave block out of the recipe.",
        )
    if "max_reward" in trials and "reward" in trials:
        largest = trials["max_reward"].to_numpy()
        faults += _fault(
            behavior,
            (largest <= 0) | (trials["reward"].to_numpy() > largest),
            "max_reward",
            "it is not positive, or is less than the reward. Give both in the same unit.",
        )
    return faults


def _check(behavior: Behavior) -> list[str]:
    trials = behavior.trials
    if trials.empty or "stimulus_colors" not in trials or "choice" not in trials:
        return []
    colors = np.array(trials["stimulus_colors"].tolist(), dtype=float)
    faults = [
        *_check_angles(behavior, "stimulus_colors"),
        *_check_angles(behavior, "true_template"),
        *_check_display(behavior, colors),
        *_check_outcomes(behavior),
    ]
    if colors.shape[1] != len(behavior.arms):
        return [
            *faults,
            f"stimulus_colors names {counted(colors.shape[1], 'column')}, but choice has "
            f"{counted(len(behavior.arms), 'arm')}. Under trials.arms, list the code that choice "
            "holds for each of those columns, in the same order.",
        ]
    choice = trials["choice"].to_numpy()
    return faults + _fault(
        behavior,
        (choice >= 0) & np.isnan(colors[np.arange(len(choice)), choice]),
        "choice",
        "the chosen stimulus has no color. Check that trials.arms and stimulus_colors are in the "
        "same order.",
    )


TASK = Task(
    "template",
    "TemplateTrials",
    "Trials of a search task, in which a color pays by its nearness to a hidden template.",
    (
        START_TIME,
        STOP_TIME,
        Role(
            "stimulus_colors",
            "angle",
            "Each stimulus's angle on the color wheel; NaN for one that was not shown.",
            "rad",
            required=True,
            shape="vector",
        ),
        Role(
            "stimulus_locations",
            "number",
            "A number that names each stimulus's place on the screen. Without it, each position in "
            "stimulus_colors is one place.",
            shape="vector",
        ),
        Role(
            "stimulus_sizes",
            "number",
            "Each stimulus's size, in the task's own unit. The commonest is the standard size.",
            shape="vector",
        ),
        Role(
            "choice",
            "choice",
            "The chosen stimulus, as its position in stimulus_colors from 0; -1 is a miss.",
            required=True,
        ),
        Role(
            "reward",
            "number",
            "What the choice paid, in the task's own unit.",
            required=True,
            chosen=True,
        ),
        Role("max_reward", "number", "What the template's own color would have paid."),
        BLOCK,
        Role("true_template", "angle", "The color that paid most on this trial.", "rad"),
        STIMULUS_TIME,
        CHOICE_TIME,
        OUTCOME_TIME,
    ),
    complete=_check,
)
