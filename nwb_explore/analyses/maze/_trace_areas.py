"""Separate choice traces from each brain area, and how well they agree."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.epochs import count_bins
from nwb_explore.core.session import Session
from nwb_explore.errors import UnsuitableError, listing, options
from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.population.gpfa import GPFA, default_latents

from ._maze import SETTLED
from ._trace_accuracy import scores
from ._trace_decoding import Decoded, Sample, Settings, decode

_COMBINED = "combined"
_MIN_AREA_UNITS = 3


class Areas(NamedTuple):
    """Each area's decoding, the units in no area, and the areas whose GPFA did not converge."""

    decoded: dict[str, Decoded]
    other_units: list[int]
    unconverged: list[str]

    def decision_values(self) -> list[Floats]:
        """For each bin of each trial, every area's value."""
        return list(np.transpose([np.concatenate(own.values) for own in self.decoded.values()]))

    def warnings(self) -> list[str]:
        """What weakens the comparison."""
        warnings = []
        if self.other_units:
            warnings.append(
                f"Units {listing(self.other_units)} are in no area large enough to decode alone."
            )
        for area in self.unconverged:
            warnings.append(f"The GPFA of {area} did not converge.")
        return warnings


def decode_areas(session: Session, sample: Sample, settings: Settings, column: str) -> Areas:
    """Fit GPFA and a classifier to each area's units alone, over the same bins."""
    units = sample.fit.arrays["units"]
    areas = _units_by_area(session, units, column)
    decoded, unconverged = {}, []
    for area, own in areas.items():
        latents, converged = _latents(session, sample, own, settings.causal)
        decoded[area] = decode(sample, latents, settings)
        if not converged:
            unconverged.append(area)
    others = units[~np.isin(units, np.concatenate(list(areas.values())))]
    return Areas(decoded, others.tolist(), unconverged)


def compare_areas(sample: Sample, combined: Decoded, areas: Areas) -> dict[str, pd.DataFrame]:
    """Each decoder's scores, and how well each pair of decoders agrees."""
    decoders = {_COMBINED: combined, **areas.decoded}
    groups = {"all": sample.long_delay, "forced": sample.training, "free": sample.scored("free")}
    groups = {name: members for name, members in groups.items() if members.any()}
    accuracy = pd.DataFrame(
        {"area": area, "trial_class": name, **scores(own.trials[members])}
        for area, own in decoders.items()
        for name, members in groups.items()
    )
    return {"areas": accuracy, "agreement": _agreement(decoders, groups, sample.bin_at(SETTLED))}


def _units_by_area(session: Session, units: Ints, column: str) -> dict[str, Ints]:
    if column not in session.units:
        raise UnsuitableError(
            f'{session.name} has no unit column "{column}". {options(column, session.units)}'
        )
    names = session.units[column].iloc[units].fillna("").astype(str).to_numpy()
    areas = [a for a in sorted(set(names) - {""}) if (names == a).sum() >= _MIN_AREA_UNITS]
    if len(areas) < 2 or _COMBINED in areas:
        raise UnsuitableError(
            f"by_area needs two areas of at least {_MIN_AREA_UNITS} units, none of them named "
            f'"{_COMBINED}". "{column}" gives: {listing(areas) or "none"}.'
        )
    return {area: units[names == area] for area in areas}


def _latents(
    session: Session, sample: Sample, units: Ints, causal: bool
) -> tuple[list[Floats], bool]:
    """The latents of these units, by a GPFA like that of all units; and whether it converged."""
    summary, parameters = sample.fit.summary, sample.fit.parameters
    start, bin_size = summary["window_start"], summary["bin_size"]
    counts = count_bins(session, sample.events, start, sample.lengths, bin_size, units)
    roots = [np.sqrt(trial) for trial in counts]
    model = GPFA(
        default_latents(len(units), summary["n_latents"]),
        bin_size=bin_size,
        random_state=parameters["seed"],
        **{name: parameters[name] for name in ("max_bins", "max_iter", "tol", "n_starts")},
    ).fit(roots)
    return model.transform(roots, causal=causal), model.converged_


def _agreement(
    decoders: dict[str, Decoded], groups: dict[str, Bools], first_bin: int
) -> pd.DataFrame:
    """The mean share of a trial's bins on which two decoders point the same way."""
    rows = []
    for first, second in combinations(decoders, 2):
        shares = pd.Series(
            ((a > 0) == (b > 0))[first_bin:].mean() if len(a) > first_bin else np.nan
            for a, b in zip(decoders[first].values, decoders[second].values, strict=True)
        )
        rows += [
            {
                "area": first,
                "other_area": second,
                "trial_class": name,
                "n_trials": shares[members].count(),
                "agreement": shares[members].mean(),
            }
            for name, members in groups.items()
        ]
    return pd.DataFrame(rows)
