"""Whether exploration breaks the slow fluctuations of the units' rates."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, UnsuitableError, counted
from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.bandit_neurons import autocorrelation as pairs
from nwb_explore.models.bandit_neurons.selectivity import known_mean
from nwb_explore.models.stats.effects import stretches
from nwb_explore.models.stats.nulls import NULL_WORDS, null_orders, permutation_p, usable_null
from nwb_explore.plots.bandit_neurons.transitions import plot_autocorrelation

from . import _states
from ._states import StateTrials

GLOSSARY = _states.GLOSSARY | {
    "difference": "The correlation with exploration between minus that without; in the summary, "
    "over all lags [correlation]",
    "state_effect": "That difference less its mean under the null [correlation]",
    "lags": "The correlation of residual counts at each lag, between exploit trials.",
    "separated": "Whether exploration came between the two trials.",
    "correlation": "The mean product of the two trials' z scores, over pairs and units "
    "[correlation]",
    "n_pairs": "The number of pairs of trials.",
    "effects": "The difference at each lag, and its test.",
    "unit_correlations": "Units x (separated, not) x lags [correlation]",
    "null": "The null that was used.",
}


@analysis(
    tasks=["bandit"],
    needs=["hmm"],
    paper="ebitz-2018",
    plots=[plot_autocorrelation],
    glossary=GLOSSARY,
    group_tests={"state_effect": 0.0},
)
def autocorrelation(
    session: Session,
    *,
    align: str | None = None,
    window: tuple[float, float] = (-0.2, 0.4),
    max_lag: int = 25,
    where: Sequence[str] = (),
    units: Sequence[str] = (),
    null: Literal["runs", "shift", "bootstrap"] = "runs",
    n_permutations: int = 999,
    n_bootstraps: int = 1000,
    hmm_result: str = "hmm",
    seed: int = 0,
) -> Result:
    """Correlate residual spike counts across exploit trials, with and without exploration between.

    Parameters
    ----------
    align
        The column of event times; by default the stimulus time.
    window
        Start and end, in seconds from the event.
    max_lag
        The longest lag, in trials.
    where
        Use only trials that meet a condition, such as block=2,3.
    units
        Use only units that meet a condition, such as area=FEF.
    null
        Permute the states' runs or shift them, with their choices. bootstrap is the paper's: it
        resamples pairs of trials as if they were independent.
    n_permutations
        Draws of the runs or shift null.
    n_bootstraps
        Draws of the intervals, and of the paper's null.
    hmm_result
        The result that holds the states.
    seed
        Seeds the null and the bootstrap.
    """
    least = {"max_lag": max_lag, "n_permutations": n_permutations, "n_bootstraps": n_bootstraps}
    if faults := [f"{name} is {n}, and must be at least 2." for name, n in least.items() if n < 2]:
        raise InputError(*faults)
    chosen = StateTrials(session, hmm_result, where=where, units=units)
    align = chosen.event(align, ("stimulus_time", "choice_time", "start_time"))
    counts = chosen.spread(chosen.window_counts(align, window))
    max_lag = min(max_lag, len(counts) - 1)
    # A trial without counts still separates the trials around it.
    labeled = chosen.sequence.index
    explore, choices = (chosen.sequence[name].to_numpy(int) for name in ("explore", "choice"))

    def arrange(order: Ints) -> tuple[Ints, Bools]:
        arms, states = np.full((2, len(counts)), -1)
        arms[labeled], states[labeled] = choices[order], explore[order]
        return arms, pairs.pair_kinds(states == 0, states == 1, max_lag)

    arms, kinds = arrange(np.arange(len(labeled)))
    residuals = pairs.residual_counts(counts, arms)
    products = pairs.pair_products(residuals, max_lag)
    means, n_pairs = pairs.correlations(*products, kinds)
    observed = pairs.differences(means, n_pairs)
    if np.isnan(observed[0]):
        raise UnsuitableError(
            f"{session.name}: no lag has {pairs.FEWEST_PAIRS} pairs of exploit trials both with "
            "and without exploration between them."
        )

    stretch = stretches(len(counts))
    untuned = pairs.restore_drift(residuals, arms, stretch)

    def relabeled(order: Ints) -> Floats:
        arms, kinds = arrange(order)
        products = pairs.pair_products(pairs.residual_counts(untuned, arms), max_lag)
        return pairs.differences(*pairs.correlations(*products, kinds))

    rng = np.random.default_rng(seed)
    if null == "bootstrap":
        used, draws = str(null), pairs.pooled_bootstrap(*products, kinds, n_bootstraps, rng)
        how = f"{n_bootstraps} samples of pairs, drawn with replacement regardless of exploration"
    else:
        usable = usable_null(explore, null)
        used = usable
        draws = np.array([relabeled(o) for o in null_orders(explore, n_permutations, rng, usable)])
        how = f"{n_permutations} relabelings of states and choices, made by {NULL_WORDS[used]}"
    effect = observed - known_mean(draws, 0)
    p_value = permutation_p(observed[0], draws[:, 0], "two-sided").item()
    resampled = pairs.stretch_bootstrap(*products, kinds, stretch, n_bootstraps, rng)
    lags = np.arange(pairs.FIRST_LAG, max_lag + 1)
    by_unit = [
        pairs.correlations(*pairs.pair_products(z[:, None], max_lag), kinds)[0] for z in residuals.T
    ]
    by_lag = {"lag": lags, "difference": observed[1:], "state_effect": effect[1:]}
    return Result(
        {
            "difference": observed[0],
            "state_effect": effect[0],
            "p_value": p_value,
            **chosen.sizes,
            "n_units": counts.shape[1],
            "align": align,
            "null": used,
        },
        {
            "lags": _lag_table(lags, means, n_pairs, resampled),
            "effects": pd.DataFrame(
                {**by_lag, "corrected_p_value": _corrected(observed[1:], draws[:, 1:])}
            ),
        },
        {"unit_correlations": by_unit, "units": chosen.units},
        exclusions=chosen.exclusions,
        warnings=[] if null == "bootstrap" else chosen.null_warnings(null),
        finding=f"Exploration between two exploit trials changed the correlation of "
        f"{counted(counts.shape[1], 'unit')} by {effect[0]:+.3f} (p = {p_value:.3g}).",
        methods=f"Spike counts from {window[0]:g} to {window[1]:g} s around {align} were z-scored "
        "within each choice. Their products were averaged over units and pairs of exploit trials "
        f"2 to {max_lag} trials apart, separately for pairs with and without exploration between. "
        f"The difference, averaged over lags by its precision, was compared with {how}. Intervals "
        f"came from {n_bootstraps} bootstrap samples of stretches of consecutive trials.",
    )


def _lag_table(lags: Ints, means: Floats, n_pairs: Ints, resampled: Floats) -> pd.DataFrame:
    ends = pd.DataFrame(resampled.reshape(len(resampled), -1)).quantile([0.025, 0.975]).to_numpy()
    low, high = np.where(np.isnan(means.ravel()), np.nan, ends)
    return pd.DataFrame(
        {
            "separated": np.repeat([True, False], len(lags)),
            "lag": np.tile(lags, 2),
            "correlation": means.ravel(),
            "ci_low": low,
            "ci_high": high,
            "n_pairs": n_pairs.ravel(),
        }
    )


def _corrected(observed: Floats, draws: Floats) -> Floats:
    """Each lag's p value against the most extreme lag of each draw."""
    both = pd.DataFrame(np.vstack([observed, draws]))
    z = ((both - both.mean()) / both.std()).abs()
    return permutation_p(z.iloc[0], z.iloc[1:].max(axis=1).to_numpy()[:, None])
