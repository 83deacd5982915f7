"""Each Numba kernel against a plain NumPy reference."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from ldmm.methods.patchgmm import field, tuning
from ldmm.methods.patchgmm.grid import PLACES, Grid
from ldmm.methods.patchgmm.mixture import Mixture
from ldmm.methods.patchgmm.posterior import Prior
from ldmm.methods.patchgmm.subspace import Moments, Subspace, in_lanes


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
    found, summed = prior.e_step(data, grid.members, Moments.empty(63, rank))
    assert_allclose(found, means, atol=1e-4)
    assert_allclose(summed, spreads.sum(axis=0), atol=1e-3)

    moments, pixel = Moments.empty(63, rank), grid.members[8, 0]
    prior.e_step(data, grid.members[8:9], moments)
    second = spreads[8, :rank, :rank] + np.outer(means[8, :rank], means[8, :rank])
    assert_allclose(
        moments.second[pixel, :, :rank] / moments.patches[pixel], np.tril(second), atol=1e-3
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
    monkeypatch.setattr(tuning, "FIELD_STEPS", 150)
    grid, model = toy(rng, 2)
    spreads = np.array([covariance(rng, 18), covariance(rng, 18)])
    mixture = Mixture(np.array([0.5, 0.5]), rng.normal(size=(2, 18)), spreads)
    data, labels = model.likelihood(grid), rng.integers(2, size=35)
    matrix = linalg.block_diag(*data.precision[..., :2]).astype(float)
    rhs = data.information[:, :2].ravel().astype(float)
    for pixels, label in zip(grid.members, labels, strict=True):
        index, energy = (2 * pixels[:, None] + [0, 1]).ravel(), field.patch_energy(spreads[label])
        matrix[np.ix_(index, index)] += energy
        rhs[index] += energy @ mixture.means[label]
    exact = np.linalg.lstsq(matrix, rhs, rcond=1e-9)[0].reshape(63, 2)[grid.members[:, -1]]
    start = mixture.centres(data, grid.members, labels)
    assert_allclose(field.solve_field(grid, data, mixture, labels, *start)[:, :2], exact, atol=1e-2)
