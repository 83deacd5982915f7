"""Each Numba kernel against a plain NumPy reference."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from scipy.spatial import KDTree

from ldmm.compute import threads
from ldmm.compute.samples import Samples
from ldmm.compute.simd import LANES, zeros
from ldmm.graph.gmres import gmres
from ldmm.graph.neighbours import nearest
from ldmm.graph.patches import patch_features, patch_members
from ldmm.methods import apg
from ldmm.methods.patchgmm import field
from ldmm.methods.patchgmm.grid import PLACES, Grid
from ldmm.methods.patchgmm.mixture import Mixture
from ldmm.methods.patchgmm.posterior import Prior
from ldmm.methods.patchgmm.subspace import Moments, Subspace, in_lanes


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def covariance(rng, size):
    root = rng.normal(size=(size, 2 * size))
    return root @ root.T / size


def toy(rng, rank, shape=(5, 7, 20)):
    values, observed = rng.normal(size=shape).astype("f4"), rng.random(shape) < 0.4
    bands = shape[2]
    model = Subspace(rng.normal(size=bands), rng.normal(size=(bands, rank)), 1 + rng.random(bands))
    return Grid.of(values, observed), model


@pytest.mark.parametrize("rank", [1, 3, 6, 16])
def test_patch_posterior_is_the_gaussian_conditional(rng, rank):
    grid, model = toy(rng, rank)
    mean, spread = rng.normal(size=PLACES * rank), covariance(rng, PLACES * rank)
    prior, data = Prior.of(mean, spread), model.likelihood(grid)
    values = np.pad(grid.values.reshape(5, 7, -1), ((1, 1), (1, 1), (0, 0))).reshape(63, -1)
    seen = np.pad(grid.observed.reshape(5, 7, -1), ((1, 1), (1, 1), (0, 0))).reshape(63, -1)

    means, spreads, evidence = [], [], []
    for pixels in grid.members:
        design = linalg.block_diag(*[model.loadings[seen[p]] for p in pixels])
        y = (values[pixels] - model.mean)[seen[pixels]]
        noise = np.diag(np.tile(model.noise, (PLACES, 1))[seen[pixels]])
        marginal = design @ spread @ design.T + noise
        gain = spread @ design.T @ np.linalg.inv(marginal)
        means.append(mean + gain @ (y - design @ mean))
        spreads.append(spread - gain @ design @ spread)
        logpdf = stats.multivariate_normal.logpdf
        evidence.append(logpdf(y, design @ mean, marginal) - logpdf(y, cov=noise))
    means, spreads = np.array(means), np.array(spreads)

    assert_allclose(prior.evidence(data, grid.members), evidence, atol=5e-3)
    centres, centre_spreads = prior.centres(data, grid.members)
    assert_allclose(centres[:, :rank], means[:, -rank:], atol=1e-4)
    assert_allclose(centre_spreads[..., :rank], spreads[:, -rank:, -rank:], atol=1e-4)
    found, summed = prior.expectations(data, grid.members, Moments.empty(63, rank))
    assert_allclose(found, means, atol=1e-4)
    assert_allclose(summed, spreads.sum(axis=0), atol=1e-3)

    moments, pixel = Moments.empty(63, rank), grid.members[8, 0]
    prior.expectations(data, grid.members[8:9], moments)
    second = spreads[8, :rank, :rank] + np.outer(means[8, :rank], means[8, :rank])
    assert_allclose(
        moments.second[pixel, :, :rank] / moments.weight[pixel], np.tril(second), atol=1e-3
    )


def test_band_statistics(rng):
    grid, model = toy(rng, 3)
    z, inner = rng.normal(size=(63, 3)), grid.members[:, -1]
    second = np.tril(z[:, :, None] * z[:, None])
    moments = Moments(np.full(63, 2, "f4"), in_lanes(2 * z), in_lanes(2 * second))
    gram, cross, squares = model._statistics(model.band_sums(grid, moments))
    x, y = np.c_[z[inner], np.ones(35)], (grid.values - model.mean) * grid.observed
    assert_allclose(gram, np.einsum("pb,pi,pj->bij", grid.observed, x, x), atol=1e-4)
    assert_allclose(cross, y.T @ x, atol=1e-4)
    assert_allclose(squares, (y**2).sum(axis=0), rtol=1e-5)


def test_field_solution_minimises_its_energy(rng, monkeypatch):
    monkeypatch.setattr(field, "ITERATIONS", 150)
    grid, model = toy(rng, 2)
    spreads = np.array([covariance(rng, 18), covariance(rng, 18)])
    mixture = Mixture(np.array([0.5, 0.5]), rng.normal(size=(2, 18)), spreads)
    data, labels = model.likelihood(grid), rng.integers(2, size=35)
    matrix = linalg.block_diag(*data.precision[..., :2]).astype(float)
    rhs = data.shift[:, :2].ravel().astype(float)
    for pixels, label in zip(grid.members, labels, strict=True):
        index, energy = (2 * pixels[:, None] + [0, 1]).ravel(), field.patch_energy(spreads[label])
        matrix[np.ix_(index, index)] += energy
        rhs[index] += energy @ mixture.means[label]
    exact = np.linalg.lstsq(matrix, rhs, rcond=1e-9)[0].reshape(63, 2)[grid.members[:, -1]]
    start = mixture.centres(data, grid.members, labels)
    assert_allclose(field.solve_field(grid, data, mixture, labels, *start)[:, :2], exact, atol=1e-2)


def test_apg_step_thresholds_the_singular_values(rng):
    matrix, mask = rng.random((50, LANES)).astype("f4"), rng.random((50, LANES)) < 0.5
    basis = apg._orthonormal(rng.normal(size=(LANES, LANES)))
    x, earlier = (
        apg._Iterate(in_lanes(rng.random((50, 2))), in_lanes(rng.random((LANES, 2))), basis, 0.5)
        for _ in range(2)
    )
    ahead = 1.3 * x.scores @ x.loadings.T - 0.3 * earlier.scores @ earlier.loadings.T
    u, s, vt = np.linalg.svd(np.where(mask, matrix, ahead), full_matrices=False)
    step = apg._step(Samples.of(matrix, mask), x, earlier, 0.3, 3, 0)
    assert_allclose(step.scores @ step.loadings.T, u[:, :3] * (s[:3] - 0.5) @ vt[:3], atol=1e-3)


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


def test_threads_keep_order_and_pass_errors_on():
    with threads.using(3):
        assert threads.each(abs, range(-50, 0)) == list(range(50, 0, -1))
        with pytest.raises(ZeroDivisionError):
            threads.each(lambda n: 1 / n, range(-20, 20))
