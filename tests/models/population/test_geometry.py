import numpy as np
import pytest
from scipy.spatial.distance import pdist

from nwb_explore.models.population import geometry


def test_points_on_a_ring_have_two_dimensions_and_embed_without_stress():
    angles = np.arange(6) * np.pi / 3
    plane = np.linalg.qr(np.random.default_rng(5).normal(size=(20, 2)))[0]
    points = 7 + np.c_[np.cos(angles), np.sin(angles)] @ plane.T
    variances = geometry.principal_components(points).variances
    assert variances == pytest.approx(np.linalg.eigvalsh(np.cov(points.T))[:-6:-1], abs=1e-12)
    assert geometry.effective_dimensionality(variances) == pytest.approx(2)
    embedding = geometry.embed(points, 2, metric=True, max_iter=300)
    assert pdist(embedding.coordinates) == pytest.approx(pdist(points), abs=1e-6)
    assert embedding.stress < 1e-6


def test_scaling_fits_distances_better_than_the_leading_components():
    points = np.random.default_rng(6).normal(size=(8, 10))
    leading = geometry.principal_components(points).scores[:, :2]
    metric, ranks = (geometry.embed(points, 2, metric=m, max_iter=3000) for m in (True, False))
    misfit = [np.linalg.norm(pdist(p) - pdist(points)) for p in (metric.coordinates, leading)]
    assert misfit[0] < misfit[1]
    assert ranks.stress < metric.stress
