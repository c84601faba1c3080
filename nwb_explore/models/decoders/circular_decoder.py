"""Decoders that read an angle from a population, by way of its cosine and sine."""

import warnings

import numpy as np

from nwb_explore.errors import UnsuitableError
from nwb_explore.models._types import Floats, Ints
from nwb_explore.models.stats.circular import circular_bins, wrap
from nwb_explore.models.stats.folds import fold_splits
from nwb_explore.models.stats.scaling import Scaling

from .ridge import fit_ridge

N_ARCS = 3


def ridge_weights(activity: Floats, angles: Floats) -> Floats:
    """Map activity (trials x units) to cosine and sine: (units + 1) x 2, with the intercept last.

    Each third of the circle weighs the same, so that common angles do not attract the estimates.
    The penalty on the standardized units equals their number.
    """
    arcs = circular_bins(angles, N_ARCS)
    share = 1 / np.bincount(arcs)[arcs]
    share /= share.sum()
    targets = np.column_stack([np.cos(angles), np.sin(angles)])
    (slopes,), (intercepts,) = fit_ridge(activity[None], targets, share)
    return np.vstack([slopes, intercepts])


def apply_weights(activity: Floats, weights: Floats) -> Floats:
    """The angles that `ridge_weights` read from ``activity``."""
    cosine, sine = (activity @ weights[:-1] + weights[-1]).T
    return wrap(np.arctan2(sine, cosine))


def decode_in_folds(activity: Floats, angles: Floats, folds: Ints) -> tuple[Floats, Floats]:
    """Read each trial by ridge regression on the other folds, for many labelings at once.

    ``angles`` is labelings x trials, and all trials weigh the same. Returns the angles read, in
    that shape, and the first labeling's weights for `apply_weights`: folds x (units + 1) x 2.
    """
    targets = np.vstack([np.cos(angles), np.sin(angles)]).T
    outputs, weights = np.empty(targets.shape), []
    for train, test in fold_splits(folds):
        (slopes,), (intercepts,) = fit_ridge(activity[None, train], targets[train])
        outputs[test] = activity[test] @ slopes + intercepts
        weights.append(np.vstack([slopes, intercepts])[:, :: len(angles)])
    cosines, sines = np.split(outputs.T, 2)
    return wrap(np.arctan2(sines, cosines)), np.array(weights)


def network_weights(
    activity: Floats, angles: Floats, rng: np.random.Generator
) -> dict[str, Floats]:
    """Jahn et al.'s decoder: a linear SVM for each third of the circle, then ten rectified units.

    Returns three layers, each with its intercept in the last row: ``arc_weights`` give the
    log-odds of each third, and ``hidden_weights`` and ``output_weights`` turn those
    probabilities into cosine and sine.
    """
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression
    from sklearn.neural_network import MLPRegressor
    from sklearn.svm import LinearSVC

    arcs = circular_bins(angles, N_ARCS)
    sizes = np.bincount(arcs, minlength=N_ARCS)
    if sizes.min() < 2:
        raise UnsuitableError(
            f"The network decoder trains on each third of the color wheel, but they hold "
            f"{', '.join(map(str, sizes))} training trials. Use the ridge decoder."
        )
    rows = np.concatenate(
        [rng.permutation(np.flatnonzero(arcs == arc))[: sizes.min()] for arc in range(N_ARCS)]
    )
    seed = int(rng.integers(2**31))
    scaling = Scaling.of(activity[rows])
    scaled = scaling.apply(activity[rows])
    arc_weights = np.empty((activity.shape[1] + 1, N_ARCS))
    for arc in range(N_ARCS):
        inside = arcs[rows] == arc
        svm = LinearSVC(C=1 / scaled.shape[1], class_weight="balanced", random_state=seed)
        margin = svm.fit(scaled, inside).decision_function(scaled)
        platt = LogisticRegression().fit(margin[:, None], inside)
        slopes = svm.coef_[0] / scaling.spread
        offset = svm.intercept_ - scaling.center @ slopes
        arc_weights[:, arc] = platt.coef_[0] * np.r_[slopes, offset]
        arc_weights[-1, arc] += platt.intercept_[0]
    network = MLPRegressor(hidden_layer_sizes=(10,), solver="lbfgs", random_state=seed)
    with warnings.catch_warnings():
        # The cap on iterations is the network's early stopping.
        warnings.simplefilter("ignore", ConvergenceWarning)
        network.fit(
            _arc_probabilities(activity[rows], arc_weights),
            np.column_stack([np.cos(angles[rows]), np.sin(angles[rows])]),
        )
    hidden, output = map(np.vstack, zip(network.coefs_, network.intercepts_, strict=True))
    return {"arc_weights": arc_weights, "hidden_weights": hidden, "output_weights": output}


def apply_network(activity: Floats, layers: dict[str, Floats]) -> Floats:
    """The angles that `network_weights` read from ``activity``."""
    hidden = layers["hidden_weights"]
    inputs = _arc_probabilities(activity, layers["arc_weights"]) @ hidden[:-1] + hidden[-1]
    return apply_weights(np.maximum(inputs, 0), layers["output_weights"])


def _arc_probabilities(activity: Floats, weights: Floats) -> Floats:
    from scipy.special import expit

    return expit(activity @ weights[:-1] + weights[-1])
