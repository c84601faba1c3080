"""What single units carry in a sequence task: the movement, the sequence and the kinematics."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist, squareform

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.analyses.framework.ranges import PositiveFraction, Window
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, UnsuitableError, counted, listing, options
from nwb_explore.models._types import Floats, Ints
from nwb_explore.models.population.geometry import mantel_test
from nwb_explore.models.sequence.ensembles import kinematic_design
from nwb_explore.models.stats import anova
from nwb_explore.models.stats.effects import indicators
from nwb_explore.models.stats.scaling import Scaling
from nwb_explore.plots.sequence.sequence import plot_signal_correlation, plot_unit_effects

from . import _sequences
from ._sequences import codes

GLOSSARY = _sequences.GLOSSARY | {
    "fraction_sequence_by_block": "The share of units with a sequence effect when each block is "
    "one observation [fraction]",
    "fraction_*": "The share of the tested units with this effect, at alpha [fraction]",
    "distance_correlation": "Pearson's r between pairs' signal correlation and their distance.",
    "distance_p_value": "Its two-sided p value, from permuting the units [probability]",
    "units": "Each unit's tests; NaN for a unit that was left out.",
    "mean_rate": "The mean rate around movements of error-free trials [Hz]",
    "*_f": "The F statistic of this effect.",
    "*_p_value": "The p value of this effect's F test [probability]",
    "tests": "The degrees of freedom of each F test.",
    "effect": "The effect that is tested.",
    "df": "The effect's degrees of freedom.",
    "residual_df": "The residual degrees of freedom.",
    "classes": "Each step of each sequence, in the order of tuning.",
    "movement": "The movement that is correct there.",
    "tuning": "Classes x units used: the mean rate [Hz]",
    "units_used": "The rows of the units used.",
    "signal_correlation": "Units used x units used: the correlation between their tuning.",
    "distance": "Units used x units used, in the unit of their positions; NaN if unknown.",
}

_EFFECTS = ("movement", "sequence", "interaction", "sequence_by_block", "kinematics")
_POSITIONS = (("rel_x", "rel_y", "rel_z"), ("x", "y", "z"), ("depth",))

_Tests = dict[str, anova.FTest]


class _Sample(NamedTuple):
    """The movements of error-free trials, with their rates and kinematics, and the units used."""

    moves: pd.DataFrame
    rates: Floats
    kinematics: pd.DataFrame
    units: Ints


class _Likeness(NamedTuple):
    """Units' tuning, each pair's signal correlation and distance, and how those two relate."""

    tuning: Floats
    signal_correlation: Floats
    distance: Floats
    r: float
    p_value: float
    n_permutations: int


@analysis(
    tasks=["sequence"],
    paper="averbeck-2006",
    plots=[plot_unit_effects, plot_signal_correlation],
    glossary=GLOSSARY,
    group_tests={"distance_correlation": 0.0},
)
def sequence_units(
    session: Session,
    *,
    align: str = "timestamp",
    window: Window = (-0.25, 0.25),
    alpha: PositiveFraction = 0.01,
    position: Sequence[str] = (),
    where: Sequence[str] = (),
    units: Sequence[str] = (),
    n_permutations: int = 999,
    seed: int = 0,
) -> Result:
    """Test each unit for the movement, the sequence and the kinematics, on error-free trials.

    Parameters
    ----------
    align
        The movements' column of times: timestamp or stimulus_time.
    window
        Start and end, in seconds from it.
    alpha
        The level at which a unit counts as having an effect.
    position
        The unit columns that hold coordinates common to all probes. By default rel_x, rel_y and
        rel_z; else x, y and z; else depth; and then only pairs on one probe are compared.
    where
        Use only trials that meet a condition, such as block>2.
    units
        Use only units that meet a condition, such as area=PFC.
    n_permutations
        Draws from the null of the relation between signal correlation and distance.
    seed
        Seeds the null.

    Returns
    -------
    Result
        Each ``fraction_*`` is the share of units with an effect, and ``distance_correlation``
        relates pairs' signal correlation to their distance. The table ``units`` has each unit's F
        tests, and ``tests`` their degrees of freedom.
    """
    movements = _sequences.Movements(session, where=where, units=units)
    sample = _select(movements, align, window)
    _check_design(session, sample.moves)
    tests = _task_tests(sample) | _kinematic_tests(sample)
    fractions = {name: _share_affected(test, alpha) for name, test in tests.items()}
    likeness = _likeness(session, sample, position, n_permutations, np.random.default_rng(seed))
    return Result(
        {
            **{f"fraction_{name}": fractions.get(name, np.nan) for name in _EFFECTS},
            "distance_correlation": likeness.r,
            "distance_p_value": likeness.p_value,
            "n_units": len(sample.units),
            "n_movements": len(sample.moves),
            "n_blocks": sample.moves["block"].nunique(),
        },
        _tables(session, sample, tests),
        {
            "units_used": sample.units,
            "tuning": likeness.tuning,
            "signal_correlation": likeness.signal_correlation,
            "distance": likeness.distance,
        },
        exclusions=movements.exclusions,
        warnings=_warnings(sample, fractions, likeness),
        finding=_finding(fractions, len(sample.units), alpha),
        methods=_methods(sample, tests, likeness, align, window, alpha),
    )


def _select(movements: _sequences.Movements, align: str, window: tuple[float, float]) -> _Sample:
    """Keep the error-free trials, and the units whose rate varies on them."""
    chosen = movements.chosen
    chosen.drop_trials(~movements.trials["error_free"], "not error-free")
    rates = movements.rates(align, window)
    chosen.drop_units(rates.columns[~Scaling.of(rates).varies], "its rate never varies")
    moves, units = movements.kept, chosen.units
    return _Sample(moves, rates[units].to_numpy(), movements.kinematics(moves.index), units)


def _check_design(session: Session, moves: pd.DataFrame) -> None:
    if moves["sequence"].nunique() < 2 or not moves.duplicated(["sequence", "step"]).any():
        raise UnsuitableError(
            f"{session.name}: the tests need repeated error-free trials of at least two sequences, "
            f"and there are {counted(moves['trial'].nunique(), 'trial')} of "
            f"{listing(moves['sequence'].unique())}."
        )


def _task_tests(sample: _Sample) -> _Tests:
    """Movement by sequence; then sequence again, with each block as one observation."""
    rates, moves = sample.rates, sample.moves
    movement, sequence = codes(moves, "movement"), codes(moves, "sequence")
    of_movement, of_sequence, interaction = anova.two_way(rates, movement, sequence)
    return {
        "movement": of_movement,
        "sequence": of_sequence,
        "interaction": interaction,
        "sequence_by_block": anova.between_blocks(rates, sequence, moves["block"], movement),
    }


def _kinematic_tests(sample: _Sample) -> _Tests:
    """All the variables together, then each given the others, on the movements that have all."""
    whole = sample.kinematics.notna().all(axis=1).to_numpy()
    if sample.kinematics.empty or not whole.any():
        return {}
    rates, moves, kinematics = sample.rates[whole], sample.moves[whole], sample.kinematics[whole]
    base, movement = indicators(codes(moves, "sequence", "step")), codes(moves, "movement")

    def terms(variables: pd.DataFrame) -> Floats:
        return kinematic_design(movement, (variables / variables.abs().max()).to_numpy(dtype=float))

    tests = {"kinematics": anova.nested_test(rates, base, terms(kinematics))}
    for name in kinematics.columns:
        others = np.c_[base, terms(kinematics.drop(columns=name))]
        tests[name] = anova.nested_test(rates, others, terms(kinematics[[name]]))
    return tests


def _share_affected(test: anova.FTest, alpha: float) -> float:
    """The share of units with an effect; NaN if it could be tested in none."""
    return np.nan if np.isnan(test.p_value).all() else float(np.mean(test.p_value < alpha))


def _likeness(
    session: Session,
    sample: _Sample,
    position: Sequence[str],
    n_permutations: int,
    rng: np.random.Generator,
) -> _Likeness:
    """Whether units that lie closer are tuned more alike."""
    tuning = anova.group_means(sample.rates, codes(sample.moves, "sequence", "step"))
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.atleast_2d(np.corrcoef(tuning.T))
    distance = _distances(session.units.iloc[sample.units], position)
    comparable = np.where(np.isnan(correlation), np.nan, distance)
    r, p_value = mantel_test(correlation, comparable, n_permutations, rng)
    return _Likeness(tuning, correlation, distance, r, p_value, n_permutations)


def _distances(units: pd.DataFrame, position: Sequence[str]) -> Floats:
    numeric = units.select_dtypes("number")
    if unknown := [name for name in position if name not in numeric]:
        raise InputError(
            *(
                f'No numeric unit column is called "{name}". {options(name, numeric)}'
                for name in unknown
            )
        )
    filled = numeric.dropna(axis=1, how="all")
    usual = (filled.columns.intersection(list(names)).tolist() for names in _POSITIONS)
    columns = list(position) or next(filter(None, usual), [])
    if not columns:
        return np.full((len(units), len(units)), np.nan)
    distance = squareform(pdist(numeric[columns].to_numpy(dtype=float)))
    if not position and "probe" in units:
        probe = pd.factorize(units["probe"])[0]
        distance[probe[:, None] != probe] = np.nan
    return np.asarray(distance)


def _tables(session: Session, sample: _Sample, tests: _Tests) -> dict[str, pd.DataFrame]:
    columns = {"mean_rate": sample.rates.mean(axis=0)}
    for name, test in tests.items():
        columns |= {f"{name}_f": test.f, f"{name}_p_value": test.p_value}
    per_unit = pd.DataFrame(columns, sample.units).reindex(range(session.n_units))
    return {
        "units": per_unit.rename_axis("unit").reset_index(),
        "tests": pd.DataFrame(
            [(name, test.df, test.residual_df) for name, test in tests.items()],
            columns=["effect", "df", "residual_df"],
        ),
        "classes": sample.moves.groupby(["sequence", "step"], as_index=False)["movement"].first(),
    }


def _warnings(sample: _Sample, fractions: dict[str, float], likeness: _Likeness) -> list[str]:
    warnings = []
    if untested := [name for name, fraction in fractions.items() if np.isnan(fraction)]:
        warnings.append(f"The design leaves no degrees of freedom to test: {listing(untested)}.")
    if np.isnan(likeness.r):
        warnings.append(
            "Fewer than three pairs of units have distinct, known positions, so signal correlation "
            "was not compared with distance. Name the units' coordinates with --position."
        )
    if sample.kinematics.empty:
        warnings.append(
            f"Kinematics were not tested: none of {listing(_sequences.KINEMATICS)} is mapped and "
            "varies between repeats of a movement."
        )
    if n_missing := sample.kinematics.isna().any(axis=1).sum():
        warnings.append(
            f"The kinematic tests leave out {counted(n_missing, 'movement')} with missing "
            "kinematics."
        )
    return warnings


def _finding(fractions: dict[str, float], n_units: int, alpha: float) -> str:
    effects = {
        "movement": "movement",
        "sequence": "sequence",
        "sequence_by_block": "sequence with each block counted once",
    }
    shares = ", ".join(
        f"{fractions[name]:.0%} for {words}"
        for name, words in effects.items()
        if np.isfinite(fractions[name])
    )
    units = counted(n_units, "unit")
    if not shares:
        return f"Movement and sequence could not be told apart, so neither was tested in {units}."
    return f"Of {units}, the share with an effect (p < {alpha:g}) was {shares}."


def _methods(
    sample: _Sample,
    tests: _Tests,
    likeness: _Likeness,
    align: str,
    window: tuple[float, float],
    alpha: float,
) -> str:
    methods = (
        f"Rates were measured from {window[0]:g} to {window[1]:g} s around each movement's "
        f"{align} on error-free trials. Movement and sequence were tested at p < {alpha:g} by "
        "two-way ANOVA, with type III sums of squares over the filled cells. Since rates drift, "
        "sequence was also tested on block means after removing the mean of each movement. Signal "
        "correlation was the correlation between two units' mean rates over the steps of all "
        "sequences."
    )
    if likeness.n_permutations and np.isfinite(likeness.r):
        methods += (
            f" Its correlation with distance was tested by {likeness.n_permutations} permutations "
            "of the units."
        )
    if "kinematics" in tests:
        methods += (
            f" Rates were regressed on {listing(sample.kinematics)}, with slopes for each movement "
            "and a mean for each step of each sequence."
        )
    return methods
