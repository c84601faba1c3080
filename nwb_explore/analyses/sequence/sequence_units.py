"""What single units carry in a sequence task: the movement, the sequence and the kinematics."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist, squareform

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, UnsuitableError, counted, listing, options
from nwb_explore.models._types import Floats
from nwb_explore.models.population.geometry import mantel_test
from nwb_explore.models.sequence.ensembles import kinematic_design
from nwb_explore.models.stats import anova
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
    window: tuple[float, float] = (-0.25, 0.25),
    alpha: float = 0.01,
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
    """
    _sequences.check_level("alpha", alpha)
    movements = _sequences.Movements(session, where=where, units=units)
    chosen = movements.chosen
    chosen.drop_trials(~movements.trials["error_free"], "not error-free")
    measured = movements.rates(align, window)
    chosen.drop_units(
        measured.columns[np.ptp(measured.to_numpy(), axis=0) == 0], "its rate never varies"
    )
    rates, moves = measured[chosen.units].to_numpy(), movements.kept
    classes, movement, sequence = (
        codes(moves, *key) for key in (("sequence", "step"), ("movement",), ("sequence",))
    )
    if sequence.max() == 0 or len(moves) <= classes.max() + 1:
        raise UnsuitableError(
            f"{session.name}: the tests need repeated error-free trials of at least two sequences, "
            f"and there are {counted(moves['trial'].nunique(), 'trial')} of "
            f"{listing(moves['sequence'].unique())}."
        )
    tests = dict(zip(_EFFECTS[:3], anova.two_way(rates, movement, sequence), strict=True))
    tests["sequence_by_block"] = anova.between_blocks(rates, sequence, moves["block"], movement)
    kinematics = movements.kinematics(moves.index)
    whole = kinematics.notna().all(axis=1).to_numpy()
    if kinematics.size and whole.any():
        tests |= _kinematic_tests(rates[whole], moves[whole], kinematics[whole])
    untested = [name for name, test in tests.items() if np.isnan(test.p_value).all()]
    fractions = {
        name: np.nan if name in untested else float(np.mean(test.p_value < alpha))
        for name, test in tests.items()
    }

    tuning = anova.group_means(rates, classes)
    with np.errstate(invalid="ignore", divide="ignore"):
        likeness = np.atleast_2d(np.corrcoef(tuning.T))
    distance = _distances(session.units.iloc[chosen.units], position)
    comparable = np.where(np.isnan(likeness), np.nan, distance)
    r, p_value = mantel_test(likeness, comparable, n_permutations, np.random.default_rng(seed))

    columns = {"mean_rate": rates.mean(axis=0)}
    for name, test in tests.items():
        columns |= {f"{name}_f": test.f, f"{name}_p_value": test.p_value}
    per_unit = pd.DataFrame(columns, chosen.units).reindex(range(session.n_units))
    warnings = []
    if untested:
        warnings.append(f"The design leaves no degrees of freedom to test: {listing(untested)}.")
    if np.isnan(r):
        warnings.append(
            "Fewer than three pairs of units have distinct, known positions, so signal correlation "
            "was not compared with distance. Name the units' coordinates with --position."
        )
    if kinematics.empty:
        warnings.append(
            f"Kinematics were not tested: none of {listing(_sequences.KINEMATICS)} is mapped and "
            "varies between repeats of a movement."
        )
    if not whole.all():
        warnings.append(
            f"The kinematic tests leave out {counted((~whole).sum(), 'movement')} with missing "
            "kinematics."
        )
    methods = (
        f"Rates were measured from {window[0]:g} to {window[1]:g} s around each movement's "
        f"{align} on error-free trials. Movement and sequence were tested at p < {alpha:g} by "
        "two-way ANOVA, with type III sums of squares over the filled cells. Since rates drift, "
        "sequence was also tested on block means after removing the mean of each movement. Signal "
        "correlation was the correlation between two units' mean rates over the steps of all "
        "sequences."
    )
    if n_permutations and np.isfinite(r):
        methods += (
            f" Its correlation with distance was tested by {n_permutations} permutations of the "
            "units."
        )
    if "kinematics" in tests:
        methods += (
            f" Rates were regressed on {listing(kinematics)}, with slopes for each movement and a "
            "mean for each step of each sequence."
        )
    return Result(
        {
            **{f"fraction_{name}": fractions.get(name, np.nan) for name in _EFFECTS},
            "distance_correlation": r,
            "distance_p_value": p_value,
            "n_units": rates.shape[1],
            "n_movements": len(moves),
            "n_blocks": moves["block"].nunique(),
        },
        {
            "units": per_unit.rename_axis("unit").reset_index(),
            "tests": pd.DataFrame(
                [(name, test.df, test.residual_df) for name, test in tests.items()],
                columns=["effect", "df", "residual_df"],
            ),
            "classes": moves.groupby(["sequence", "step"], as_index=False)["movement"].first(),
        },
        {
            "units_used": chosen.units,
            "tuning": tuning,
            "signal_correlation": likeness,
            "distance": distance,
        },
        exclusions=movements.exclusions,
        warnings=warnings,
        finding=_finding(fractions, rates.shape[1], alpha),
        methods=methods,
    )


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


def _kinematic_tests(
    rates: Floats, moves: pd.DataFrame, kinematics: pd.DataFrame
) -> dict[str, anova.FTest]:
    """All the variables together, then each given the others."""
    base, movement = anova.indicators(codes(moves, "sequence", "step")), codes(moves, "movement")

    def terms(variables: pd.DataFrame) -> Floats:
        return kinematic_design(movement, (variables / variables.abs().max()).to_numpy(dtype=float))

    tests = {"kinematics": anova.nested_test(rates, base, terms(kinematics))}
    for name in kinematics.columns:
        others = np.c_[base, terms(kinematics.drop(columns=name))]
        tests[name] = anova.nested_test(rates, others, terms(kinematics[[name]]))
    return tests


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
