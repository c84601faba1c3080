"""Held-out Gaussian decoding of movements from an ensemble (Averbeck et al. 2006).

Rows are movements, and a class is one step of one sequence. Everything that is learned from rates,
including which units to use, is learned from a split's training rows.
"""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nwb_explore.models._types import Bools, Floats, Ints
from nwb_explore.models.decoders.classifiers import balanced_accuracy
from nwb_explore.models.decoders.gaussian import GaussianDecoder
from nwb_explore.models.stats.anova import nested_test, one_way
from nwb_explore.models.stats.effects import indicators
from nwb_explore.models.stats.folds import Split

_KINEMATICS_ALPHA = 0.01


def kinematic_design(movements: Ints, kinematics: Floats) -> Floats:
    """Rows x (movements * variables): each variable with a slope of its own for each movement."""
    design = indicators(movements)[:, :, None] * kinematics[:, None, :]
    return design.reshape(len(design), design.shape[1] * design.shape[2])


class Fitted(NamedTuple):
    """One split's decoder, its units, and the kinematic slopes (terms x units) removed first."""

    decoder: GaussianDecoder
    units: Ints
    slopes: Floats
    train: Bools


@dataclass(frozen=True)
class HeldOut:
    """Rows x classes of log posteriors; each row's fold, or -1; and the fit of each usable fold.

    A class that a fold's training rows lack is NaN, and so is a row that was not decoded.
    """

    log_posterior: Floats
    folds: Ints
    fits: dict[int, Fitted]

    def parameters(self) -> dict[str, NDArray[Any]]:
        """Every fold's decoder, laid out over all classes and units."""
        n_terms, n_units = next(iter(self.fits.values())).slopes.shape
        weights = np.zeros((max(self.fits) + 1, self.log_posterior.shape[1], n_units))
        intercepts = np.full(weights.shape[:2], -np.inf)
        screened = np.zeros((len(weights), n_units), dtype=bool)
        slopes = np.zeros((len(weights), n_terms, n_units))
        shrinkage = np.full(len(weights), np.nan)
        for fold, (decoder, units, removed, _) in self.fits.items():
            weights[fold][np.ix_(decoder.classes_, units)] = decoder.coef_
            intercepts[fold, decoder.classes_] = decoder.intercept_
            screened[fold, units], slopes[fold], shrinkage[fold] = True, removed, decoder.shrinkage_
        found = {
            "weights": weights,
            "intercepts": intercepts,
            "screened": screened,
            "shrinkage": shrinkage,
        }
        return found | ({"kinematic_slopes": slopes} if n_terms else {})


@dataclass(frozen=True)
class Ensemble:
    """Rates, movements x units, with their classes and a `kinematic_design` that may be empty."""

    rates: Floats
    classes: Ints
    kinematics: Floats
    screen_alpha: float = 0.05
    shrinkage: float | Literal["auto"] = "auto"

    def fit(self, train: Bools) -> Fitted | None:
        """Fit to the training rows; None if they are too few, or no unit passes the screen."""
        rates, classes, terms = self.rates[train], self.classes[train], self.kinematics[train]
        if not 1 < len(np.unique(classes)) < len(classes):
            return None
        slopes = np.zeros((terms.shape[1], rates.shape[1]))
        if terms.size:
            base = indicators(classes)
            affected = nested_test(rates, base, terms).p_value < _KINEMATICS_ALPHA
            slopes = affected * np.linalg.lstsq(np.c_[terms, base], rates)[0][: len(slopes)]
            rates = rates - terms @ slopes
        units = np.flatnonzero(one_way(rates, classes).p_value <= self.screen_alpha)
        if not len(units):
            return None
        return Fitted(self._decoder(rates[:, units], classes), units, slopes, train)

    def hold_out(self, splits: list[Split]) -> HeldOut:
        """Decode each split's test rows."""
        log_posterior = np.full((len(self.rates), self.classes.max() + 1), np.nan)
        folds, fits = np.full(len(self.rates), -1), {}
        for fold, (train, test) in enumerate(splits):
            if test.any() and (fitted := self.fit(train)):
                scores = fitted.decoder.predict_log_proba(self._responses(fitted)[test])
                log_posterior[np.ix_(test, fitted.decoder.classes_)] = scores
                folds[test], fits[fold] = fold, fitted
        return HeldOut(log_posterior, folds, fits)

    def accuracy_of_size(
        self, held: HeldOut, scored: Bools, sizes: Ints, rng: np.random.Generator
    ) -> Floats:
        """Balanced accuracy on the rows ``scored``, of one random ensemble of each size."""
        priority: Floats = rng.random(size=(self.rates.shape[1],))
        predicted = np.full((len(sizes), len(self.rates)), -1)
        for fold, fitted in held.fits.items():
            responses = self._responses(fitted)[
                :, np.argsort(priority[fitted.units], kind="stable")
            ]
            test = held.folds == fold
            known, new = responses[fitted.train], responses[test]
            for row, size in zip(predicted, sizes, strict=True):
                decoder = self._decoder(known[:, :size], self.classes[fitted.train])
                row[test] = decoder.predict(new[:, :size])
        return balanced_accuracy(self.classes[scored], predicted[:, scored])

    def _responses(self, fitted: Fitted) -> Floats:
        removed = self.kinematics @ fitted.slopes[:, fitted.units]
        return np.asarray(self.rates[:, fitted.units] - removed)

    def _decoder(self, rates: Floats, classes: Ints) -> GaussianDecoder:
        return GaussianDecoder(shrinkage=self.shrinkage).fit(rates, classes)
