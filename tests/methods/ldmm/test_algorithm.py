"""LDMM and its APG start, against the literal algorithm and the paper."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import spsolve

import ldmm
from benchmarks import literal
from ldmm.compute.simd import LANES, zeros
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.trials.metrics import psnr
from ldmm.methods.ldmm import algorithm, gmres
from ldmm.methods.ldmm.patches import patch_members
from ldmm.methods.ldmm.system import BandSystem
from ldmm.methods.ldmm.weights import gaussian_weights, shifted_sum

SHAPE, SIZE = (6, 7), 42


@pytest.fixture
def graph(rng):
    weights = literal.similarity(rng.random((SIZE, 4)), 8)
    return literal.assemble(weights, literal.shifts(SHAPE, (2, 2))).astype("f4")


@pytest.mark.parametrize("patch", [(1, 1), (2, 2), (3, 2)])
def test_weights_and_shifted_sum_match_the_literal_ones(rng, patch):
    points = rng.random((SIZE, 4))
    squared = ((points[:, None] - points) ** 2).sum(axis=2)
    found = np.argsort(squared)[:, :8]
    weights = gaussian_weights(found, np.take_along_axis(squared, found, 1))
    ours = shifted_sum(found, weights, patch_members(SHAPE, patch)).toarray()
    theirs = literal.assemble(literal.similarity(points, 8), literal.shifts(SHAPE, patch)).toarray()
    np.fill_diagonal(theirs, 0)
    assert_allclose(ours, theirs, atol=1e-9)


def test_operator_matches_each_bands_matrix(rng, graph):
    graph.setdiag(0)
    values, u = rng.random((2, SIZE, LANES), "f4")
    mask, out = (rng.random((SIZE, LANES)) < 0.3).astype("f4"), zeros(SIZE)
    system = BandSystem(graph, values, mask, 2.5, 7.0)
    system.apply(u, out)
    for band in range(LANES):
        matrix = literal.band_matrix(graph, mask[:, band], 2.5, 7.0)
        assert_allclose(out[:, band] * matrix.diagonal(), matrix @ u[:, band], atol=1e-4)


@pytest.mark.parametrize("fidelity", [3.0, np.inf])
def test_solution_matches_a_direct_solve(rng, graph, fidelity):
    values, observed = rng.random((SIZE, 19), "f4"), rng.random((SIZE, 19)) < 0.3
    spectra, mu, weight = np.zeros_like(values), 1 / observed.mean() - 1, min(fidelity, 1e9)
    assert algorithm.solve_bands(graph, values * observed, observed, spectra, fidelity)
    for band in range(19):
        matrix = literal.band_matrix(graph, observed[:, band], mu, weight)
        exact = spsolve(matrix.tocsc(), weight * (values * observed)[:, band].astype(float))
        assert_allclose(spectra[:, band], exact, atol=1e-2)


def test_system_is_half_the_gradient_of_the_papers_energy(rng):
    weights = rng.random((SIZE, SIZE)) * (rng.random((SIZE, SIZE)) < 0.2)
    weights += weights.T
    mask, (b, u), rate, fidelity = rng.random(SIZE) < 0.3, rng.random((2, SIZE)), 0.3, 5.0
    operators = literal.shifts(SHAPE, (2, 2))

    def energy(u):
        total = fidelity * np.sum((u - b)[mask] ** 2)
        for shift in operators:
            squares = weights * (u[shift, None] - u[shift]) ** 2
            total += np.where(mask[shift], 1 / rate, 1) @ squares.sum(axis=1)
        return total

    gradient = np.array([(energy(u + step) - energy(u - step)) / 2 for step in np.eye(SIZE)])
    graph = literal.assemble(sparse.csr_array(weights), operators)
    matrix = literal.band_matrix(graph, mask, 1 / rate - 1, fidelity)
    assert_allclose(matrix @ u - fidelity * mask * b, gradient / 2, atol=1e-9)


@pytest.mark.parametrize(("size", "noise"), [(1, 0), (2, 0), (2, 0.05), (3, 0)])
def test_ldmm_matches_the_literal_algorithm(pines, size, noise):
    truth = pines[30:60, 30:64, 5:105:5]
    values, observed = damage(truth, "random", 0.3, noise, 0)
    start = ldmm.restore(values, observed, method="apg", denoise=noise > 0).cube
    options = {"start": start, "patch_size": size, "fidelity": 100 if noise else None}
    ours = ldmm.restore(values, observed, method="ldmm2", denoise=noise > 0, **options).cube
    theirs = literal.ldmm(values, observed, start, (size, size), 100 if noise else 1e8)
    assert psnr(ours, theirs) > psnr(theirs, truth) + 15
    assert psnr(ours, truth) == pytest.approx(psnr(theirs, truth), abs=0.1)


def test_ldmm_includes_its_apg_start(small, known):
    start = ldmm.restore(small, known, method="apg").cube
    given = ldmm.restore(small, known, method="ldmm2", start=start).cube
    assert psnr(given, ldmm.restore(small, known, method="ldmm2").cube) > 50


def test_apg_recovers_a_low_rank_matrix(rng):
    truth = (rng.random((1600, 3)) @ rng.random((3, 60)) ** 3).reshape(40, 40, 60)
    restored = ldmm.restore(truth, rng.random(truth.shape) < 0.4, method="apg").cube
    assert np.sqrt(np.mean((restored - truth) ** 2)) < 0.02 * truth.std()


def test_identical_pixels_and_outliers_give_finite_weights(small, known):
    small[:16], small[20, 20] = small[0, 0], 50
    assert np.isfinite(ldmm.restore(small, known, method="ldmm1").cube).all()


def test_a_solve_that_stops_short_says_so(small, known, monkeypatch):
    monkeypatch.setattr(gmres, "RESTART", 1)
    monkeypatch.setattr(gmres, "MAX_CYCLES", 1)
    with pytest.warns(ldmm.LdmmWarning, match="did not converge"):
        assert not ldmm.restore(small, known, method="ldmm2").converged


@pytest.mark.parametrize(
    ("rate", "noise", "floors"),
    # A quarter of a dB under the published figures, but 2.1 dB under for noisy LDMM1.
    [(0.05, 0, (26.55, 31.84, 33.83)), (0.1, 0.05, (31.31, 31.9, 33.77))],
)
@pytest.mark.slow
def test_indian_pines_stays_above_its_floors(pines, rate, noise, floors):
    values, observed = damage(pines, "random", rate, noise, 0)
    for name, floor in zip(("apg", "ldmm1", "ldmm2"), floors, strict=True):
        result = ldmm.restore(values, observed, method=name, denoise=noise > 0)
        assert result.converged
        assert psnr(result.cube, pines) > floor


def test_position_makes_neighbours_of_nearby_patches(rng):
    """One band of a ramp is lost in the start, so only its place tells a pixel's value."""
    ramp = np.add.outer(np.arange(24.0), np.arange(30.0))[..., None]
    known = rng.random(ramp.shape) < 0.3
    start = np.where(known, ramp, ramp.mean())
    errors = [
        np.abs(ldmm.restore(ramp, known, method="ldmm1", start=start, position=own).cube - ramp)
        for own in (0, 30)
    ]
    assert errors[1].mean() < 0.2 * errors[0].mean()


@pytest.mark.parametrize("options", [{"position": -1}, {"position": "3"}, {"truncate": "no"}])
def test_a_bad_position_or_truncate_is_refused(small, known, options):
    with pytest.raises(ldmm.LdmmError, match=next(iter(options))):
        ldmm.restore(small, known, method="ldmm2", **options)
