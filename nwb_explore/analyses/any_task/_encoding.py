"""One recording's regressions of rates on trial variables, in halves of its trials."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nwb_explore.analyses.framework.selection import Selection
from nwb_explore.analyses.framework.windows import sliding_counts
from nwb_explore.errors import listing
from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.population.split_half import HalfRegression
from nwb_explore.models.stats.folds import Halves, Halving
from nwb_explore.models.stats.scaling import Scaling, standardize


@dataclass(frozen=True)
class Settings:
    """How rates are measured and trials are halved."""

    align: str
    window: tuple[float, float]
    bin_size: float
    step: float | None
    baseline: tuple[float, float] | None
    n_splits: int
    split: Halving
    detrend: bool = False

    @property
    def methods(self) -> str:
        less = (
            ", less the rate from {:g} to {:g} s,".format(*self.baseline) if self.baseline else ""
        )
        trend = ", beside a linear trend over trials," if self.detrend else ""
        return (
            f"Rates in bins of {self.bin_size:g} s, every {self.step or self.bin_size:g} s from "
            f"{self.window[0]:g} to {self.window[1]:g} s around {self.align}{less} were "
            f"standardized for each unit and bin. Regressions were fitted{trend} in each of two "
            f"{self.split} halves of the trials, for {self.n_splits} splits."
        )


class Encoding:
    """A recording's standardized rates, and the regressions to fit to them.

    Designs and masks cover every trial of the session. Narrow ``chosen`` before making this.
    """

    def __init__(self, chosen: Selection, settings: Settings, rng: np.random.Generator) -> None:
        rates, self.times = _rates(chosen, settings)
        in_time = np.argsort(chosen.times(settings.align)[chosen.trials], kind="stable")
        self._activity, self.trials = rates[in_time], chosen.trials[in_time]
        self._trend = np.empty((len(rates), 0))
        if settings.detrend:
            # Taken from the rates as well, so that a circular shift does not break it in two.
            self._trend = standardize(np.arange(len(rates)))[:, None]
            slopes = np.tensordot(self._trend.T, self._activity, axes=1) / len(rates)
            self._activity -= self._trend[..., None] * slopes
        self.chosen, self._settings, self._rng = chosen, settings, rng
        self._halves = self._halve(np.ones(len(rates), dtype=bool))
        self._regressions: list[tuple[HalfRegression, list[str]]] = []
        self._undetermined: list[str] = []

    @property
    def warnings(self) -> list[str]:
        warnings = []
        if self._undetermined:
            trend = " and the trend (see --no-detrend)" if self._settings.detrend else ""
            warnings.append(
                f"No code for {listing(self._undetermined)}: in some half of every split the "
                f"regressor is constant, or follows from the others{trend}."
            )
        return warnings

    def regress(
        self, design: pd.DataFrame, report: Sequence[str] | None = None, within: Bools | None = None
    ) -> None:
        """Add a code for each column, or those in ``report``. Rows with NaN are left out.

        ``within`` halves only those trials. Such a code may be compared only with codes from the
        same trials or from wholly different ones.
        """
        halves = self._halves if within is None else self._halve(within[self.trials])
        columns = np.c_[design.to_numpy(dtype=float)[self.trials], self._trend]
        regression = HalfRegression(columns, halves)
        determined = regression.determined[: design.shape[1]]
        wanted = design.columns.isin(design.columns if report is None else report)
        self._undetermined += list(design.columns[wanted & ~determined])
        names = list(design.columns.where(wanted & determined, ""))
        self._regressions.append((regression, names + [""] * self._trend.shape[1]))

    def codes(self, order: Ints | None = None) -> dict[str, Floats]:
        """Each code by name, with the activity taken in ``order`` for a draw from the null."""
        return {
            name: code
            for regression, names in self._regressions
            for name, code in zip(names, regression.codes(self._activity, order), strict=True)
            if name
        }

    def _halve(self, used: Bools) -> Halves:
        return Halves.of(used, self._settings.n_splits, self._settings.split, self._rng)


def _rates(chosen: Selection, settings: Settings) -> tuple[Floats, Floats]:
    """Standardized rates, trials x bins x units, of the units that vary; and the bins' centers."""
    align, baseline = settings.align, settings.baseline
    if baseline:
        chosen.counts(align, baseline)  # leaves out what was unobserved there, so the two agree
    counts, times = sliding_counts(chosen, align, settings.window, settings.bin_size, settings.step)
    rates = counts / settings.bin_size
    highest = rates.max()  # sets the rounding that is left once a baseline is subtracted
    if baseline:
        start, stop = baseline
        rates -= chosen.counts(align, baseline) / (stop - start)
    scaling = Scaling.of(rates, size=highest)
    kept = scaling.varies.any(axis=0)
    chosen.drop_units(chosen.units[~kept], "the same count on every trial")
    return scaling.apply(rates)[..., kept], times
