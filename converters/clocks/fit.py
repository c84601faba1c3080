"""The fitted map from the behavior's clock to the spikes', and the reasons to refuse one."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from nwb_explore.errors import InputError, counted
from nwb_explore.tasks.mapping.lab_table import Faults

from .matching import Line, Matcher, Pairing, Times
from .overlap import Range
from .pulses import read_pulses
from .scales import in_seconds
from .sync import Sync

if TYPE_CHECKING:
    from pynwb import NWBFile

_LOOSE = 2e-3  # seconds of residual that deserve a warning
_BREAK = 3  # strays in a row, in both trains at once, that mark a jump of one clock


@dataclass(frozen=True)
class ClockFit:
    """Call it with seconds on the behavior's clock to get seconds on the spikes' clock."""

    behavior: Times
    ephys: Times
    pairing: Pairing
    remarks: tuple[str, ...] = ()

    def __call__(self, times: ArrayLike) -> Times:
        return self.pairing.line(np.asarray(times, np.float64))

    @property
    def offset(self) -> float:
        """The ephys time at which the behavior's clock read zero."""
        return float(self(0.0))

    @property
    def drift(self) -> float:
        """Seconds that the ephys clock gains in each second."""
        return self.pairing.line.slope - 1

    @property
    def notes(self) -> list[str]:
        """What the user should be told."""
        n_pairs, error = len(self.pairing.rows), self.pairing.error
        notes = [
            *self.remarks,
            f"sync: paired {counted(n_pairs, 'pulse')}; offset {self.offset:.4f} s, drift "
            f"{self.drift * 1e6:.1f} ppm, residuals {error * 1e3:.3f} ms (root mean square).",
        ]
        spare = len(self.behavior) - n_pairs, len(self.ephys) - n_pairs
        if any(spare):
            notes.append(
                f"sync: {counted(spare[0], 'behavior pulse')} and "
                f"{counted(spare[1], 'ephys pulse')} have no partner and were not used."
            )
        if n_pairs == 1:
            notes.append("sync: one pulse gives the offset alone; drift is not corrected.")
        if (worst := np.abs(self.pairing.residuals).max()) > _LOOSE:
            notes.append(
                f"sync: the residuals are large, up to {worst * 1e3:.1f} ms, and trial times may "
                "be off by as much. Either the pulses were timed loosely or a clock was adjusted; "
                "the residuals are stored in processing/misc/sync_pulses."
            )
        return notes

    def store(self, nwbfile: "NWBFile") -> None:
        """Keep the fit, every pulse and the residuals in the processing module ``misc``."""
        from hdmf.common import DynamicTable, VectorData

        pairing = self.pairing
        lone_behavior = np.delete(self.behavior, pairing.rows)
        lone_ephys = np.delete(self.ephys, pairing.partners)
        behavior = np.r_[self.behavior[pairing.rows], lone_behavior, lone_ephys * np.nan]
        ephys = np.r_[self.ephys[pairing.partners], lone_behavior * np.nan, lone_ephys]
        order = np.argsort(np.where(np.isnan(ephys), self(behavior), ephys))
        behavior, ephys = behavior[order], ephys[order]
        tables = {
            ("clock_fit", "Trial times were mapped as offset + (1 + drift) * behavior time."): [
                ("offset", "Ephys time at behavior time zero, in seconds.", [self.offset]),
                ("drift", "Seconds that the ephys clock gains per second.", [self.drift]),
                ("n_pairs", "Pulses found in both trains.", [len(pairing.rows)]),
                ("rms_residual", "Root mean square residual, in seconds.", [pairing.error]),
            ],
            ("sync_pulses", "Every sync pulse; NaN where one system has no partner for it."): [
                ("behavior_time", "On the behavior's clock, in seconds.", behavior),
                ("ephys_time", "On the spikes' clock, in seconds.", ephys),
                ("residual", "Ephys time less fitted time, in seconds.", ephys - self(behavior)),
            ],
        }
        if "misc" not in nwbfile.processing:
            nwbfile.create_processing_module("misc", "How the clocks were aligned.")
        for (name, description), columns in tables.items():
            data = [VectorData(name=n, description=text, data=cells) for n, text, cells in columns]
            table = DynamicTable(name=name, description=description, columns=data)
            nwbfile.processing["misc"].add(table)


def fit_clock(
    sync: Sync,
    base: Path,
    time_unit: str,
    *,
    spikes: Range | None = None,
    sampling_frequencies: Collection[float] = (),
) -> ClockFit:
    """Read both pulse trains and fit the offset and drift between their clocks.

    Parameters
    ----------
    sync
        The recipe's section.
    base
        The folder that its paths are relative to.
    time_unit
        The trials' unit, which the behavior pulses share unless ``sync`` says otherwise.
    spikes, sampling_frequencies
        The first and last spike time and the probes' rates, by which a wrong unit is noticed.
    """
    trains, remarks, faults = [], [], Faults()
    for side, source in (("behavior", sync.behavior), ("ephys", sync.ephys)):
        with faults.gathered():
            times, notes = read_pulses(source, base, side)
            trains.append(times)
            remarks += notes
    faults.raise_any()
    behavior, ephys, notes = in_seconds(
        sync, trains[0], trains[1], time_unit, spikes, sampling_frequencies
    )
    fit = match_pulses(behavior, ephys, first_pulses_match=sync.first_pulses_match)
    return replace(fit, remarks=(*remarks, *notes))


def match_pulses(behavior: Times, ephys: Times, *, first_pulses_match: bool = False) -> ClockFit:
    """Fit the clocks from two strictly ascending trains of seconds."""
    if min(len(behavior), len(ephys)) == 1:
        if len(behavior) != len(ephys) and not first_pulses_match:
            raise InputError(
                f"sync: {_describe(behavior, ephys)}, and one pulse has no interval to match. "
                "Add first_pulses_match: true if both files start with the same pulse."
            )
        only, line = np.zeros(1, np.intp), Line(behavior[0], ephys[0], 1.0)
        return ClockFit(behavior, ephys, Pairing(line, only, only, np.zeros(1)))

    matcher = Matcher(behavior, ephys)
    found = matcher.pairings()
    if first_pulses_match:
        best = _from_first_pulses(matcher, found)
    else:
        if not found:
            raise _no_match(behavior, ephys)
        best = found[0]
        _check_unbroken(matcher, best)
        if not matcher.is_convincing(best):
            raise _no_match(behavior, ephys)
        if any(matcher.is_rival(other, best) for other in found[1:]):
            raise InputError(
                f"sync: the pulses are evenly spaced, or repeat one pattern (about every "
                f"{matcher.spacing:.4g} s), so they pair up equally well at several offsets. If "
                "both files start with the same pulse, add first_pulses_match: true under sync; "
                "if not, first delete the pulses that one has before the other starts."
            )
    return ClockFit(behavior, ephys, best)


def _from_first_pulses(matcher: Matcher, found: list[Pairing]) -> Pairing:
    """Take the user's word for the first pair, unless the intervals contradict it."""
    stated = matcher.grow(0, 0, 0)
    if stated and stated.error <= matcher.tolerance / 3:
        middle = len(stated.rows) // 2
        pair = stated.rows[middle], stated.partners[middle]
        if not found or found[0].holds(*pair) or matcher.is_rival(stated, found[0]):
            _check_unbroken(matcher, stated)
            if len(stated.rows) > min(map(len, matcher.strays(stated))):
                return stated
    if found and matcher.is_convincing(found[0]):
        raise InputError(
            "sync: first_pulses_match is set, but the intervals pair behavior pulse "
            f"{found[0].rows[0] + 1} with ephys pulse {found[0].partners[0] + 1}. Remove it."
        )
    raise _no_match(matcher.first, matcher.second)


def _check_unbroken(matcher: Matcher, pairing: Pairing) -> None:
    """Refuse a line that fits one stretch only: the trials outside it would be misplaced."""
    paired = matcher.second[pairing.partners]
    steps = (np.diff(pairing.rows) == 1) & (np.diff(pairing.partners) == 1)
    if steps.sum() < max(8, len(steps) / 2):
        return  # nothing fits, which is a different fault
    unpaired = (
        pairing.line(np.delete(matcher.first, pairing.rows)),
        np.delete(matcher.second, pairing.partners),
    )
    gaps = [np.searchsorted(paired, times) for times in unpaired]
    in_both = np.minimum(*(np.bincount(gap, minlength=len(paired) + 1) for gap in gaps))
    if in_both.max() >= _BREAK:
        gap = int(in_both.argmax())
        where = f"after {paired[gap - 1]:.1f}" if gap else f"before {paired[0]:.1f}"
        raise InputError(
            f"sync: the pulses pair up for a while, but not {where} s on the ephys clock. One "
            "clock jumps there, as when a recording is paused or files are joined. Convert each "
            "stretch as its own session, or put both pulse trains and the trials on unbroken "
            "clocks. If those pulses are strays, delete them."
        )


def _describe(behavior: Times, ephys: Times) -> str:
    return " and ".join(
        f"{counted(len(train), f'{side} pulse')} ({train[0]:.6g} to {train[-1]:.6g} s)"
        for side, train in (("behavior", behavior), ("ephys", ephys))
    )


def _no_match(behavior: Times, ephys: Times) -> InputError:
    ratio = float(np.median(np.diff(ephys)) / np.median(np.diff(behavior)))
    if not 1 / 100 < ratio < 100:
        side = "ephys" if ratio > 1 else "behavior"
        cause = (
            f"The {side} intervals are about {max(ratio, 1 / ratio):,.0f} times as long, so a unit "
            "is wrong. Behavior pulses are read in the trials' time_unit and ephys pulses in "
            "seconds. Give each its own, as in behavior: {file: ..., time_unit: s}, or for sample "
            "numbers ephys: {file: ..., sampling_frequency: 30000}."
        )
    else:
        cause = (
            "Check that both files are from this session, in the stated units, and hold the same "
            "edge of each pulse."
        )
    return InputError(f"sync: the intervals of {_describe(behavior, ephys)} do not match. {cause}")
