"""The shape of a population's mean responses: dimensionality, embedding and likeness of units."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist, squareform

from nwb_explore.errors import UnsuitableError
from nwb_explore.models._types import Floats
from nwb_explore.models.stats.bootstrap import bootstrap_rows
from nwb_explore.models.stats.nulls import permutation_p
from nwb_explore.models.stats.scaling import Scaling, standardize


class Components(NamedTuple):
    """Principal components of points x units, in falling order of variance."""

    mean: Floats
    loadings: Floats
    scores: Floats
    variances: Floats


def principal_components(points: Floats) -> Components:
    """Every component that the points can span, signed so that its largest loading is positive."""
    from sklearn.decomposition import PCA

    if not Scaling.of(points).varies.any():
        raise UnsuitableError("The mean responses are all the same. Check --align and --window.")
    model = PCA(min(len(points) - 1, points.shape[1]), svd_solver="full")
    scores = model.fit_transform(points)
    return Components(model.mean_, model.components_, scores, model.explained_variance_)


def effective_dimensionality(variances: Floats) -> Floats:
    """The participation ratio along the last axis: k for k equal variances."""
    return np.asarray(variances.sum(axis=-1) ** 2 / (variances**2).sum(axis=-1))


def bootstrap_variances(points: Floats, n_bootstraps: int, rng: np.random.Generator) -> Floats:
    """Bootstraps x components: the components' variances, with units drawn with replacement.

    A draw of nothing but constant units has no components, and is not returned.
    """
    n_points, n_units = points.shape
    centered = points - points.mean(axis=0)
    singular = np.array(
        [
            np.linalg.svd(centered[:, drawn], compute_uv=False)
            for drawn in bootstrap_rows(n_units, (n_bootstraps, n_units), rng)
        ]
    )
    return singular[singular[:, 0] > 0, : n_points - 1] ** 2 / (n_points - 1)


class Embedding(NamedTuple):
    """Points placed in few dimensions, their true distances, and Kruskal's stress-1."""

    coordinates: Floats
    distances: Floats
    stress: float
    converged: bool


def embed(points: Floats, n_dimensions: int, *, metric: bool, max_iter: int) -> Embedding:
    """Multidimensional scaling of Euclidean distances, started from the classical solution."""
    from sklearn.isotonic import IsotonicRegression
    from sklearn.manifold import smacof

    distances = pdist(points)
    start = principal_components(points).scores[:, :n_dimensions]
    coordinates, _, n_iter = smacof(
        squareform(distances),
        metric=metric,
        init=start,
        n_init=1,
        max_iter=max_iter,
        eps=1e-9,
        return_n_iter=True,
    )
    if not metric:
        # Ranks fix no scale; take the one that best matches the true distances.
        unscaled = pdist(coordinates)
        coordinates *= (unscaled @ distances) / (unscaled @ unscaled)
    placed = pdist(coordinates)
    target = distances if metric else IsotonicRegression().fit_transform(distances, placed)
    stress = float(np.sqrt(((placed - target) ** 2).sum() / (placed**2).sum()))
    return Embedding(coordinates, squareform(distances), stress, bool(n_iter < max_iter))


def mantel_test(
    first: Floats, second: Floats, n_permutations: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Pearson's r between two symmetric matrices over pairs of units, and its two-sided p value.

    Pairs that share a unit are not independent, so the null permutes units. Pairs that are NaN in
    ``second`` stay out, and units move only within the groups that its other pairs connect.
    """
    from scipy.sparse.csgraph import connected_components

    known = ~np.isnan(second)
    i, j = np.nonzero(np.triu(known, 1))
    if len(i) < 3 or not Scaling.of(np.c_[first[i, j], second[i, j]]).varies.all():
        return np.nan, np.nan
    groups = connected_components(known, directed=False)[1]
    places = np.argsort(groups, kind="stable")
    apart = standardize(second[i, j]) / len(i)
    # Permuting units only reorders the pairs, so their mean and spread stay as they are.
    alike = Scaling.of(first[i, j]).apply(first)
    order = np.empty_like(places)
    null = np.empty(n_permutations)
    for draw in range(n_permutations):
        order[places] = np.lexsort((rng.random(len(groups)), groups))
        null[draw] = alike[order[i], order[j]] @ apart
    observed = float(alike[i, j] @ apart)
    return observed, float(permutation_p(observed, null, "two-sided"))
