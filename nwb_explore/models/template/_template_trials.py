"""The trials that `TemplateLearner` is given, checked once and laid out for its kernels."""

import numpy as np
from numpy.typing import ArrayLike

from nwb_explore.errors import InputError, listing
from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.stats.circular import LARGEST_ANGLE, circular_bins

from ._template_rules import COLORS, N_COLORS, similarity


class Displays:
    """What was on the screen. Arrays are trials x stimuli."""

    def __init__(
        self,
        colors: ArrayLike,
        locations: ArrayLike | None,
        sizes: ArrayLike | None,
        days: ArrayLike | None,
    ) -> None:
        angles = np.array(colors, dtype=float, order="C")
        if angles.ndim != 2 or not angles.size:
            raise InputError(f"colors has shape {angles.shape}; give trials x stimuli.")
        self.shown: Bools = ~np.isnan(angles)
        self.colors: Floats = np.where(self.shown, angles, 0.0)
        slots = np.broadcast_to(np.arange(angles.shape[1]), angles.shape)
        places = np.asarray(slots if locations is None else locations, dtype=float)
        scale = np.zeros(angles.shape) if sizes is None else np.asarray(sizes, dtype=float)
        day = np.zeros(len(angles)) if days is None else np.asarray(days)
        faults = [
            f"{name} needs a number for each stimulus in colors, whose shape is {angles.shape}."
            for name, given in (("locations", places), ("sizes", scale))
            if given.shape != angles.shape or not np.isfinite(given[self.shown]).all()
        ]
        if day.shape != (len(angles),):
            faults.append(f"days has shape {day.shape}; give a label for each trial.")
        if np.abs(self.colors).max() > LARGEST_ANGLE:
            faults.append("colors holds angles beyond a full turn. Give radians, not degrees.")
        if not faults and not np.isin(scale[self.shown], (-1, 0, 1)).all():
            faults.append("sizes must be -1 for smaller than standard, 0, or 1 for bigger.")
        if faults:
            raise InputError(*faults)
        self.bins: Ints = circular_bins(self.colors, N_COLORS)
        self.first: Bools = np.r_[True, day[1:] != day[:-1]]
        self.absent: Floats = np.where(self.shown, 0.0, -np.inf)
        self.features: dict[str, Floats | Bools] = {
            **{
                f"location_{code:.12g}_bias": places == code
                for code in np.unique(places[self.shown])
            },
            "small_bias": scale < 0,
            "large_bias": scale > 0,
        }

    def bias(self, parameters: dict[str, float]) -> Floats:
        """The summed biases; -inf where nothing was shown."""
        total = self.absent + parameters.get("preferred_color_bias", 0.0) * similarity(
            self.colors, parameters.get("preferred_color", 0.0)
        )
        for name, feature in self.features.items():
            total += parameters.get(name, 0.0) * feature
        return total


class Trials(Displays):
    """Displays with their choices and rewards. A miss leaves no trace on later trials."""

    def __init__(
        self,
        colors: ArrayLike,
        choices: ArrayLike,
        rewards: ArrayLike,
        locations: ArrayLike | None,
        sizes: ArrayLike | None,
        days: ArrayLike | None,
    ) -> None:
        super().__init__(colors, locations, sizes, days)
        n_trials, n_stimuli = self.colors.shape
        picks, paid = np.asarray(choices), np.asarray(rewards, dtype=float)
        if picks.shape != (n_trials,) or paid.shape != (n_trials,):
            raise InputError(
                f"choices has shape {picks.shape} and rewards {paid.shape}; each needs one entry "
                f"for each of the {n_trials} trials in colors."
            )
        if not np.isin(picks, np.arange(-1, n_stimuli)).all():
            raise InputError(
                f"choices must be integers from 0 to {n_stimuli - 1}, or -1 for a miss."
            )
        self.choices: Ints = picks.astype(np.int64)
        self.made: Bools = self.choices >= 0
        self.rewards: Floats = np.where(self.made, paid, np.nan)
        faults = []
        if (unseen := np.flatnonzero(self.made & (self.of_chosen(self.shown) == 0))).size:
            faults.append(f"The chosen stimulus has no color on trials {listing(unseen)}.")
        if (np.abs(self.rewards) > 1 + 1e-9).any():
            faults.append("rewards must lie within -1 to 1. Divide them by each block's largest.")
        if faults:
            raise InputError(*faults)

        chosen = self.of_chosen(self.colors)
        previous = self._latest(chosen, self.made)
        self.features["previous_color_bias"] = np.nan_to_num(
            similarity(self.colors, previous[:, None])
        )
        paid_out = ~np.isnan(self.rewards)
        self.last_color = self._latest(chosen, paid_out)
        self.last_reward = self._latest(self.rewards, paid_out)
        self.last_nearness = similarity(COLORS[self.bins], self.last_color[:, None])

    def of_chosen(self, values: Floats | Bools) -> Floats:
        """The chosen stimulus's entry on each trial; NaN for a miss."""
        return np.where(self.made, values[np.arange(len(values)), self.choices], np.nan)

    def _latest(self, values: Floats, counts: Bools) -> Floats:
        """The value on the day's latest earlier trial that counts; NaN before there is one."""
        rows = np.arange(len(values))
        latest = np.maximum.accumulate(np.r_[-1, np.where(counts, rows, -1)[:-1]])
        day_start = np.maximum.accumulate(np.where(self.first, rows, 0))
        return np.where(latest >= day_start, values[latest], np.nan)
