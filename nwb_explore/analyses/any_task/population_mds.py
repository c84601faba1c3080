"""Multidimensional scaling of a pseudo-population's mean responses."""

from collections.abc import Sequence

import pandas as pd

from nwb_explore.analyses.framework.declaration import analysis
from nwb_explore.core.result import Result
from nwb_explore.core.session import Session
from nwb_explore.errors import InputError, counted
from nwb_explore.models.population import geometry
from nwb_explore.models.population.pseudopopulation import cell_means
from nwb_explore.plots.any_task.population import plot_embedding

from . import _population
from ._levels import Factor

GLOSSARY = _population.GLOSSARY | {
    "stress": "Kruskal's stress-1; 0 is a perfect fit.",
    "n_points": "The number of mean responses: conditions x classes.",
    "n_dimensions": "The dimensions used, which are fewer than the points.",
    "points": "Where each mean response was placed.",
    "coordinates": "Its coordinates [Hz]",
    "distances": "Points x points: the Euclidean distance between the mean rates [Hz]",
}


@analysis(
    needs=_population.NEEDS,
    paper="jahn-2024",
    plots=[plot_embedding],
    glossary=GLOSSARY,
    across=True,
)
def population_mds(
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
    n_dimensions: int = 2,
    metric: bool = True,
    min_trials: int = 10,
    where: Sequence[str] = (),
    units: Sequence[str] = (),
    max_iter: int = 3000,
) -> Result:
    """Place each class's mean response, over all recordings, so that distances are kept.

    Parameters
    ----------
    label
        The column whose classes are averaged, or RESULT.COLUMN. By default the choice, the
        sequence or the estimated template.
    label_bins
        Cut a numeric label into this many quantiles, or equal arcs if it is circular. By default,
        a continuous column is cut at its median and a circular one into six arcs.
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
    n_dimensions
        The dimensions of the map.
    metric
        Keep the distances themselves, and not only their order.
    min_trials
        Leave out a recording with fewer trials than this in any combination of levels.
    where
        Use only trials that meet a condition, such as block=2,3 or reward>0.
    units
        Use only units that meet a condition, such as area=PFC.
    max_iter
        The most steps that the fit may take.
    """
    if min(n_dimensions, max_iter) < 1:
        raise InputError(
            f"n_dimensions ({n_dimensions}) and max_iter ({max_iter}) must be at least 1."
        )
    label = label or _population.default_label(sessions)
    data = _population.gather(
        sessions,
        (
            Factor("condition", condition, condition_bins),
            Factor("label", label, label_bins, default_arcs=6),
            Factor("balance", balance, balance_bins),
        ),
        circular=circular,
        align=align,
        window=window,
        bin_size=None,
        min_trials=min_trials,
        where=where,
        units=units,
    )
    means = cell_means(data.recordings, data.shape)
    points = means.reshape(-1, means.shape[-1])
    embedding = geometry.embed(points, n_dimensions, metric=metric, max_iter=max_iter)
    used = embedding.coordinates.shape[1]
    rows = pd.MultiIndex.from_product(data.levels[:2], names=["condition", "label"])
    warnings = list(data.warnings)
    if not embedding.converged:
        warnings.append(
            f"The fit had not converged in {counted(max_iter, 'step')}. Raise --max-iter."
        )
    if len(points) <= used + 1:
        warnings.append(
            f"Any {len(points)} points fit exactly in {counted(used, 'dimension')}, so the stress "
            "says nothing."
        )
    return Result(
        {
            "stress": embedding.stress,
            "converged": embedding.converged,
            "n_points": len(points),
            "n_dimensions": used,
            **data.summary,
        },
        {
            "points": pd.DataFrame(
                {"coordinates": list(embedding.coordinates)}, rows
            ).reset_index(),
            **data.tables,
        },
        {"distances": embedding.distances},
        exclusions=data.exclusions,
        warnings=warnings,
        finding=f"{len(points)} mean responses of {counted(points.shape[1], 'unit')} to {label} "
        f"were placed in {counted(used, 'dimension')} with a stress of {embedding.stress:.3f}.",
        methods=f"{data.methods} Euclidean distances between the classes' mean rates were embedded "
        f"in {counted(used, 'dimension')} by {'metric' if metric else 'non-metric'} "
        "multidimensional scaling (SMACOF), started from the classical solution.",
    )
