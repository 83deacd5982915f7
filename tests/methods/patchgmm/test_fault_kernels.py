"""The kernels of the faults and the stripes, against plain NumPy references."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from ldmm.compute.samples import Samples
from ldmm.compute.simd import LANES, zeros
from ldmm.methods.base import Fault, Window
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.instrument.outliers import spikes
from ldmm.methods.patchgmm.instrument.outliers.levels import Levels
from ldmm.methods.patchgmm.instrument.outliers.stuck import Repeats
from ldmm.methods.patchgmm.instrument.patterns import cells, chain, direction, ridges
from ldmm.methods.patchgmm.instrument.patterns.broad import Broad
from ldmm.methods.patchgmm.instrument.patterns.family import Family
from ldmm.methods.patchgmm.instrument.patterns.lines import Lines
from ldmm.methods.patchgmm.instrument.patterns.narrow import Narrow
from ldmm.methods.patchgmm.instrument.patterns.profiles import CELL_WIDTH, Evidence, Profiles, Steps
from ldmm.methods.patchgmm.instrument.patterns.support import Background
from ldmm.methods.patchgmm.instrument.predictor import Predictor
from ldmm.methods.patchgmm.prior import smoothing
from ldmm.methods.patchgmm.prior.mixture import Mixture
from ldmm.methods.patchgmm.prior.subspace import Subspace

SHAPE = 9, 8, 12


@pytest.fixture
def window(rng):
    return Window.at(rng.normal(size=SHAPE).astype("f4"), rng.random(SHAPE) < 0.7)


@pytest.fixture
def samples(window):
    return Samples.of(window.values, window.observed)


def dense(window, entries, fill=np.nan):
    cube = np.full(SHAPE, fill, float)
    cube[window.observed] = entries
    return cube


def test_deviations_are_those_of_a_fit_without_the_sample(rng, window, samples):
    subspace = Subspace(rng.normal(size=12), rng.normal(size=(12, 3)), 0.5 + rng.random(12))
    predictor = Predictor.of(subspace, Mixture.smooth_field(3), np.zeros(12), 0.0)
    grid, in_fit = Grid.of(window), np.ones(len(samples.values), bool)
    samples = replace(samples, weights=rng.uniform(0.5, 2, len(in_fit)).astype("f4"))
    k, pixel = samples.starts[30] + 2, 30
    samples.values[k] += 40
    posterior = predictor.posterior(grid, samples, in_fit)
    deviations = predictor.deviations(posterior, samples, in_fit)

    without = predictor.posterior(grid, samples, np.arange(len(in_fit)) != k)
    band, v = samples.bands[k], subspace.loadings[samples.bands[k]]
    prediction = subspace.mean[band] + v @ without.means[pixel, :3]
    variance = (
        subspace.noise_variance[band] / samples.weights[k]
        + v @ without.covariances[pixel, :, :3] @ v
    )
    assert predictor.predictions(without.means, samples)[k] == pytest.approx(prediction, abs=1e-4)
    assert deviations[k] == pytest.approx(
        (samples.values[k] - prediction) / variance**0.5, rel=1e-3
    )

    worst = predictor.set_aside(posterior, samples, in_fit, deviations, np.full(12, 8, "f4"))
    assert (np.flatnonzero(~in_fit).tolist(), np.flatnonzero(worst).tolist()) == ([k], [pixel])
    assert_allclose(posterior.means[pixel], without.means[pixel], atol=1e-3)
    assert_allclose(posterior.covariances[pixel], without.covariances[pixel], atol=1e-4)


def test_pixel_scales_are_lower_medians(window, samples):
    medians = np.zeros(72, "f4")
    given = samples.starts, samples.bands, samples.weights, 3 * samples.values
    spikes._medians(*given, *np.ones((2, 1, 12), "f4"), medians)
    expected = np.nanquantile(np.abs(dense(window, 3 * samples.values)), 0.5, 2, method="lower")
    assert_allclose(medians, (expected * (expected > 0.6745)).ravel(), rtol=1e-3)


def test_neighbours_vouch_for_a_feature_but_not_for_a_spike():
    deviations = np.zeros(SHAPE, "f4")
    deviations[1, 1, 3] = deviations[4, :, 9] = 30  # a spike and a stripe
    expected = spikes.SPIKE * (deviations > 0)
    deviations[1, 5, 3:6], expected[1, 5, 3:6] = 30, spikes.WIDE_PEAK
    deviations[7, 1, 3:6], deviations[6:8, 5:7, 0] = -30, 30
    law = spikes.SpikeLaw(np.ones(12, "f4"), np.full(12, 6, "f4"), np.zeros(12))
    samples = Samples.of(deviations, np.ones(SHAPE, bool))
    assert_array_equal(law.find(samples, samples.values, np.ones(72, "f4"), 8), expected.ravel())


def test_levels(rng):
    values = rng.poisson(30, (40, 40, 3)).astype("f4") / 64
    values[..., 1] = values[..., 1].clip(max=32 / 64)
    levels = Levels.of(Window.at(values, np.ones(values.shape, bool)))
    assert_array_equal(levels.ceilings, [np.inf, 32 / 64, np.inf])
    assert_array_equal(levels.quanta, [1 / 64] * 3)


def test_flat_areas_without_noise_are_not_saturated(rng):
    steps = np.repeat(rng.random((4, 5, 3)), 10, axis=0).repeat(10, axis=1)
    is_rim = ndimage.morphological_gradient(steps, (3, 3, 1)) > 0
    values = (steps * (1 - 0.05 * rng.random(steps.shape) * is_rim)).astype("f4")
    assert np.isinf(Levels.of(Window.at(values, np.ones(values.shape, bool))).ceilings).all()


def test_repeats(window):
    window.values[:] = np.rint(window.values)
    steps, repeats, totals = Repeats.of(window, Lines(SHAPE, 1)).sums
    for column, band in np.ndindex(SHAPE[1:]):
        line = window.values[:, column, band][window.observed[:, column, band]]
        same = line[1:][line[1:] == line[:-1]]
        cell = column, band
        assert (steps[cell], repeats[cell], totals[cell]) == (len(line) - 1, len(same), same.sum())


def test_profiles(rng, window, samples):
    predictions, scores = rng.normal(size=len(samples.values)), rng.normal(size=(9, 8, 2))
    usable = replace(samples, weights=np.ones(len(predictions), bool))
    evidence = Evidence(window.places, usable, predictions.astype("f4"), scores, np.ones(12, "f4"))
    lines, x = Lines(SHAPE, 1), dense(window, predictions)
    found, r = Profiles.of(evidence, lines), window.values - x
    centre = 0
    for power in (0.5, 0.5, 1):
        w = (1 + ((r - centre) / CELL_WIDTH) ** 2) ** -power
        centre = np.nansum(w * r, axis=0) / np.nansum(w, axis=0)
    expected = [np.nansum(w * term, axis=0) for term in (1, r, r * r, x, x * x, r * x)]
    assert_allclose(found.cells, np.stack(expected, 1), atol=1e-4)
    assert_allclose(found.segments[1:, :, 1:3].sum(1), np.diff(scores, axis=1).sum(0), atol=1e-5)


def test_sums_along_slanted_lines(rng):
    steps = zeros(7, 10)
    steps[:] = rng.normal(size=(7, 10, LANES))
    across, along = np.indices((7, 10))
    for slope, found in zip(
        (-0.7, 0.4), direction._scatters(steps, np.array([-0.7, 0.4])), strict=True
    ):
        lines = np.floor(across - slope * along + 0.5 + max(0, 10 * slope))
        sums = np.array([steps[lines == line].sum(axis=0) for line in np.unique(lines)])
        assert_allclose(found, sums.T @ sums, atol=1e-3)


def test_a_correction_inverts_the_stripes(rng, window):
    lines, shape = Lines(SHAPE, 0), (9, 12)
    numbers, stuck = lines.numbers(window.places), np.zeros(shape, bool)
    gains, offsets = rng.uniform(0.8, 1.2, shape).astype("f4"), rng.normal(size=shape).astype("f4")
    stuck[:, 4] = True
    family = Family(lines, stuck, Narrow(gains, offsets, ~stuck), Broad(np.zeros((9, 2))))
    samples = Samples.of(window.values * gains[numbers] + offsets[numbers], window.observed)
    flags, in_fit = np.zeros(len(samples.values), "u1"), np.ones(len(samples.values), bool)
    family.correct(numbers, samples, flags, in_fit)

    alive = samples.bands != 4
    assert_allclose(samples.values[alive], window.values[window.observed][alive], atol=1e-5)
    assert_allclose(samples.weights, gains[numbers][window.observed] ** 2 * alive)
    assert_array_equal(flags, np.where(alive, Fault.STRIPE, Fault.DEAD))


def test_running_medians(rng):
    values, starts = rng.normal(size=30).astype("f4"), np.arange(0, 20, 3)
    found = ridges._medians(values, starts, stops := starts + 4 + np.arange(7))
    assert_allclose(
        found, [np.median(values[a:b]) for a, b in zip(starts, stops, strict=True)], 1e-6
    )


def test_the_scene_between_lines_is_the_least_squares_solution(rng):
    levels, weights = rng.normal(size=(6, 5)), rng.uniform(1, 2, (6, 5))
    design, links = rng.normal(size=(5, 2)), rng.uniform(1, 9, 5)
    fits = np.sqrt(weights).reshape(-1, 1) * np.kron(np.eye(6), design)
    steps = np.kron(np.sqrt(links)[:, None] * np.diff(np.eye(6), axis=0), np.eye(2))
    wanted = np.r_[(np.sqrt(weights) * levels).ravel(), np.zeros(10)]
    expected = np.linalg.lstsq(np.r_[fits, steps], wanted)[0].reshape(6, 2)
    assert_allclose(cells._smoothed(levels, weights, design, links)[0], expected, atol=1e-6)


def test_the_variances_of_runs_of_bands(rng):
    background = Background.of(rng.normal(size=(30, 30, 2)) @ rng.normal(size=(2, 12)) * 5)
    inverse = background.solve(np.eye(12))
    expected = [inverse[2:7, 2:7].sum(), inverse.sum()]
    assert_allclose(
        background.run_variances(np.array([2, 0]), np.array([7, 12])), expected, rtol=1e-3
    )


def test_the_chain_finds_stripes_and_leaves_an_edge(rng):
    stripes = np.zeros((60, 2))
    stripes[[0, 10, 11, 30], 0] = 1, -1, 2, 0.5
    steps = np.diff(stripes, axis=0) + rng.normal(0, 0.01, (59, 2))
    steps[45] += 3
    found = chain.stripes_from_steps(steps, np.full(steps.shape, 1e-4))
    assert_array_equal(found != 0, stripes != 0)
    assert_allclose(found, stripes, atol=0.05)


@pytest.mark.parametrize(("second_half", "are_stripes"), [(1, True), (0.3, False)])
def test_broad_stripes_must_show_on_both_halves_of_their_lines(rng, second_half, are_stripes):
    levels = np.diff(0.1 * (np.arange(60) % 3 == 1) * rng.choice([-1, 1], 60))
    steps = levels[:, None, None] * np.repeat([1, second_half], 4)[:, None] * np.ones(3)
    steps += rng.normal(0, 0.003, steps.shape)
    sums = np.concatenate([np.ones((59, 8, 1)), steps, rng.normal(0, 0.2, steps.shape)], axis=2)
    subspace = Subspace(np.ones(3), np.eye(3), np.full(3, 1e-6))
    found = Broad(np.zeros((60, 2))).refit(Steps.of(sums), subspace, 1)
    assert found.striped.any() == are_stripes


def test_a_dense_chain_is_the_gaussian_posterior(rng):
    start, variances = rng.normal(size=(30, 1)), rng.uniform(1, 2, (29, 1))
    steps, difference = np.diff(start, axis=0), np.diff(np.eye(30), axis=0)
    found = start.T.copy()
    given = steps.T.copy(), variances.T.copy(), np.ones(1, bool), 4.0, 1, np.zeros((3, 30))
    chain._sweep(*given, found, np.zeros(1))
    precision = difference.T @ (difference / variances) + np.eye(30) / np.mean(start**2)
    assert_allclose(found.T, np.linalg.solve(precision, difference.T @ (steps / variances)))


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


@pytest.mark.parametrize("lines", [20, 60])
def test_the_high_pass_takes_off_a_running_median(rng, lines):
    profiles, window = rng.normal(size=(lines, 4)), (2 * cells.PROFILE_WINDOW + 1, 1)
    wide = ndimage.median_filter(profiles, window, mode="mirror")
    assert_array_equal(cells._high_pass(profiles), profiles - wide)
