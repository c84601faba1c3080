"""Ridge regression in closed form, which is what makes thousands of refits cheap."""

import numpy as np

from nwb_explore.models._types import Floats
from nwb_explore.models.stats.scaling import Scaling


def fit_ridge(X: Floats, targets: Floats, shares: Floats | None = None) -> tuple[Floats, Floats]:
    """Regress targets on standardised units, with a penalty equal to the number of units.

    Parameters
    ----------
    X
        Bins x trials x units. Each bin is fitted on its own.
    targets
        Trials x outputs.
    shares
        Each trial's weight. They sum to 1, and by default are equal.

    Returns
    -------
    Weights (bins x units x outputs, in the units of ``X``) and intercepts (bins x 1 x outputs).
    """
    n_trials, n_units = X.shape[1:]
    scaling, typical = Scaling.of(X, axis=1), targets.mean(axis=0)
    if shares is None:
        scaled, centered = scaling.apply(X), targets - typical
    else:
        scaling, typical = scaling._replace(center=shares[None] @ X), shares @ targets
        root = np.sqrt(shares * n_trials)[:, None]
        scaled, centered = root * scaling.apply(X), root * (targets - typical)
    across, centered = scaled.mT, centered[None]
    if n_units <= n_trials:
        weights = np.linalg.solve(across @ scaled + n_units * np.eye(n_units), across @ centered)
    else:
        weights = across @ np.linalg.solve(scaled @ across + n_units * np.eye(n_trials), centered)
    weights /= scaling.spread.mT
    return weights, typical - scaling.center @ weights
