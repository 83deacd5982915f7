"""The neighbour search and GMRES against plain references."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial import KDTree

from ldmm.compute.simd import LANES, zeros
from ldmm.methods.ldmm.gmres import gmres
from ldmm.methods.ldmm.neighbours import nearest
from ldmm.methods.ldmm.patches import patch_features, patch_members


def test_neighbours_are_exact_on_a_small_set(rng):
    points = rng.normal(size=(700, 32)).astype("f4")
    found, squared = nearest(points, np.zeros(700, "f4"), 20)
    distances, exact = KDTree(points).query(points, 20)
    assert (found == exact).mean() > 0.999
    assert_allclose(squared, distances**2, rtol=1e-4)


def test_neighbours_are_nearly_exact_on_a_whole_scene(pines):
    features, rest = patch_features(pines.reshape(-1, 200), patch_members((145, 145), (2, 2)))
    found, _ = nearest(features, rest, 20)
    recall = []
    for point in range(0, len(features), 100):
        exact = np.argsort(((features - features[point]) ** 2).sum(axis=1) + rest)[:20]
        recall.append(np.isin(found[point], exact).mean())
    assert np.mean(recall) > 0.9


def test_gmres_solves_each_lane_and_admits_failure(rng):
    matrices = np.eye(40) + 0.1 * rng.normal(size=(LANES, 40, 40))
    rhs, u = rng.normal(size=(40, LANES)).astype("f4"), zeros(40)
    rhs[:, 3] = 0

    def apply(vector, out):
        out[:] = np.einsum("lij,jl->il", matrices, vector)

    assert gmres(apply, rhs, u, 1e-6)
    assert_allclose(u.T, np.linalg.solve(matrices, rhs.T[..., None])[..., 0], atol=1e-4)
    matrices[5] = np.roll(np.eye(40), 1, axis=0)  # restarted GMRES stalls on a cyclic shift
    rhs[:, 5] = np.arange(40) == 0
    assert not gmres(apply, rhs, zeros(40), 1e-6)
