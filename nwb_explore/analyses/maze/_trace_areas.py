"""Separate choice traces from each brain area, and how well they agree."""

from itertools import combinations

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.epochs import count_bins
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import UnsuitableError, listing, options
from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.population.gpfa import GPFA, default_latents

from ._trace_accuracy import scores

COMBINED = "combined"
_MIN_AREA_UNITS = 3


def area_latents(
    session: Session,
    fit: Result,
    column: str,
    events: Floats,
    lengths: Ints,
    causal: bool,
    warnings: list[str],
) -> dict[str, list[Floats]]:
    """Latents from a GPFA of each area's units alone, over the same bins."""
    if column not in session.units:
        raise UnsuitableError(
            f'{session.name} has no unit column "{column}". {options(column, session.units)}'
        )
    units, bin_size = fit.arrays["units"], fit.summary["bin_size"]
    names = session.units[column].iloc[units].fillna("").astype(str).to_numpy()
    areas = [a for a in sorted(set(names) - {""}) if (names == a).sum() >= _MIN_AREA_UNITS]
    if len(areas) < 2 or COMBINED in areas:
        raise UnsuitableError(
            f"by_area needs two areas of at least {_MIN_AREA_UNITS} units, none of them named "
            f'"{COMBINED}". "{column}" gives: {listing(areas) or "none"}.'
        )
    if rest := units[~np.isin(names, areas)].tolist():
        warnings.append(f"Units {listing(rest)} are in no area large enough to decode alone.")
    settings = {name: fit.parameters[name] for name in ("max_bins", "max_iter", "tol", "n_starts")}
    latents = {}
    for area in areas:
        own = units[names == area]
        counts = count_bins(session, events, fit.summary["window_start"], lengths, bin_size, own)
        roots = [np.sqrt(trial) for trial in counts]
        n_latents = default_latents(len(own), fit.summary["n_latents"])
        model = GPFA(n_latents, bin_size=bin_size, random_state=fit.parameters["seed"], **settings)
        latents[area] = model.fit(roots).transform(roots, causal=causal)
        if not model.converged_:
            warnings.append(f"The GPFA of {area} did not converge.")
    return latents


def compare_areas(
    traces: dict[str, list[Floats]], trials: pd.DataFrame, groups: dict[str, Bools], first_bin: int
) -> dict[str, pd.DataFrame]:
    """Each decoder's scores, and the mean share of a trial's bins on which two decoders agree."""
    accuracy, agreement = [], []
    groups = {name: members for name, members in groups.items() if members.any()}
    for area, own in traces.items():
        judged = trials.assign(correct=[trace[-1] > 0 for trace in own] == trials["label"])
        accuracy += [
            {"area": area, "trial_class": name, **scores(judged[members])}
            for name, members in groups.items()
        ]
    for first, second in combinations(traces, 2):
        shares = pd.Series(
            ((a > 0) == (b > 0))[first_bin:].mean() if len(a) > first_bin else np.nan
            for a, b in zip(traces[first], traces[second], strict=True)
        )
        agreement += [
            {
                "area": first,
                "other_area": second,
                "trial_class": name,
                "n_trials": shares[members].count(),
                "agreement": shares[members].mean(),
            }
            for name, members in groups.items()
        ]
    return {"areas": pd.DataFrame(accuracy), "agreement": pd.DataFrame(agreement)}
