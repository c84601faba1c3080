"""How the population encodes value: at each location, across locations, and across templates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nwb_explore.analyses.any_task import _codes
from nwb_explore.analyses.any_task._encoding import Encoding, Settings
from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.analyses.framework.selection import Selection
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import UnsuitableError, counted
from nwb_explore.messages import progress
from nwb_explore.models.stats.folds import Halving
from nwb_explore.plots.any_task.encoding import (
    plot_code_generalization,
    plot_global_value,
    plot_local_to_global,
    plot_local_value,
    plot_location_alignment,
)

from ._value_codes import compare_codes, hemifields, place_names, regress_on_value
from .template_model import template_model

GLOSSARY = _codes.GLOSSARY | {
    "*_reliability": "This code's reliability, averaged over the bins.",
    "chosen_value_p_value": "The probability of so reliable a code with shifted trials "
    "[probability]",
    "local_global_alignment": "The mean alignment of local chosen-value codes with the global one.",
    "template_alignment": "The alignment of chosen-value codes between thirds of the color wheel.",
    "template_alignment_p_value": "A two-sided z test from resampled units [probability]",
    "template_generalization": "That alignment over the reliability within a third: near 1 for a "
    "shared code and 0 for specific ones; NaN unless that reliability is clearly positive.",
    "template_specificity": "The reliability within a third, less the alignment between thirds.",
    "template_specificity_p_value": "A one-sided z test from resampled units [probability]",
    "locations": "The locations, as they appear in the names of local codes.",
    "units": "Each unit used, in the order of the weights.",
    "unit": "The row in its own recording's units table.",
    "source": "The recording's position among the sources, from 0.",
    "n_recordings": "The number of recordings used.",
}


@analysis(
    tasks=["template"],
    needs=[template_model],
    paper="jahn-2024",
    plots=[
        plot_global_value,
        plot_local_value,
        plot_local_to_global,
        plot_location_alignment,
        plot_code_generalization,
    ],
    glossary=GLOSSARY,
    group_tests={
        "chosen_value_reliability": 0.0,
        "reward_reliability": 0.0,
        "local_chosen_value_reliability": 0.0,
        "local_unchosen_value_reliability": 0.0,
        "template_alignment": 0.0,
    },
    across=True,
)
def value_coding(
    sessions: Sequence[Session],
    *,
    template_model_result: str = "template-model",
    align: str = "stimulus_time",
    window: tuple[float, float] = (-0.3, 0.95),
    bin_size: float = 0.2,
    step: float | None = 0.05,
    baseline: tuple[float, float] | None = (-0.6, -0.3),
    contralateral: Sequence[float] = (),
    where: Sequence[str] = (),
    units: Sequence[str] = (),
    n_splits: int = 10,
    split: Halving = "contiguous",
    n_bootstraps: int = 1000,
    n_permutations: int = 199,
    seed: int = 0,
) -> Result:
    """Follow the local and global codes of value over time, and compare them across templates.

    The units of several recordings are taken together.

    Parameters
    ----------
    template_model_result
        The result of template-model to use.
    align
        The column of event times.
    window
        Start and end, in seconds from the event.
    bin_size
        The width of each bin, in seconds.
    step
        Seconds between sliding bins.
    baseline
        Subtract each trial's rate in this window.
    contralateral
        The locations opposite the recorded hemisphere. Local codes are then joined by hemifield.
    where
        Use only trials that meet a condition, such as block>0.
    units
        Use only units that meet a condition, such as area=LIP.
    n_splits
        The number of ways to halve the trials.
    split
        Halves that are contiguous in time, or random as in the paper. Random halves share any
        slow drift.
    n_bootstraps
        Resamples of the units.
    n_permutations
        Circular shifts of the trials; 0 skips the test.
    seed
        Seeds the splits, resamples and shifts.
    """
    settings = Settings(align, window, bin_size, step, baseline, n_splits, split)
    rng, used, locations, refused = np.random.default_rng(seed), {}, set[float](), {}
    for source, session in enumerate(progress(sessions, "Reading recordings")):
        try:
            chosen = Selection(session, where=where, units=units)
            used[source], shown = regress_on_value(
                session, chosen, template_model_result, settings, rng
            )
            locations.update(shown)
        except UnsuitableError as error:
            refused[source] = str(error)
    if not used:
        raise UnsuitableError(*refused.values())

    places = place_names(sorted(locations))
    sides = hemifields(places, place_names(contralateral))
    codes = _codes.Codes([*used.values()], n_bootstraps, rng, sides)
    summary, tables = compare_codes(codes, places, n_permutations)
    tables["units"] = pd.concat(
        pd.DataFrame({"source": source, "unit": fits.chosen.units}) for source, fits in used.items()
    )
    return Result(
        {
            **summary,
            "n_trials": sum(len(fits.trials) for fits in used.values()),
            "n_units": codes.n_units,
            "n_recordings": len(used),
            "align": align,
        },
        tables,
        {**codes.arrays, "locations": places},
        exclusions=_exclusions(used, refused),
        warnings=[f"Source {source} was left out. {why}" for source, why in refused.items()]
        + [
            f"Source {source}. " * (len(sessions) > 1) + warning
            for source, fits in used.items()
            for warning in fits.warnings
        ],
        finding=_finding(summary, codes.n_units, len(used)),
        methods="The global regression took the reward, the chosen value and the highest unchosen "
        "value of this choice and of the one before and, where most displays held three or more "
        "stimuli, their mean value. At each location, on trials with a stimulus there, the local "
        "regression took whether it was chosen, its value if chosen and its value if not. Reward "
        "and chosen and unchosen value were also fitted within each third of the estimated "
        f"template. {settings.methods} "
        + f"The units of {len(used)} recordings were taken together. " * (len(used) > 1)
        + codes.methods(n_permutations),
    )


def _exclusions(used: dict[int, Encoding], refused: dict[int, str]) -> pd.DataFrame | None:
    reason = "it is unsuitable; the warnings say why"
    rows = [{"kind": "recording", "row": i, "reason": reason, "source": i} for i in refused]
    parts = [pd.DataFrame(rows), *(e.chosen.exclusions.assign(source=i) for i, e in used.items())]
    parts = [part for part in parts if len(part)]
    return pd.concat(parts) if parts else None


def _finding(summary: dict[str, float], n_units: int, n_recordings: int) -> str:
    reliability, p_value = summary["chosen_value_reliability"], summary["chosen_value_p_value"]
    units = counted(n_units, "unit") + f" of {n_recordings} recordings" * (n_recordings > 1)
    if np.isnan(reliability):
        return f"The code of the chosen value in {units} could not be determined."
    across = summary["template_generalization"]
    return (
        f"Across {units}, the code of the chosen value had a split-half reliability of "
        f"{reliability:.2f}"
        + ("" if np.isnan(p_value) else f" (p = {p_value:.3g})")
        + ("." if np.isnan(across) else f", and a generalization across templates of {across:.2f}.")
    )
