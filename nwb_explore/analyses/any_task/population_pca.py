"""Principal components of a pseudo-population's mean responses, and their dimensionality."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, counted
from nwb_explore.models.population import geometry
from nwb_explore.models.population.pseudopopulation import cell_means
from nwb_explore.plots.any_task.population import plot_explained_variance, plot_principal_components

from . import _population
from ._levels import Factor

GLOSSARY = _population.GLOSSARY | {
    "effective_dimensionality": "The squared sum of the variances over the sum of their squares.",
    "standard_error": "Its standard error, from resampling the units.",
    "n_points": "The number of mean responses: conditions x classes x bins.",
    "components": "Each principal component.",
    "component": "Its rank, from 0.",
    "variance": "The variance of the mean responses along it [Hz^2]",
    "explained": "Its share of the variance [fraction]",
    "trajectories": "Each mean response in the space of the components.",
    "scores": "Its coordinate on each component [Hz]",
    "loadings": "Components x units.",
    "center": "Bins x units: scores are (rates - center) @ loadings.T [Hz]",
}


@analysis(
    needs=_population.NEEDS,
    paper="jahn-2024",
    plots=[plot_principal_components, plot_explained_variance],
    glossary=GLOSSARY,
    across=True,
)
def population_pca(
    sessions: Sequence[Session],
    *,
    label: str | None = None,
    label_bins: int | None = None,
    condition: str | None = None,
    condition_bins: int | None = None,
    balance: str | None = None,
    balance_bins: int | None = None,
    circular: Sequence[str] = (),
    align: str | None = None,
    window: tuple[float, float] = (-0.2, 0.6),
    bin_size: float | None = 0.1,
    remove_time: bool = False,
    min_trials: int = 10,
    where: Sequence[str] = (),
    units: Sequence[str] = (),
    n_bootstraps: int = 200,
    seed: int = 0,
) -> Result:
    """Find the principal components of each class's mean response over time, in all recordings.

    Parameters
    ----------
    label
        The column whose classes are averaged, or RESULT.COLUMN. By default the choice, the
        sequence or the estimated template.
    label_bins
        Cut a numeric label into this many quantiles, or equal arcs if it is circular. By default,
        a continuous column is cut at its median and a circular one into three arcs.
    condition
        A second column; each class is averaged separately at each of its levels.
    condition_bins
        The same as label_bins, for the condition.
    balance
        A further column, whose levels get equal weight in every class.
    balance_bins
        The same as label_bins, for that column.
    circular
        Columns in radians, beside those that the task or a result declares so.
    align
        The column of event times; by default one that suits the task.
    window
        Start and end, in seconds from the event.
    bin_size
        Seconds.
    remove_time
        Subtract each bin's mean over the classes, which leaves only what tells them apart.
    min_trials
        Leave out a recording with fewer trials than this in any combination of levels.
    where
        Use only trials that meet a condition, such as block=2,3 or reward>0.
    units
        Use only units that meet a condition, such as area=PFC.
    n_bootstraps
        Resamplings of the units.
    seed
        Seeds the bootstrap.
    """
    if n_bootstraps < 2:
        raise InputError(f"n_bootstraps is {n_bootstraps}, and must be at least 2.")
    label = label or _population.default_label(sessions)
    data = _population.gather(
        sessions,
        (
            Factor("condition", condition, condition_bins),
            Factor("label", label, label_bins),
            Factor("balance", balance, balance_bins),
        ),
        circular=circular,
        align=align,
        window=window,
        bin_size=bin_size,
        min_trials=min_trials,
        where=where,
        units=units,
    )
    means = cell_means(data.recordings, data.shape)
    common = means.mean(axis=(0, 1)) * remove_time
    points = (means - common).reshape(-1, means.shape[-1])
    components = geometry.principal_components(points)
    dimensionality = float(geometry.effective_dimensionality(components.variances))
    draws = geometry.bootstrap_variances(points, n_bootstraps, np.random.default_rng(seed))
    explained = components.variances / components.variances.sum()
    low, high = np.percentile(draws / draws.sum(axis=1, keepdims=True), [2.5, 97.5], axis=0)
    error = geometry.effective_dimensionality(draws).std(ddof=1)
    rows = pd.MultiIndex.from_product(
        [*data.levels[:2], data.times], names=["condition", "label", "time"]
    )
    return Result(
        {
            "effective_dimensionality": dimensionality,
            "standard_error": error,
            "n_points": len(points),
            **data.summary,
        },
        {
            "components": pd.DataFrame(
                {
                    "component": range(len(explained)),
                    "variance": components.variances,
                    "explained": explained,
                    "ci_low": low,
                    "ci_high": high,
                }
            ),
            "trajectories": pd.DataFrame({"scores": list(components.scores)}, rows).reset_index(),
            **data.tables,
        },
        {"loadings": components.loadings, "center": common + components.mean},
        exclusions=data.exclusions,
        warnings=data.warnings,
        finding=f"The mean responses of {counted(points.shape[1], 'unit')} to {label} had an "
        f"effective dimensionality of {dimensionality:.2f} (SE {error:.2f}); the first component "
        f"explained {explained[0]:.0%} of their variance.",
        methods=f"{data.methods} Each unit's rates were averaged in each class and "
        f"bin{', and the mean of each bin was subtracted' * remove_time}. Principal components "
        f"were taken of these {len(points)} mean responses. Effective dimensionality was the "
        "squared sum of the eigenvalues over the sum of their squares, with errors from "
        f"{n_bootstraps} resamplings of the units.",
    )
