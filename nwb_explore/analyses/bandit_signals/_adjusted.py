"""The regression that tests the model's graded quantities against what could pass for them."""

import numpy as np
import pandas as pd

from nwb_explore.errors import UnsuitableError
from nwb_explore.models._types import Bools, Floats
from nwb_explore.models.bandit_signals import responses
from nwb_explore.models.bandit_signals.signal_regression import fit_best_design, fit_signal
from nwb_explore.models.stats.effects import known_mean

from ._model_events import ModelEvents

DELAYS = np.linspace(-2.5, 2.5, 21)  # of the haemodynamic response, in seconds
RIVALS = ("chosen_value", "chosen_variance", "reaction_time", "switch")

_AT_DECISION = ("explore", "choice_probability", "decision_error", *RIVALS)
_AT_OUTCOME = ("prediction_error", "reward")
_TERMS = ("decision", *_AT_DECISION, "outcome", *_AT_OUTCOME)


class AdjustedDesign:
    """Every quantity at once: with the haemodynamic response at each delay, or at these knots."""

    def __init__(
        self, times: Floats, nuisance: Floats, model: ModelEvents, knots: Floats | None
    ) -> None:
        self.times, self.knots = times, knots
        events = [
            (model.decision, _sizes(model.quantities, _AT_DECISION, model.decision)),
            (model.outcome, _sizes(model.quantities, _AT_OUTCOME, model.outcome)),
        ]
        if knots is None:
            parts = [responses.delayed_hrfs(times, at, sizes, DELAYS) for at, sizes in events]
            others = [responses.hrf_matrix(times, model.other).sum(axis=1)]
        else:
            parts = [responses.tents(times, at, sizes, knots) for at, sizes in events]
            others = list(responses.tents(times, model.other, np.ones(len(model.other)), knots))
        self.designs = np.concatenate(parts, axis=2)  # delays or knots x samples x terms
        self.nuisance = np.column_stack([nuisance, *others])

    def table(self, values: Floats, tested: list[str], ar_order: int | None) -> pd.DataFrame:
        """A row for each of the ``tested`` quantities; NaN if the samples are too few."""
        terms = [_TERMS.index(name) for name in tested]
        estimates = p_values = np.full(len(_TERMS), np.nan)
        delay = np.nan
        try:
            if self.knots is None:
                best, estimates, p_values = fit_best_design(
                    list(self.designs), self.nuisance, values, self.times, ar_order=ar_order
                )
                delay = DELAYS[best]
            else:
                estimates, p_values = self._free_form(values, self.knots > 0, ar_order)
        except UnsuitableError:
            pass  # the plain regression has fewer terms, and stands; a warning names what is NaN
        columns = {"estimate": estimates[terms], "p_value": p_values[terms], "delay": delay}
        return pd.DataFrame({"regressor": pd.Series(tested, dtype=str), **columns})

    def _free_form(
        self, values: Floats, after: Bools, ar_order: int | None
    ) -> tuple[Floats, Floats]:
        """Each term's mean response over the knots ``after`` its event, and its p value."""
        design = np.hstack([*self.designs, self.nuisance])
        fit = fit_signal(design, values, self.times, ar_order=ar_order)
        columns = np.arange(len(after) * len(_TERMS)).reshape(len(after), -1)[after]
        means = [fit.contrast(each).estimates(np.arange(1)) for each in columns.T]
        return np.hstack([m["coefficient"] for m in means]), np.hstack(
            [m["p_value"] for m in means]
        )


def _sizes(quantities: pd.DataFrame, names: tuple[str, ...], onsets: Floats) -> Floats:
    """Trials x terms: the event itself, then each quantity less its mean, or 0 where unknown."""
    sizes = np.where(np.isnan(onsets)[:, None], np.nan, quantities[list(names)])
    return np.c_[np.ones(len(sizes)), np.nan_to_num(sizes - known_mean(sizes, 0))]
