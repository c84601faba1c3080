"""Where trials lie in the choice-predictive subspace, and the tables that describe it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nwb_explore.models._types import Floats, Ints
from nwb_explore.models.bandit_neurons.divergence import FEWEST_POINTS, fit_divergence
from nwb_explore.models.bandit_neurons.history import HistoryControl
from nwb_explore.models.bandit_neurons.subspace import Projection, landmark_distances, scatter_index
from nwb_explore.models.stats.effects import stretch_mean

from ._states import WHOLE, StateTrials, with_weights

LOGARITHMIC = -1  # the epoch of the whole window again, from the logarithms of its counts


@dataclass(frozen=True)
class Positions:
    """A projection whose epochs are `WHOLE`, sliding bins, separate bins and `LOGARITHMIC`."""

    projection: Projection
    folds: Ints
    axis_arms: Ints
    times: Floats  # of the sliding bins
    divergence_times: Floats  # of the separate bins, which do not overlap
    imputed_fraction: float

    @property
    def sliding(self) -> slice:
        """The epochs of the sliding bins."""
        return slice(WHOLE + 1, WHOLE + 1 + len(self.times))

    @property
    def separate(self) -> slice:
        """The epochs of the separate bins."""
        return slice(self.sliding.stop, LOGARITHMIC)

    @property
    def measures(self) -> dict[str, Floats]:
        """The scatter index and its two distances, each trials x epochs."""
        within, between = self.projection.within, self.projection.between
        return {"scatter": scatter_index(within, between), "within": within, "between": between}

    @property
    def converged(self) -> bool:
        return all(fit.converged_ for fit in self.projection.models)


def stored_points(chosen: StateTrials, placed: pd.DataFrame) -> list[Floats]:
    """From a subspace's table of trials: the remaining positions, on each of the two scales."""
    names = ("coordinates", "log_coordinates")
    return [np.stack(placed[name].to_numpy())[chosen.trials] for name in names]


def measures_without_history(control: HistoryControl, points: Floats) -> dict[str, Floats]:
    """The scatter index and its distances, each versions x trials, once the past is removed."""
    within, between = landmark_distances(control.remove(points), control.arms, control.folds)
    return {"scatter": scatter_index(within, between), "within": within, "between": between}


def position_tables(chosen: StateTrials, positions: Positions) -> dict[str, pd.DataFrame]:
    """Each trial over the whole window, and the means in each bin."""
    coordinates, measures = positions.projection.coordinates, positions.measures
    whole = {name: values[:, WHOLE] for name, values in measures.items()}
    by_bin = {name: values[:, positions.sliding] for name, values in measures.items()}
    return {
        "trials": chosen.per_trial(
            fold=positions.folds,
            coordinates=coordinates[:, WHOLE],
            **whole,
            log_coordinates=coordinates[:, LOGARITHMIC],
        ),
        "trajectories": _trajectories(chosen, coordinates[:, positions.sliding], positions.times),
        "time_course": _time_course(chosen, by_bin, positions.times),
    }


def divergence_tables(
    chosen: StateTrials, positions: Positions
) -> tuple[dict[str, pd.DataFrame], dict[str, str]]:
    """Fits to the distance between choices, and each state's best model as summary entries.

    Both are empty when there are too few bins.
    """
    times, between = positions.divergence_times, positions.projection.between[:, positions.separate]
    if len(times) < FEWEST_POINTS:
        return {}, {}
    fits, curves, best = [], [], {}
    for state, rows in chosen.by_state.items():
        mean = stretch_mean(between[rows])
        found = fit_divergence(times, mean.estimate)
        table = with_weights(pd.DataFrame({"state": state, **vars(curve)} for curve in found))
        fits.append(table.drop(columns="fitted"))
        best[f"divergence_{state}"] = table["model"].iloc[table["bic"].argmin()]
        observed = {
            "state": state,
            "time": times,
            "between": mean.estimate,
            "standard_error": mean.standard_error,
        }
        curves.append(pd.DataFrame(observed | {curve.model: curve.fitted for curve in found}))
    return {"divergence": pd.concat(fits), "divergence_curves": pd.concat(curves)}, best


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
