"""Rare and faint signals are kept, and noise is not taken for them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

import ldmm
from benchmarks.signals import SIGNALS, share_kept
from ldmm.compute.blur import gaussian_taps
from ldmm.compute.simd import in_lanes
from ldmm.experiment.trials.damage import damage
from ldmm.instrument.noise.photons import PhotonNoise
from ldmm.methods.patchgmm.candidates.faint import add_faint_signals
from ldmm.methods.patchgmm.candidates.faint.component import BAND_LEVELS, band_gains
from ldmm.methods.patchgmm.candidates.faint.lone import across_gaps
from ldmm.methods.patchgmm.candidates.faint.residuals import Residuals
from ldmm.methods.patchgmm.candidates.faint.seeds import HINGES, excess_of
from ldmm.methods.patchgmm.draft import Draft


def residuals_of(values, weights, spectra=0, noise=1, photons=None):
    flat = values.reshape(-1, values.shape[2]).astype("f4")
    spectra = (spectra + np.zeros_like(values)).reshape(flat.shape).astype("f4")
    draft = Draft(spectra, np.zeros_like(flat), noise**2 * np.ones(flat.shape[1]))
    weights = weights.reshape(flat.shape).astype("f4")
    return Residuals.of(flat, weights, values.shape[:2], draft, photons)


def found_in(residuals, observed):
    spectra, variance = np.zeros((2, observed[..., 0].size, observed.shape[2]), "f4")
    add_faint_signals(residuals_of(residuals, observed), 50, spectra, variance)
    return spectra.reshape(residuals.shape), variance.reshape(residuals.shape)


def test_residuals_are_weighted_and_whitened(rng):
    values, spectra = rng.normal(size=(2, 4, 5, 21)).astype("f4")
    observed, noise = rng.random(values.shape) < 0.6, rng.uniform(1, 2, 21)
    weights = observed * rng.random(values.shape, "f4")
    found = residuals_of(values, weights, spectra, noise).at(slice(None), slice(None))
    assert_allclose(found, [weights * (values - spectra) / noise, weights], atol=1e-6)

    # Under photon noise no sample weighs more than its own estimate allows.
    photons = PhotonNoise(np.zeros(21, "f4"), *np.ones((2, 21), "f4"))
    found = residuals_of(values, weights, spectra, noise, photons).at(slice(None), slice(None))
    weights = np.minimum(weights, 1 / (1 + spectra).clip(0.25))
    assert_allclose(found, [weights * (values - spectra) / noise, weights], atol=1e-5)


@pytest.mark.parametrize("rate", [0.7, 1])
def test_sums_over_a_box_are_matched_filters(rng, rate):
    values, observed = rng.normal(size=(7, 8, 21)).astype("f4"), rng.random((7, 8, 21)) < rate
    residuals, box = residuals_of(values, observed), np.s_[2:20, 1:5]
    own, seen = (values * observed)[box], observed[box]
    image, (first, second) = rng.random((5, 4), "f4").round(1), rng.random((2, 21), "f4")
    first[:16] = second[:16] = rate == 1  # a block of zeros is passed over
    due = np.tensordot(image, own), np.tensordot(image**2, seen)
    assert_allclose(residuals.over_pixels(box, image), due, atol=1e-5)
    assert_allclose(
        residuals.over_bands(box, first, second), [own @ first, seen @ second], atol=1e-5
    )
    residuals.subtract(box, image, first)
    assert_allclose(residuals.at(*box)[0], own - seen * image[..., None] * first, atol=1e-6)


def test_a_band_gains_by_the_mean_square_round_it(rng):
    seen = rng.random((3, 40)) < 0.8
    squares, due = seen * 3 * rng.standard_normal((3, 40), "f4") ** 2, 0
    for width, level in BAND_LEVELS:
        sums, counts = ndimage.correlate1d(
            [squares, 1.0 * seen], gaussian_taps(width), mode="constant"
        )
        due = np.maximum(due, 1 - (level * counts / (sums + 1e-9)) ** 2)
    assert_allclose(band_gains(squares, seen), due * seen, atol=1e-4)


def test_excess_sums_the_squares_over_each_hinge(rng):
    variances, skews = rng.uniform(1, 2, (6, 7, 16)).astype("f4"), in_lanes(np.full(16, 0.1))
    sums = 3 * rng.standard_normal(variances.shape, "f4")
    excess, spreads = excess_of(sums, variances, skews, 5.0)
    squares = sums**2 / variances / (spreads**2 + skews * sums.clip(0))
    expected = [(squares.clip(max=5) - hinge).clip(0).sum(axis=2) for hinge in HINGES]
    assert_allclose(excess, np.dstack([*expected, squares.max(axis=2) > 5]), atol=1e-4)


def test_a_signal_reaches_into_a_gap_but_not_past_a_sample():
    seen = np.array([[1, 1, 0, 1, 0, 1, 0, 1]], bool)
    mean, variance = across_gaps(np.array([[0, 8, 0, 8, 0, 0, 0, 0]], "f4"), seen)
    assert mean[0].tolist() == [0, 8, 8, 8, 4, 0, 0, 0]
    assert (variance[0] > 16).tolist() == [0, 0, 1, 0, 1, 0, 0, 0]


@pytest.mark.parametrize("rate", [0.1, 1])
def test_pure_noise_gives_no_signal(rng, rate):
    noise = rng.normal(size=(80, 80, 60))
    signal, _ = found_in(noise, rng.random(noise.shape) < rate)
    assert np.mean(signal**2) < 2e-4


def test_a_ring_with_many_weak_lines_is_recovered_where_half_is_missing(rng):
    radius = np.hypot(*np.indices((60, 60)) - 30)
    truth = (np.abs(radius - 6) < 2)[..., None] * (np.arange(80) % 7 == 0) * 1.8
    observed = rng.random(truth.shape) < 0.5
    signal, _ = found_in(truth + rng.normal(size=truth.shape), observed)
    assert np.sum((signal - truth)[~observed] ** 2) < 0.45 * np.sum(truth[~observed] ** 2)


@pytest.mark.slow
def test_denoising_keeps_faint_signals(pines):
    kept = share_kept(pines[:90, :90, ::2], fast=True)
    assert kept.keys() == SIGNALS.keys()
    assert min(share for share, _ in kept.values()) > 0.7
    assert max(share for share, _ in kept.values()) < 1.15


@pytest.mark.filterwarnings("ignore::ldmm.LdmmWarning")
def test_the_bars_cover_a_rare_spectrum_that_is_half_seen(pines):
    truth, spots = pines[:70, :70, 20:80].copy(), np.ix_([10, 35, 60], [10, 35, 60], range(22, 28))
    truth[spots] -= 0.15
    values, observed = damage(truth, "random", 0.5, 0, 0)
    result = ldmm.restore(values, observed, fast=True)
    covered = np.abs(result.cube - truth) <= 1.645 * result.std
    assert covered[spots][~observed[spots]].mean() > 0.7
