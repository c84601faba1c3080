"""The population's trajectories and scatter in the choice-predictive subspace."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, UnsuitableError, counted
from nwb_explore.models._types import Floats
from nwb_explore.models.bandit_neurons.divergence import FEWEST_POINTS, fit_divergence
from nwb_explore.models.bandit_neurons.subspace import ChoiceSubspace, project, scatter_index
from nwb_explore.models.stats.effects import stretch_mean
from nwb_explore.models.stats.nulls import Null
from nwb_explore.plots.bandit_neurons.subspace import (
    plot_choice_trajectories,
    plot_divergence,
    plot_scatter_index,
    plot_subspace,
)

from . import _states
from ._states import StateTrials, effect_columns, with_weights

GLOSSARY = _states.GLOSSARY | {
    "scatter_explore": "The mean scatter index of explore trials [ratio]",
    "scatter_exploit": "The mean scatter index of exploit trials [ratio]",
    "state_effect": "Scatter in explore minus exploit, among trials of one arm and fold [ratio]",
    "within_effect": "The same difference in the distance to trials with the same choice [log "
    "odds]",
    "between_effect": "The same difference in the distance to trials with other choices [log odds]",
    "divergence_*": "The model of the between-choice distance with the lowest BIC, in that state.",
    "imputed_fraction": "The share of rates that were imputed for lost units [fraction]",
    "trials": "Each trial's place in the subspace, over the whole window.",
    "coordinates": "The position on each axis [log odds]",
    "scatter": "The distance to same-choice trials over that to the others; 1 is no clustering "
    "[ratio]",
    "within": "The mean distance to trials with the same choice [log odds]",
    "between": "The mean distance to trials with other choices [log odds]",
    "trajectories": "The mean position in each bin, for each state and choice.",
    "time_course": "Each measure's mean in each bin and state.",
    "measure": "scatter [ratio], or the within- or between-choice distance [log odds]",
    "mean": "The mean over trials, in the unit of the measure.",
    "effects": "The state effect on each measure in each bin.",
    "divergence": "Fits to the between-choice distance, in bins that do not overlap.",
    "divergence.log_likelihood": "-n/2 ln(SSE/n), up to a constant [nats]",
    "offset": "The fit's constant term [log odds]",
    "slope": "The slope; of the piecewise fit, before its change [log odds/s]",
    "scale": "The exponential term at time 0 [log odds]",
    "time_constant": "The time constant of the exponential [s]",
    "change_time": "When the piecewise fit changes slope [s]",
    "late_slope": "Its slope from then on [log odds/s]",
    "at_bound": "Whether the time constant or change time lies at an end of its range.",
    "divergence_curves": "The between-choice distance that was fitted, and each fit.",
    "linear": "The linear fit [log odds]",
    "exponential": "The exponential fit [log odds]",
    "piecewise": "The piecewise linear fit [log odds]",
    "weights": "Folds x axes x units; a position is rates @ weights + intercept [log odds s/spike]",
    "intercepts": "Folds x axes [log odds]",
    "arms": "The lab's code for each arm.",
    "axis_arms": "The arm, from 0, that each axis sets against the rest.",
}


@analysis(
    tasks=["bandit"],
    needs=["hmm"],
    paper="ebitz-2018",
    plots=[plot_subspace, plot_choice_trajectories, plot_scatter_index, plot_divergence],
    glossary=GLOSSARY,
    group_tests={"state_effect": 0.0, "within_effect": 0.0, "between_effect": 0.0},
)
def subspace(
    session: Session,
    *,
    align: str | None = None,
    window: tuple[float, float] = (-0.4, 0.1),
    bin_size: float = 0.025,
    step: float = 0.01,
    min_rate: float = 2.0,
    penalty: float = 1.0,
    balanced: bool = True,
    cross_fit: bool = True,
    n_folds: int = 5,
    divergence_end: float = 0.0,
    where: Sequence[str] = (),
    units: Sequence[str] = (),
    n_permutations: int = 999,
    null: Null = "runs",
    hmm_result: str = "hmm",
    seed: int = 0,
) -> Result:
    """Compare how trials cluster by choice, in the choice-predictive subspace, between states.

    Parameters
    ----------
    align
        The column of event times; by default the choice time.
    window
        Start and end of the epoch that the axes are fitted to, in seconds from the event.
    bin_size
        The width of the sliding bins, in seconds.
    step
        Seconds between sliding bins.
    min_rate
        Leave out units with fewer spikes per second than this in the window.
    penalty
        The L2 penalty of the axes, which is scikit-learn's 1/C. The paper has 0.
    balanced
        Weight the arms equally when fitting the axes. The paper does not.
    cross_fit
        Take each trial's axes, and the trials that it is compared with, from the other folds. The
        paper uses all trials, which favors the commoner state.
    n_folds
        The number of folds, each contiguous in time.
    divergence_end
        Fit the divergence of trajectories up to this many seconds from the event.
    where
        Use only trials that meet a condition, such as block=2,3.
    units
        Use only units that meet a condition, such as area=FEF.
    n_permutations
        Draws from the null.
    null
        Permute the states' runs, shift the states circularly, or shuffle them.
    hmm_result
        The result that holds the states.
    seed
        Seeds the null.
    """
    if not 0 <= penalty < np.inf:
        raise InputError(f"penalty is {penalty}, and must be 0 or more.")
    chosen = StateTrials(session, hmm_result, where=where, units=units)
    align = chosen.event(align)
    whole = chosen.window_counts(align, window, min_rate) / (window[1] - window[0])
    sliding, times = chosen.binned_rates(align, window, bin_size, step)
    separate, separate_times = chosen.binned_rates(align, window, bin_size, None)
    early = separate_times < divergence_end
    rates = np.concatenate([whole[:, None], sliding, separate[:, early]], axis=1)
    rates = np.where(np.isnan(whole[:, None]), np.nan, rates)
    bins = slice(1, 1 + len(times))

    arms, choices = np.unique(chosen.arms, return_inverse=True)
    folds = chosen.folds(n_folds, cross_fit)
    if cross_fit and any(len(set(choices[folds != fold])) < 2 for fold in range(n_folds)):
        raise UnsuitableError(
            f"{session.name}: outside one fold, only one arm is chosen. Raise n_folds."
        )
    model = ChoiceSubspace(len(arms), C=1 / penalty if penalty else np.inf, balanced=balanced)
    seen = project(model, rates, choices, folds)
    measures = {
        "scatter": scatter_index(seen.within, seen.between),
        "within": seen.within,
        "between": seen.between,
    }

    rng = np.random.default_rng(seed)
    overall, effects = {}, []
    for name, values in measures.items():
        overall[name] = chosen.state_effect(values[:, 0], folds, n_permutations, null, rng)
        by_bin = chosen.state_effect(values[:, bins], folds, n_permutations, null, rng)
        effects.append(pd.DataFrame({"measure": name, "time": times, **effect_columns(by_bin)}))
    scatter, effect = measures["scatter"][:, 0], overall["scatter"]
    summary = {
        **{
            f"scatter_{state}": np.nanmean(scatter[rows]) for state, rows in chosen.by_state.items()
        },
        "state_effect": effect.estimate.item(),
        "standard_error": effect.standard_error.item(),
        "p_value": effect.p_value.item(),
        **overall["within"].named("within_effect"),
        **overall["between"].named("between_effect"),
        **chosen.sizes,
        "n_units": whole.shape[1],
        "imputed_fraction": np.isnan(whole).mean(),
        "converged": all(fit.converged_ for fit in seen.models),
        "align": align,
    }
    tables = {
        "trials": chosen.per_trial(
            fold=folds,
            coordinates=seen.coordinates[:, 0],
            **{name: values[:, 0] for name, values in measures.items()},
        ),
        "trajectories": _trajectories(chosen, seen.coordinates[:, bins], times),
        "time_course": _time_course(chosen, {k: v[:, bins] for k, v in measures.items()}, times),
        "effects": pd.concat(effects),
    }
    warnings = chosen.null_warnings(null)
    if early.sum() >= FEWEST_POINTS:
        tables |= _divergence(chosen, seen.between[:, bins.stop :], separate_times[early])
        for state, fits in tables["divergence"].groupby("state", sort=False):
            summary[f"divergence_{state}"] = fits["model"].iloc[fits["bic"].argmin()]
    else:
        warnings.append(
            f"Divergence was not fitted: it needs {FEWEST_POINTS} bins before divergence_end."
        )
    if not summary["converged"] or (not penalty and np.abs(seen.coordinates[:, 0]).max() > 50):
        warnings.append(
            "The choices can be separated exactly, so the axes' scale is arbitrary. Raise penalty."
        )
    if n_alone := int(np.isnan(scatter).sum()):
        warnings.append(
            f"No scatter for {counted(n_alone, 'trial')} whose arm no trial to compare with shares."
        )
    return Result(
        summary,
        tables,
        {
            "weights": [fit.coef_ for fit in seen.models],
            "intercepts": [fit.intercept_ for fit in seen.models],
            "units": chosen.units,
            "axis_arms": arms[:-1],
            "arms": session.arms,
        },
        exclusions=chosen.exclusions,
        warnings=warnings,
        finding=f"In the subspace of {counted(whole.shape[1], 'unit')}, the scatter index was "
        f"{summary['scatter_explore']:.3f} in exploration and {summary['scatter_exploit']:.3f} in "
        f"exploitation (adjusted difference {summary['state_effect']:.3f}, p = "
        f"{summary['p_value']:.3g}).",
        methods=f"Rates from {window[0]:g} to {window[1]:g} s around {align}, of units with at "
        f"least {min_rate:g} spikes/s, were projected onto {len(arms) - 1} one-versus-rest "
        f"logistic {'axis' if len(arms) == 2 else 'axes'} (L2 penalty {penalty:g}"
        f"{', arms weighted equally' * balanced}), as were rates in bins of {bin_size:g} s every "
        f"{step:g} s. Lost units took their mean rate ({summary['imputed_fraction']:.1%} of "
        "values). A trial's scatter index was its mean distance to trials with the same choice "
        "over that to trials with other choices"
        + (
            f", with axes and comparison trials from the other {n_folds - 1} of {n_folds} "
            "contiguous folds. "
            if cross_fit
            else ". "
        )
        + chosen.test_words(n_permutations, null),
    )


def _trajectories(chosen: StateTrials, coordinates: Floats, times: Floats) -> pd.DataFrame:
    groups = {
        (state, arm): coordinates[rows & (chosen.arms == arm)]
        for state, rows in chosen.by_state.items()
        for arm in np.unique(chosen.arms[rows])
    }
    return pd.concat(
        pd.DataFrame(
            {
                "state": state,
                "choice": arm,
                "time": times,
                "coordinates": list(paths.mean(axis=0)),
                "n_trials": len(paths),
            }
        )
        for (state, arm), paths in groups.items()
    )


def _time_course(chosen: StateTrials, measures: dict[str, Floats], times: Floats) -> pd.DataFrame:
    means = {
        (name, state): stretch_mean(values[rows])
        for name, values in measures.items()
        for state, rows in chosen.by_state.items()
    }
    return pd.concat(
        pd.DataFrame(
            {
                "measure": name,
                "state": state,
                "time": times,
                "mean": mean.estimate,
                "standard_error": mean.standard_error,
            }
        )
        for (name, state), mean in means.items()
    )


def _divergence(chosen: StateTrials, between: Floats, times: Floats) -> dict[str, pd.DataFrame]:
    fits, curves = [], []
    for state, rows in chosen.by_state.items():
        mean = stretch_mean(between[rows])
        found = fit_divergence(times, mean.estimate)
        fits.append(with_weights(pd.DataFrame({"state": state, **vars(c)} for c in found)))
        observed = {
            "state": state,
            "time": times,
            "between": mean.estimate,
            "standard_error": mean.standard_error,
        }
        curves.append(pd.DataFrame(observed | {curve.model: curve.fitted for curve in found}))
    return {
        "divergence": pd.concat(fits).drop(columns="fitted"),
        "divergence_curves": pd.concat(curves),
    }
