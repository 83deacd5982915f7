"""The instrument's kernels and fitters, against plain references."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from ldmm.compute.factors import Factors
from ldmm.compute.simd import LANES, zeros
from ldmm.compute.windows import Window
from ldmm.instrument.events.law import OutlierLaw
from ldmm.instrument.faults import Fault, Search
from ldmm.instrument.lines import direction, profiles, ridges, separation
from ldmm.instrument.lines.background import Background
from ldmm.instrument.lines.cells import Cells
from ldmm.instrument.lines.geometry import Lines
from ldmm.instrument.lines.stripes import Family
from ldmm.instrument.observation import Observation
from ldmm.instrument.predictor import Predictor, Samples
from ldmm.instrument.stored import stuck
from ldmm.instrument.stored.piles import Piles

SHAPE = 9, 8, 12


@pytest.fixture
def window(rng):
    return Window.at(rng.normal(size=SHAPE).astype("f4"), rng.random(SHAPE) < 0.7)


@pytest.mark.parametrize("is_complete", [True, False], ids=["complete", "gaps"])
def test_deviations_are_those_of_a_fit_without_the_sample(rng, window, is_complete):
    factors = Factors(rng.normal(size=12), rng.normal(size=(12, 3)), 0.5 + rng.random(12))
    values = factors.spectra(rng.normal(size=(9, 8, 3))).astype("f4") + window.values / 2
    seen, weights = window.observed | is_complete, rng.uniform(0.5, 2, SHAPE).astype("f4")
    weights[:] = 1 if is_complete else weights
    values[3, 6, 2] += 40
    seen[3, 6, 2] = True
    samples = Samples(values, seen, seen, weights, is_spatial=False)
    found = Predictor(factors, np.eye(3), True).predict(samples, cut=8)
    assert np.argwhere(found.suspects).tolist() == [[3, 6, 2]]

    for *pixel, band in np.argwhere(seen)[::5]:
        noise, centred = factors.noise_variance / weights[*pixel], values[*pixel] - factors.mean
        others = seen[*pixel] & ~found.suspects[*pixel] & (np.arange(12) != band)
        covariance = factors.loadings @ factors.loadings.T + np.diag(noise)
        gain = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, band])
        variance = covariance[band, band] - gain @ covariance[others, band]
        expected = (centred[band] - gain @ centred[others]) / np.sqrt(variance)
        assert found.deviations[*pixel, band] == pytest.approx(expected, rel=2e-3, abs=2e-3)


def test_factors_learn_neither_rays_nor_a_loud_band(rng):
    stds = np.where(np.arange(60) == 7, 0.5, 0.02)
    spectra = rng.normal(size=(2000, 3)) @ rng.random((3, 60)) / 5 + stds * rng.normal(
        size=(2000, 60)
    )
    for pixel in range(3):
        spectra[pixel, 20 + 10 * pixel : 26 + 10 * pixel] += 50
    found = Factors.fit(spectra.astype("f4"), np.ones((2000, 60), "f4"), 16, 0)
    assert np.sum((found.loadings[:, 3:] / stds[:, None]) ** 2) < 20  # a ray would give 18,000
    assert_allclose(np.sqrt(found.noise_variance), stds, rtol=0.1)


def test_the_law_of_outliers_sees_through_a_band_of_impulses(rng):
    sizes = np.abs(rng.normal(size=(3000, 4)))
    sizes[:2000, 1] = np.abs(rng.random(2000) - rng.random(2000)) / 0.02
    law = OutlierLaw.fit(sizes, np.full(4, 0.02), np.zeros(4), is_dense=True)
    assert_allclose(law.scales, 1, rtol=0.15)
    assert law.shares[1] == pytest.approx(2 / 3, abs=0.05)
    assert law.cuts[1] < 3.5 < law.cuts[[0, 2, 3]].min()


def piles_of(values):
    return Piles.of(Window.at(values.astype("f4"), np.ones(values.shape, bool)), Search())


def test_a_ceiling_and_the_steps_between_values(rng):
    values = rng.poisson(30, (40, 40, 3)) / 64
    values[..., 1] = values[..., 1].clip(max=32 / 64)
    assert_array_equal(piles_of(values).values[0], [np.nan, 32 / 64, np.nan])
    assert_array_equal(piles_of(values).quanta, [1 / 64] * 3)


def test_flat_areas_without_noise_are_no_piles(rng):
    steps = np.repeat(rng.random((4, 5, 3)), 10, axis=0).repeat(10, axis=1)
    is_rim = ndimage.morphological_gradient(steps, (3, 3, 1)) > 0
    assert np.isnan(piles_of(steps * (1 - 0.05 * rng.random(steps.shape) * is_rim)).values).all()


def test_counts_of_zero_are_no_limit_but_clipped_noise_is(rng):
    assert np.isnan(piles_of(rng.poisson(0.1, (40, 40, 3)) / 4).values[1]).all()
    assert not piles_of(rng.normal(0.1, 0.2, (40, 40, 3)).clip(0)).values[1].any()


def test_repeats(window):
    window.values[:] = np.rint(window.values)
    steps, repeats, totals = stuck.repeats_of(window, 1)[1]
    for column, band in np.ndindex(SHAPE[1:]):
        line = window.values[:, column, band][window.observed[:, column, band]]
        same = line[1:][line[1:] == line[:-1]]
        cell = column, band
        assert (steps[cell], repeats[cell], totals[cell]) == (len(line) - 1, len(same), same.sum())


def test_the_sums_of_cells(rng, window):
    (x, weights), cells = rng.random((2, *SHAPE), "f4"), np.zeros((8, 6, 12), "f4")
    centres, scales, r = rng.random((8, 12), "f4"), rng.random(12, "f4"), window.values - x
    numbers = np.ascontiguousarray(window.places[..., 1])
    profiles._sum_cells(window.values, x, weights, numbers, centres, scales, True, cells)
    w = weights / (1 + ((r - centres) * scales) ** 2)
    expected = [np.sum(w * term, axis=0) for term in (1, r, r * r, x, x * x, r * x)]
    assert_allclose(cells, np.stack(expected, 1), atol=1e-4)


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
    gains, offsets = rng.uniform(0.8, 1.2, (9, 12)), rng.normal(size=(9, 12))
    gains[:, 4] = 0.1
    family = Family(Lines(SHAPE, 0), Cells(gains, offsets, gains > 0), np.zeros((9, 2)))
    striped = Window.at(
        (window.values * gains[:, None] + offsets[:, None]).astype("f4"), window.observed
    )
    found, alive = family.apply(Observation.of(striped, Search(), None)), np.arange(12) != 4
    assert_array_equal(found.kept, window.observed & alive)
    assert_allclose(found.values[..., alive], window.values[..., alive], atol=1e-5)
    assert_allclose(found.weights[:, 0, alive], gains[:, alive] ** 2, rtol=1e-5)
    assert_array_equal(found.flags, np.where(alive, Fault.STRIPE, Fault.DEAD) * window.observed)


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
    assert_allclose(separation.smoothed(levels, weights, design, links)[0], expected, atol=1e-6)


def test_the_variances_of_runs_of_bands(rng):
    background = Background.of(rng.normal(size=(30, 30, 2)) @ rng.normal(size=(2, 12)) * 5)
    inverse = background.solve(np.eye(12))
    expected = [inverse[2:7, 2:7].sum(), inverse.sum()]
    assert_allclose(
        background.run_variances(np.array([2, 0]), np.array([7, 12])), expected, rtol=1e-3
    )


def test_stripes_are_separated_from_an_edge(rng):
    stripes = np.zeros((60, 1))
    stripes[[0, 10, 11, 30], 0] = 1, -1, 2, 0.5
    profile = (
        stripes + rng.normal(0, 0.01, (60, 1)).cumsum(axis=0) + 3 * (np.arange(60) > 45)[:, None]
    )
    given = 0 * profile, np.full((60, 1), 5e-6), profile, np.ones((1, 1)), np.full(59, 1e4)
    found = separation.separate(*given, np.zeros(1))
    assert_array_equal(found.is_stripe, stripes != 0)
    assert_allclose(found.sizes, stripes, atol=0.05)


def test_a_nugget_is_told_from_a_random_walk(rng):
    walks, own = 2 * rng.normal(size=(2000, 2)).cumsum(axis=0), rng.normal(size=(2000, 2)) * (8, 0)
    assert separation.nugget(walks + own)[0] == pytest.approx([64, 0], rel=0.2, abs=1)


@pytest.mark.parametrize("lines", [20, 60])
def test_the_high_pass_takes_off_a_running_median(rng, lines):
    levels = rng.normal(size=(lines, 4))
    wide = ndimage.median_filter(levels, (19, 1), mode="mirror")
    assert_array_equal(separation.high_pass(levels), levels - wide)
