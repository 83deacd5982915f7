"""Complete pixels as a matrix: its parts against plain references, and what it must keep."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

import ldmm
from benchmarks import synthetic
from ldmm.compute.windows import Training, Window
from ldmm.engine.store import Store
from ldmm.experiment.trials.metrics import psnr
from ldmm.methods.base import Run
from ldmm.methods.patchgmm import learn_with
from ldmm.methods.patchgmm.complete import model, projection
from ldmm.methods.patchgmm.complete.groups import Filter
from ldmm.methods.patchgmm.complete.model import CompleteModel
from ldmm.methods.patchgmm.complete.projection import Projection
from ldmm.methods.patchgmm.complete.risk import Risk
from ldmm.methods.patchgmm.complete.spectra import Spectra
from ldmm.methods.patchgmm.counts import make_non_negative
from ldmm.methods.patchgmm.prior.averaging import WEIGHT_BY_STEP, Average
from ldmm.methods.patchgmm.regime import FAST

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::ldmm.LdmmWarning")


def window_of(cube, observed=None):
    observed = np.ones(cube.shape, bool) if observed is None else observed
    return Window.at((cube * observed).astype("f4"), observed)


def learnt(window):
    return learn_with(Training.whole(window), Run(denoise=True), FAST)


@pytest.fixture(scope="module")
def truth(pines):
    return ndimage.gaussian_filter1d(pines[:48, :48], 3)[..., ::4]


def test_scores_are_weighted_least_squares_and_their_noise_is_simulated(rng, monkeypatch):
    monkeypatch.setattr(projection, "_STEPS", 5)
    axes = Projection.spanning(rng.random(40), rng.uniform(1, 2, 40), rng.normal(size=(40, 5)))
    observed = rng.random((50, 50, 40)) < 0.85
    observed[0, 0] = False
    window = window_of(rng.normal(axes.mean, axes.stds, observed.shape), observed)
    spectra = Spectra.of(replace(window, weights=rng.uniform(0.5, 2, observed.shape).astype("f4")))
    image, weights = axes.image(spectra), spectra.weights[1:]
    precisions = np.einsum("pb,bi,bj->pij", weights, axes.axes, axes.axes)
    information = (weights * (spectra.values[1:] - axes.mean)) @ axes.into_scores
    due = np.linalg.solve(precisions, information[..., None])[..., 0]
    assert_allclose(image.scores[1:], due, atol=5e-3)
    assert np.flatnonzero(~image.is_measured).tolist() == [0]
    draw = axes.simulated_noise(spectra, rng)[1:]
    assert_allclose(np.cov(draw.T), np.linalg.inv(precisions).mean(axis=0), atol=0.08)


def test_patches_are_averaged_by_their_weights_and_places(rng):
    members, weights = rng.integers(9, size=(30, 3)), rng.random(30)
    estimates, offsets = rng.normal(size=(30, 3, 5)), np.array([(0, -1), (0, 0), (0, 1)])
    average = Average.empty(10, 5, offsets)
    average.add(members, estimates, weights)
    shares = np.outer(weights, [WEIGHT_BY_STEP, 1, WEIGHT_BY_STEP])
    shares = shares * (members == np.arange(9)[:, None, None])
    due = np.einsum("qnp,npi->qi", shares, estimates) / shares.sum(axis=(1, 2))[:, None]
    assert_allclose(average.means(), [*due, np.zeros(5)], atol=1e-5)


def test_a_filter_learnt_from_noisy_patches_is_the_wiener_filter(rng):
    noise, root = np.array([[2, 0.8], [0.8, 1]]), 3 * rng.normal(size=(2, 6))
    colouring = np.kron(np.eye(3), np.linalg.cholesky(noise))
    levels = rng.uniform(0.8, 1.2, 40_000).astype("f4")
    rows = rng.normal(size=(40_000, 6)) @ colouring.T * np.sqrt(levels[:, None])
    rows = (rows + 5 + rng.normal(size=(40_000, 2)) @ root).astype("f4")
    gain = np.linalg.solve(root.T @ root + 2 * colouring @ colouring.T, root.T @ root)
    found = Filter.fit(rows, levels, noise).apply(rows[:50].copy(), np.full(50, 2, "f4"))[0]
    assert_allclose(found, 5 + (rows[:50] - 5) @ gain, atol=0.15)


def test_the_risk_finds_the_best_blend_and_drops_what_does_not_pay(rng):
    truth, noise, junk = rng.normal(size=(3, 1, 50_000))
    scores = truth + noise
    estimates = np.stack([0.1 * scores, scores, junk], axis=1)
    weights = Risk.of(estimates, scores, 50_000 * np.array([[0.1, 1, 0]])).best_weights(0.01)[0]
    assert weights @ [0.1, 1, 0] == pytest.approx(0.5, abs=0.02)
    assert weights[2] == 0


def test_a_cube_in_which_no_pixel_decides_its_scores_is_restored(truth, rng):
    four = truth[..., ::13]
    cube = np.where(
        np.arange(4) == rng.integers(4, size=(48, 48, 1)), np.nan, rng.normal(four, 1e-3)
    )
    assert psnr(ldmm.restore(cube, denoise=True, fast=True).cube, four) > 30


@pytest.mark.parametrize(("bands", "rate", "is_matrix"), [(50, 1, True), (6, 0.85, False)])
def test_gaps_that_no_other_band_makes_up_for_are_left_to_em(truth, rng, bands, rate, is_matrix):
    cube = rng.normal(truth[..., :: 50 // bands], 0.01)
    found = learnt(window_of(cube, rng.random(cube.shape) < rate))
    assert isinstance(found, CompleteModel) == is_matrix


def test_sparse_pixels_among_complete_ones_get_their_posteriors(truth, rng):
    observed = np.ones(truth.shape, bool)
    observed[10:13, 5:40], observed[30:36, 20:30] = False, rng.random((6, 10, 50)) < 0.06
    window = window_of(rng.normal(truth, 0.01), observed)
    found = learnt(window)
    assert isinstance(found, CompleteModel)
    result, guess = found.restore(window), Spectra.of(window).values.reshape(truth.shape)
    for part, lead in ((np.s_[10:13, 5:40], 0.5), (np.s_[30:36, 20:30], 4)):
        assert psnr(result.cube[part], truth[part]) > psnr(guess[part], truth[part]) + lead
        assert np.mean(np.abs(result.cube - truth)[part] < 1.645 * result.std[part]) > 0.75


def test_a_stored_model_restores_a_tile_alike(truth, rng, tmp_path):
    window = window_of(rng.normal(truth, 0.01), np.indices(truth.shape)[0] != 7)
    store, found = Store(tmp_path), learnt(window)
    due = found.restore(window).cube
    store.save(store.plan_path, found)
    assert np.array_equal(store.load(store.plan_path).restore(window).cube, due)


def test_a_tile_keeps_a_material_that_the_sample_lacked(truth, rng):
    found = replace(learnt(window_of(rng.normal(truth, 0.01))), faint=None)
    added = np.zeros_like(truth)
    added[10:30:2, 10:30:2] = 0.02 * rng.normal(size=50)
    window = window_of(rng.normal(truth + added, 0.01))
    cubes = (replace(found, has_seen_all=own).restore(window).cube for own in (False, True))
    tiled, blind = (np.vdot(cube - truth, added) / np.vdot(added, added) for cube in cubes)
    assert blind < 0.5 < 0.9 < tiled


def test_a_rare_pixel_is_not_drawn_to_its_group(truth, rng, monkeypatch):
    found = replace(learnt(window_of(rng.normal(truth, 0.01))), faint=None)
    direction, cube = found.projection.loadings[:, -1], rng.normal(truth, 0.01)
    cube[20, 20] += 30 * direction

    def kept():
        change = found.restore(window_of(cube)).cube[20, 20] - truth[20, 20]
        return change @ direction / (30 * direction @ direction)

    assert kept() > 0.9
    monkeypatch.setattr(model, "_CHANCE", np.inf)
    assert kept() < 0.6


def test_counts_in_four_bands_beat_a_blur_and_keep_their_totals(rng):
    fields = np.exp(0.5 * synthetic.fields(rng, (96, 96), 2, 3))
    enriched = 1 + (np.indices((96, 96)).sum(axis=0) > 110)
    means = np.repeat(fields, 2, axis=2) * [1000, 11, 600, 2]
    means[..., 3] *= enriched
    result = ldmm.restore(counts := rng.poisson(means).astype("u2"), denoise=True)
    assert not result.flagged.any()
    blurs = [ndimage.gaussian_filter(1.0 * counts, (width, width, 0)) for width in (0.5, 1, 2)]
    errors = np.std(np.array([result.cube, *blurs]) - means, axis=(1, 2))
    assert np.all(errors[0] < errors[1:].min(axis=0))
    for part, tolerance in ((np.s_[:], 0.003), (np.s_[:40, :40], 0.02), (np.s_[60:, 60:], 0.02)):
        assert_allclose(result.cube[part].sum((0, 1)), counts[part].sum((0, 1)), rtol=tolerance)


def test_negative_counts_go_without_raising_the_total(rng):
    cube = rng.normal(0.5, 1, (40, 40, 2)).astype("f4")
    totals = cube.sum(axis=(0, 1))
    make_non_negative(cube, is_spatial=True)
    assert cube.min() == 0
    assert_allclose(cube.sum(axis=(0, 1)), totals, rtol=0.02)


@pytest.mark.parametrize("shape", [(1, 400, 30), (400, 1, 30), (2, 200, 30), (9, 9, 1), (9, 9, 99)])
def test_narrow_and_tiny_cubes_are_denoised(rng, shape):
    truth = synthetic.fields(rng, shape[:2], 2, 4) @ rng.normal(size=(2, shape[2]))
    noisy = rng.normal(truth, 0.2)
    noisy[0, 0] = np.nan
    result = ldmm.restore(noisy, denoise=True, band_axis=2)
    assert np.nanstd(result.cube - truth) < (0.21 if shape[2] == 1 else 0.1)


def test_photon_noise_is_found_in_few_bands_that_are_mostly_dark(rng):
    stains = np.maximum(synthetic.fields(rng, (56, 64), 4, 3) - [1, 1.3, 0, 1.5], 0)
    means = 1 + 200 * stains @ rng.random((4, 6))
    result = ldmm.restore(counts := rng.poisson(means) / 7, denoise=True, fast=True)
    assert np.std(7 * result.cube - means) < 0.6 * np.std(7 * counts - means)
