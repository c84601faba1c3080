"""Trial-by-trial decoding of any angle."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.analyses.framework.ranges import AtLeastTwo, Positive, Window
from nwb_explore.analyses.framework.selection import Selection
from nwb_explore.analyses.framework.windows import sliding_counts
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, UnsuitableError, counted
from nwb_explore.messages import progress
from nwb_explore.models._types import Floats, Ints
from nwb_explore.models.decoders.circular_decoder import decode_in_folds
from nwb_explore.models.stats import circular
from nwb_explore.models.stats.circular import LARGEST_ANGLE, TURN
from nwb_explore.models.stats.folds import contiguous_folds
from nwb_explore.models.stats.nulls import NULL_WORDS, Null, null_orders, permutation_p
from nwb_explore.models.stats.scaling import Scaling
from nwb_explore.plots.any_task.angle_decode import plot_angle_error, plot_decoded_angles
from nwb_explore.tasks import TASKS

from ._levels import Factor, holds_angles

GLOSSARY = {
    "circular_error": "The mean distance from the decoded angle to the true one [rad]",
    "circular_correlation": "Fisher and Lee's correlation of decoded and true angles.",
    "error_below_null": "The null's mean error less the observed, averaged over the bins [rad]",
    "p_value": "The probability of so low an error in the best bin under the null [probability]",
    "peak_time": "The center of the bin with the least error, which the summary describes [s]",
    "label": "The column that was decoded.",
    "period": "The angle after which the column repeats [rad]",
    "outputs": "The held-out output for each trial and bin.",
    "outputs.label": "The true angle, from 0 up to the period; NaN if it was left out [rad]",
    "prediction": "The decoded angle, from 0 up to the period [rad]",
    "error": "The signed turn from the true angle to the decoded one [rad]",
    "errors": "The error in each bin.",
    "null_mean": "The mean error under the null [rad]",
    "null_p2_5": "The 2.5th percentile of the error under the null [rad]",
    "null_p97_5": "The 97.5th percentile of the error under the null [rad]",
    "errors.p_value": "The probability of so low an error under the null [probability]",
    "corrected_p_value": "The p value against the null's best bin [probability]",
    "null_errors": "Draws x bins: the error of each draw from the null [rad]",
    "units": "The rows of the units used.",
    "weights": "Bins x folds x (units, then a constant) x 2: from counts to the cosine and sine of "
    "the angle, stretched so that its period is a full turn.",
}

_FULL_TURN = {"rad": TURN, "deg": 360.0}
_FEWEST_TRIALS = 20


class _Angles(NamedTuple):
    """Every trial's angle as a phase, of which a full turn is ``period`` radians."""

    column: str
    phases: Floats
    period: float
    warnings: list[str]

    def radians(self, phases: Floats) -> Floats:
        return phases * (self.period / TURN)


class _Decoding(NamedTuple):
    """Phases of the trials used, bins x trials; and mean errors, (1 + draws) x bins."""

    decoded: Floats
    errors: Floats
    weights: Floats


@analysis(
    plots=[plot_decoded_angles, plot_angle_error],
    glossary=GLOSSARY,
    types={"outputs": "DecoderOutputs"},
    group_tests={"error_below_null": 0.0},
)
def angle_decode(
    session: Session,
    *,
    label: str | None = None,
    angle_unit: Literal["rad", "deg"] = "rad",
    period: Positive | None = None,
    align: str | None = None,
    window: Window = (-0.25, 0.25),
    bin_size: Positive | None = None,
    step: Positive | None = None,
    where: Sequence[str] = (),
    units: Sequence[str] = (),
    n_folds: AtLeastTwo = 5,
    n_permutations: int = 199,
    null: Literal["shift", "shuffle"] = "shift",
    seed: int = 0,
) -> Result:
    """Decode an angle, such as a direction, an orientation or a color, on each trial.

    Parameters
    ----------
    label
        The column of angles, or RESULT.COLUMN; by default a template task's true_template.
    angle_unit
        The unit of the column and of period. Results are stored in radians.
    period
        The angle after which the column repeats: 180 for an orientation in degrees. By default, a
        full turn.
    align
        The column of event times; by default the choice, movement or stimulus time.
    window
        Start and end, in seconds from the event.
    bin_size
        Decode separately in bins this many seconds wide, not once in the whole window.
    step
        Seconds between the starts of sliding bins; by default, bin_size.
    where
        Use only trials that meet a condition, such as block=2,3 or reward>0.
    units
        Use only units that meet a condition, such as area=PFC.
    n_folds
        The number of folds, each contiguous in time.
    n_permutations
        Draws from the null; 0 skips the test.
    null
        Shift the angles circularly over the trials, or shuffle them. Shuffling is valid only when
        trials are independent.
    seed
        Seeds the null.

    Returns
    -------
    Result
        The summary has the best bin's ``circular_error`` and ``circular_correlation``, with
        ``p_value``. The table ``errors`` has every bin, and ``outputs`` each trial's decoded angle.
    """
    chosen = Selection(session, where=where, units=units)
    angles = _read_angles(session, chosen, label or _own_angle(session), angle_unit, period)
    align = chosen.event(align)
    counts, times = sliding_counts(chosen, align, window, bin_size, step)
    phases = angles.phases[chosen.trials]
    _check_decodable(session, angles.column, phases, counts)

    in_time = np.argsort(chosen.times(align)[chosen.trials], kind="stable")
    rank = np.argsort(in_time)
    folds = contiguous_folds(len(phases), n_folds)[rank]
    orders = null_orders(phases, n_permutations, np.random.default_rng(seed), null)
    labelings = np.vstack([phases, phases[in_time][orders][:, rank]])
    decoding = _decode(counts, labelings, folds)

    errors = _errors(angles, phases, decoding, times)
    summary = _summary(angles, errors, counts) | {"align": align}
    arrays = {"weights": decoding.weights, "units": chosen.units}
    if n_permutations:
        arrays["null_errors"] = angles.radians(decoding.errors[1:])
    return Result(
        summary,
        {"outputs": _outputs(chosen, angles, decoding, times, folds), "errors": errors},
        arrays,
        exclusions=chosen.exclusions,
        warnings=angles.warnings + _order_warnings(angles.column, phases[in_time], null),
        finding=_finding(summary, len(times), n_permutations),
        methods=_methods(summary, window, bin_size, n_folds)
        + _null_methods(n_permutations, null, len(times)),
    )


def _own_angle(session: Session) -> str:
    """The task's column that has one angle on each trial."""
    for role in TASKS[session.task].roles:
        column = session.trials.get(role.name) if role.kind == "angle" else None
        if column is not None and column.dtype.kind == "f":
            return role.name
    raise UnsuitableError(f"{session.name}: name the column of angles to decode with --label.")


def _read_angles(
    session: Session, chosen: Selection, label: str, unit: str, period: float | None
) -> _Angles:
    """Trials without an angle are left out here."""
    values, turn = chosen.labels(label), _FULL_TURN[unit]
    if values.dtype.kind not in "fiu":
        raise InputError(f'"{label}" does not hold numbers. Decode categories with `decode`.')
    if unit == "deg" and holds_angles(session, Factor("label", label), ()):
        raise InputError(f'"{label}" is stored in radians. Leave out --angle-unit.')
    chosen.drop_trials(np.isinf(values), f"no {label}")
    used, period = values[chosen.trials].astype(float), period or turn
    if period > turn * LARGEST_ANGLE / TURN:
        remedy = " If it is in degrees, add --angle-unit deg." if unit == "rad" else ""
        raise InputError(f"period is {period:g}, which is more than a full turn.{remedy}")
    if (largest := np.abs(used).max()) > turn * LARGEST_ANGLE / TURN:
        remedy = "For degrees, give --angle-unit deg. " if unit == "rad" else ""
        raise InputError(
            f'"{label}" reaches {largest:g}, which is more than a full turn. {remedy}Leave out '
            "codes that are not angles with --where."
        )
    phases = circular.wrap(np.where(np.isinf(values), np.nan, values) * (TURN / period))
    return _Angles(label, phases, period * TURN / turn, _unit_warnings(label, used, unit, period))


def _unit_warnings(label: str, values: Floats, unit: str, period: float) -> list[str]:
    """Signs that the column is not what it was said to be."""
    if unit == "deg" and np.abs(values).max() <= LARGEST_ANGLE:
        return [f'"{label}" stays within {LARGEST_ANGLE} degrees. Is it in radians?']
    if unit == "rad" and (values == values.round()).all():
        return [f'"{label}" holds whole numbers, which were taken for radians. Are they codes?']
    half = _FULL_TURN[unit] / 2
    if period == _FULL_TURN[unit] and half / 2 < np.ptp(values) < half:
        return [f'"{label}" covers under half a turn. For an orientation, give --period {half:g}.']
    return []


def _check_decodable(session: Session, label: str, phases: Floats, counts: Floats) -> None:
    if len(phases) < _FEWEST_TRIALS:
        raise UnsuitableError(
            f"{session.name}: decoding needs {_FEWEST_TRIALS} trials, and {len(phases)} remain."
        )
    if circular.circular_distance(phases, phases[0]).max() < 1e-6:
        raise UnsuitableError(f'{session.name}: "{label}" is the same angle on every trial.')
    if not Scaling.of(counts).varies.any():
        raise UnsuitableError(f"{session.name}: no unit's count varies in the window.")


def _decode(counts: Floats, labelings: Floats, folds: Ints) -> _Decoding:
    """Train and decode in each bin, for the true phases and then for each draw from the null."""
    decoded, errors, weights = [], [], []
    for index in progress(range(counts.shape[1]), "Decoding"):
        read, own_weights = decode_in_folds(counts[:, index], labelings, folds)
        decoded.append(read[0].copy())
        errors.append(circular.circular_distance(read, labelings).mean(axis=1))
        weights.append(own_weights)
    return _Decoding(np.array(decoded), np.transpose(errors), np.array(weights))


def _errors(angles: _Angles, phases: Floats, decoding: _Decoding, times: Floats) -> pd.DataFrame:
    errors = angles.radians(decoding.errors)
    observed, null = errors[0], pd.DataFrame(errors[1:])
    return pd.DataFrame(
        {
            "time": times,
            "circular_error": observed,
            "circular_correlation": circular.circular_correlation(decoding.decoded, phases),
            "null_mean": null.mean(),
            "null_p2_5": null.quantile(0.025),
            "null_p97_5": null.quantile(0.975),
            "p_value": permutation_p(observed, null, "less"),
            "corrected_p_value": permutation_p(
                observed, errors[1:].min(axis=1, keepdims=True), "less"
            ),
        }
    )


def _outputs(
    chosen: Selection, angles: _Angles, decoding: _Decoding, times: Floats, folds: Ints
) -> pd.DataFrame:
    true = chosen.spread(angles.phases[chosen.trials]).repeat(len(times))
    decoded = chosen.spread(decoding.decoded.T).ravel()
    return pd.DataFrame(
        {
            "trial": np.arange(len(angles.phases)).repeat(len(times)),
            "time": np.tile(times, len(angles.phases)),
            "label": angles.radians(true),
            "prediction": angles.radians(decoded),
            "error": angles.radians(circular.circular_difference(decoded, true)),
            "fold": chosen.spread(folds, -1).repeat(len(times)),
        }
    )


def _summary(angles: _Angles, errors: pd.DataFrame, counts: Floats) -> dict[str, Any]:
    best = errors.loc[errors["circular_error"].round(9).idxmin()]
    return {
        "circular_error": best["circular_error"],
        "null_mean": best["null_mean"],
        "p_value": best["corrected_p_value"],
        "circular_correlation": best["circular_correlation"],
        "error_below_null": (errors["null_mean"] - errors["circular_error"]).mean(),
        "peak_time": best["time"],
        "n_trials": counts.shape[0],
        "n_units": counts.shape[2],
        "label": angles.column,
        "period": angles.period,
    }


def _order_warnings(label: str, phases: Floats, null: Null) -> list[str]:
    """Orders of trials, in time, that the null or the folds cannot cope with."""
    warnings = []
    turns = circular.circular_difference(phases[1:], phases[:-1])
    moves = np.abs(turns) > 1e-6
    if null == "shuffle" and np.cos(turns).mean() > np.abs(np.exp(1j * phases).mean()) ** 2 + 0.2:
        warnings.append(
            f"{label} is alike on neighbouring trials, so shuffling takes drift for it."
        )
    if moves.sum() < len(np.unique(phases)) < len(phases) / 2:
        warnings.append(
            f"Each {label} comes in one run of trials, so it cannot be told from drift, and a fold "
            "may hold angles that its decoder never saw."
        )
    elif null == "shift" and _repeats(phases):
        warnings.append(
            f"{label} follows a fixed cycle, so shifted angles are decoded as well as the true "
            "ones, and p is too large. If trials are independent, use --null shuffle."
        )
    return warnings


def _repeats(phases: Floats) -> bool:
    """Whether one shift in twenty gives back nearly the same angles, or all of them turned."""
    spectrum = np.abs(np.fft.fft(np.exp(1j * phases) - np.exp(1j * phases).mean())) ** 2
    likeness = np.abs(np.fft.ifft(spectrum)) / spectrum.mean()
    return bool((likeness[1:] > 0.9).mean() > 0.05)


def _finding(summary: dict[str, Any], n_bins: int, n_permutations: int) -> str:
    error, null = np.degrees([summary["circular_error"], summary["null_mean"]])
    when = f" at its best, {summary['peak_time']:g} s from {summary['align']}" if n_bins > 1 else ""
    test = f" (null {null:.1f}, p = {summary['p_value']:.3g})" if n_permutations else ""
    return (
        f"{summary['label']} was decoded from {counted(summary['n_units'], 'unit')} on "
        f"{summary['n_trials']:,} trials with a mean error of {error:.1f} degrees{when}{test}."
    )


def _methods(
    summary: dict[str, Any], window: tuple[float, float], bin_size: float | None, n_folds: int
) -> str:
    binning = f"bins of {bin_size:g} s" if bin_size else "one bin"
    return (
        f"Spikes were counted in {binning} from {window[0]:g} to {window[1]:g} s around "
        f"{summary['align']}. {summary['label']}, with a period of "
        f"{np.degrees(summary['period']):.4g} degrees, was decoded by ridge regression on its "
        f"cosine and sine. Scaling and decoder were fitted inside {n_folds} folds that were "
        "contiguous in time."
    )


def _null_methods(n_permutations: int, null: Null, n_bins: int) -> str:
    if not n_permutations:
        return ""
    correction = ", and the best bin was compared with the best bin of each" if n_bins > 1 else ""
    return (
        f" The whole procedure was repeated on {n_permutations} relabelings, made by "
        f"{NULL_WORDS[null]}{correction}."
    )
