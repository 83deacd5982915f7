"""Each Numba kernel against a plain NumPy reference."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from ldmm.compute.simd import in_lanes
from ldmm.compute.windows import Window
from ldmm.methods.patchgmm.candidates.detail import DETAIL_FREEDOM, MOST_ROUGHNESS, Block
from ldmm.methods.patchgmm.grid import OFFSETS, PLACES, Grid
from ldmm.methods.patchgmm.inference import start
from ldmm.methods.patchgmm.prior import (
    field,
    matching,
    posterior,
    smoothing,
    tangent,
)
from ldmm.methods.patchgmm.prior.matching import LEVEL_IGNORED, MATCHES, SEARCH_RADIUS
from ldmm.methods.patchgmm.prior.mixture import Mixture
from ldmm.methods.patchgmm.prior.posterior import Prior
from ldmm.methods.patchgmm.prior.subspace import Moments, Subspace


def covariance(rng, size):
    root = rng.normal(size=(size, 2 * size))
    return root @ root.T / size


def toy(rng, rank, shape=(5, 7, 20), rate=0.4):
    values, observed = rng.normal(size=shape).astype("f4"), rng.random(shape) < rate
    bands = shape[2]
    model = Subspace(rng.normal(size=bands), rng.normal(size=(bands, rank)), 1 + rng.random(bands))
    return Grid.of(Window.at(values, observed)), model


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
        noise = np.diag(np.tile(model.noise_variance, (PLACES, 1))[seen[pixels]])
        marginal = design @ spread @ design.T + noise
        gain = spread @ design.T @ np.linalg.inv(marginal)
        means.append(mean + gain @ (y - design @ mean))
        spreads.append(spread - gain @ design @ spread)
        logpdf = stats.multivariate_normal.logpdf
        evidence.append(logpdf(y, design @ mean, marginal) - logpdf(y, cov=noise))
    means, spreads = np.array(means), np.array(spreads)

    assert_allclose(
        posterior.Candidates([prior, prior]).evidence(data, grid.members).T,
        [evidence] * 2,
        atol=5e-3,
    )
    centres, centre_spreads = prior.centres(data, grid.members)
    assert_allclose(centres[:, :rank], means[:, -rank:], atol=1e-4)
    assert_allclose(centre_spreads[..., :rank], spreads[:, -rank:, -rank:], atol=1e-4)
    found, summed, log_volume = prior.e_step(data, grid.members, Moments.empty(63, rank))
    assert_allclose(found, means, atol=1e-4)
    assert log_volume == pytest.approx(np.linalg.slogdet(spreads)[1].sum(), rel=1e-4)
    assert np.trace(summed) == pytest.approx(np.trace(spreads.sum(axis=0)), rel=0.03)

    # Over sixteen copies of one patch, the sketch of the covariance is exact.
    moments, pixel = Moments.empty(63, rank), grid.members[8, 0]
    assert_allclose(
        prior.e_step(data, grid.members[[8] * 16], moments)[1], 16 * spreads[8], atol=1e-3
    )
    second = spreads[8, :rank, :rank] + np.outer(means[8, :rank], means[8, :rank])
    assert_allclose(
        moments.second[pixel, :, :rank] / moments.patches[pixel], np.tril(second), atol=1e-3
    )


@pytest.mark.parametrize("rate", [0.4, 0.97])
def test_sums_over_bands_and_over_pixels(rng, rate):
    grid, model = toy(rng, 3, rate=rate)
    data = model.likelihood(grid)
    weighted = model.loadings / model.noise_variance[:, None]
    precision = np.einsum("pb,bi,bj->pij", grid.observed, weighted, model.loadings)
    assert_allclose(data.precision[grid.members[:, -1], :, :3], precision, atol=1e-4)
    z, inner = rng.normal(size=(63, 3)), grid.members[:, -1]
    second = np.tril(z[:, :, None] * z[:, None])
    moments = Moments(np.full(63, 2, "f4"), in_lanes(2 * z), in_lanes(2 * second))
    gram, cross, squares = model._statistics(model.band_sums(grid, moments))
    x, y = np.c_[z[inner], np.ones(35)], (grid.values - model.mean) * grid.observed
    assert_allclose(gram, np.einsum("pb,pi,pj->bij", grid.observed, x, x), atol=1e-4)
    assert_allclose(cross, y.T @ x, atol=1e-4)
    assert_allclose(squares, (y**2).sum(axis=0), rtol=1e-5)


def test_the_objective_is_the_samples_negative_log_likelihood(rng):
    """Sixteen equal patches, side by side, make the sketch of their covariance exact."""
    values, seen = rng.normal(size=(3, 3, 20)).astype("f4"), rng.random((3, 3, 20)) < 0.5
    grid = Grid.of(Window.at(*(np.tile(a, (1, 16, 1)) for a in (values, seen))))
    model, mixture = (
        toy(rng, 2)[1],
        Mixture(np.ones(1), rng.normal(size=(1, 18)), covariance(rng, 18)[None]),
    )
    data, moments = model.likelihood(grid), Moments.empty(len(grid.counts), 2)
    expected = mixture.e_step(data, data, [grid.members[49:96:3]], moments)
    found = model.misfit(model.band_sums(grid, moments)) + mixture.divergence(expected)

    values, seen = (array[*(1 + OFFSETS.T)] for array in (values, seen))
    design = linalg.block_diag(*(model.loadings[own] for own in seen))
    noise = np.diag(np.tile(model.noise_variance, (PLACES, 1))[seen])
    law = design @ mixture.means[0], design @ mixture.covariances[0] @ design.T + noise
    exact = -2 * stats.multivariate_normal.logpdf((values - model.mean)[seen], *law)
    assert found / 16 == pytest.approx(exact - seen.sum() * np.log(2 * np.pi), rel=1e-4)


def test_field_solution_minimises_its_energy(rng):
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
    first = mixture.centres(data, grid.members, labels, np.ones(35, bool))
    found = field.solve_field(grid, data, mixture, labels, *first, np.ones(35, bool), 150)
    assert_allclose(found[:, :2], exact, atol=1e-2)

    # With one pixel free, the others keep their scores, and it takes its mean given them.
    own, z = 2 * grid.members[17, -1] + np.arange(2), grid.extend(first[0])[:, :2].ravel()
    step = np.linalg.solve(matrix[np.ix_(own, own)], (rhs - matrix @ z)[own])
    found = field.solve_field(grid, data, mixture, labels, *first, np.arange(35) == 17, 5)
    assert_allclose((found - first[0])[:, :2], np.outer(np.arange(35) == 17, step), atol=1e-3)


@pytest.mark.parametrize("rank", [1, 6, 16])
def test_tangent_posterior_is_the_gaussian_conditional(rng, rank):
    grid, model = toy(rng, rank)
    spread, data = covariance(rng, PLACES * rank), model.likelihood(grid)
    scores, shares = in_lanes(rng.normal(size=(63, rank))), rng.uniform(0.1, 1, 35).astype("f4")
    matches, precision = rng.integers(35, size=(35, 8)), Prior.of(spread[0], spread).precision
    given = precision, shares, data, scores, grid.members, grid.members[matches, -1]
    found = tangent.posterior_means(*given)[..., :rank].reshape(35, -1)
    for patch, pixels in enumerate(grid.members):
        alike = scores[grid.members[matches[patch]], :rank].reshape(8, -1)
        prior = np.linalg.inv(np.cov(alike.T, bias=True) + shares[patch] * spread)
        matrix = prior + linalg.block_diag(*data.precision[pixels, :, :rank])
        rhs = prior @ alike.mean(axis=0) + data.information[pixels, :rank].ravel()
        assert_allclose(found[patch], np.linalg.solve(matrix, rhs), atol=0.02)


@pytest.mark.parametrize("shape", [(9, 30, 1), (2, 3, 1)])
def test_matches_are_the_nearest_patches_within_reach(rng, shape):
    grid, _ = toy(rng, 1, shape)
    image, count = rng.normal(size=(len(grid.counts), 3)).astype("f4"), len(grid.members)
    matches, distances = matching.match(
        matching.describe(grid.members, image), grid.shape, np.arange(count)
    )
    patches, places = image[grid.members], grid.places.reshape(-1, 2)
    patches -= LEVEL_IGNORED * patches.mean(axis=1, keepdims=True)
    squares = np.sum((patches[:, None] - patches) ** 2, axis=(2, 3))
    squares[np.abs(places[:, None] - places).max(axis=2) > SEARCH_RADIUS] = np.inf
    others = min(count - 1, MATCHES)
    assert_allclose(distances[:, :others], np.sort(squares)[:, 1 : others + 1], rtol=1e-4)
    assert_allclose(np.take_along_axis(squares, matches, 1), distances, rtol=1e-4)


def test_a_deep_hole_is_harmonic(rng):
    plane = (np.indices((9, 8)).reshape(2, -1).T @ rng.normal(size=(2, 16))).astype("f4")
    hole = np.arange(72).reshape(9, 8)[2:7, 1:6].ravel()
    damaged = np.where(np.isin(np.arange(72), hole)[:, None], 50, plane)
    assert_allclose(field.harmonic((9, 8), hole, damaged), plane[hole], atol=1e-4)


def test_a_missing_run_of_bands_does_not_become_a_component_of_the_start():
    spectrum, observed = np.linspace(1, 2, 20), np.ones((40, 30, 20), bool)
    cube = np.linspace(0, 0.5, 40)[:, None, None] * np.ones((30, 1)) * spectrum
    observed[:14, :, 5:12] = False
    grid = Grid.of(Window.at((cube * observed).astype("f4"), observed))
    loadings = start.first_subspace(grid, False, 4).loadings
    first, second = np.linalg.norm(loadings, axis=0)[:2]
    assert second < 0.03 * first


def test_a_pixel_s_roughness_rests_on_its_seen_residuals_alone(rng):
    spread, seen = covariance(rng, 12), np.arange(12) % 3 > 0
    block = Block(0, np.zeros((1, 12)), np.linalg.inv(spread), np.ones(12))
    samples = rng.normal(size=8) * np.array([[0.1], [2], [1000]])
    solved = np.linalg.solve(spread[np.ix_(seen, seen)], samples.T).T
    found = block.roughness(solved @ spread[seen], np.tile(~seen, (3, 1))).ravel()
    student = (DETAIL_FREEDOM + np.sum(samples * solved, 1)) / (DETAIL_FREEDOM + 8)
    assert_allclose(found, [*student[:2], MOST_ROUGHNESS])
    assert found[0] < 1 < found[1]


def test_the_banded_solve(rng):
    differences, precision = np.diff(np.eye(20), 2, axis=0), rng.uniform(1, 5, 20)
    penalty = differences.T * rng.uniform(1, 9, 18) @ differences
    diagonals = np.array([np.pad(np.diag(penalty, -k), (0, k)) for k in range(3)])
    inverse, rhs = np.linalg.inv(penalty + np.diag(precision)), rng.normal(size=(20, 3))
    expected = inverse @ rhs
    assert smoothing._solve_banded(diagonals, precision, np.zeros((3, 22)), rhs) == pytest.approx(
        np.diag(inverse) @ precision
    )
    assert_allclose(rhs, expected)
