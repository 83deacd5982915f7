"""Noise that is not white is found, and noise that the user declares is used and checked."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import ldmm
from ldmm.compute.windows import Window
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.trials.faults import OWN_NOISE
from ldmm.experiment.trials.metrics import psnr, unit_scaled
from ldmm.instrument.noise.texture import Texture
from ldmm.instrument.stored import twins

pytestmark = pytest.mark.filterwarnings("error")
WHITE = ["stripes", "spikes"]  # the kinds to look for, if the noise is to be taken for white


@pytest.fixture(scope="module")
def truth(pines):
    return unit_scaled(ndimage.gaussian_filter1d(pines[20:68, 30:74], 4)[..., ::5])


def denoise(cube, **options):
    return ldmm.restore(cube, denoise=True, fast=True, **options)


def excess(result, truth):
    """Return by how many dB the quality estimate is too high."""
    return result.estimated_psnr - psnr(result.cube, truth) - 20 * np.log10(np.ptp(result.cube))


@pytest.mark.parametrize("kind", ["smeared", "patchy"])
def test_noise_that_is_not_white_is_found(truth, kind):
    cube = damage(truth, kind, 1, 0, 0)[0]
    result = denoise(cube)
    assert psnr(result.cube, truth) > psnr(denoise(cube, find_faults=WHITE).cube, truth) + 1.5
    assert -4 < excess(result, truth) < 2
    assert not result.flagged.any()
    assert np.median(result.noise) == pytest.approx(OWN_NOISE, rel=0.3)


def test_copied_pixels_are_one_sample(truth):
    noisy = damage(truth, "random", 1, 0.03, 0)[0]
    cube, wanted = (ndimage.zoom(a[:40, :36], (1.25, 1.25, 1), order=0) for a in (noisy, truth))
    result = denoise(cube)
    assert psnr(result.cube, wanted) > psnr(denoise(cube, find_faults=WHITE).cube, wanted) + 1.5
    copies = np.all(cube[1:] == cube[:-1], axis=2)
    assert_array_equal(result.cube[1:][copies], result.cube[:-1][copies])


def test_flat_ground_and_sparse_counts_are_no_copies(rng):
    flat = rng.random((4, 4, 20)).repeat(6, axis=0).repeat(6, axis=1)
    for cube in (flat, rng.poisson(0.02, flat.shape)):
        assert not twins.are_common(Window.at(cube.astype("f4"), np.ones(flat.shape, bool)))


@pytest.mark.parametrize(
    ("widths", "power", "reach"),
    [((0, 0, 0), 1, (0, 0)), ((0, 0, 1), 3.5, (0, 2)), ((0.5, 0.5, 0), 2.3, (1, 0))],
)
def test_the_power_of_shared_noise(rng, widths, power, reach):
    noise = ndimage.gaussian_filter(rng.normal(size=(60, 60, 64)), widths)
    scene = ndimage.gaussian_filter(rng.normal(size=(60, 60, 4)), (3, 3, 0)) @ rng.random((4, 64))
    cube = (scene + 0.01 * noise / noise.std()).astype("f4")
    found = Texture.fit(cube, np.ones(cube.shape, bool))
    assert (found.power, found.reach, found.uneven) == (pytest.approx(power, rel=0.15), reach, ())


def test_smooth_spectra_of_many_components_are_no_shared_noise(rng):
    thickness = 12 + 60 * ndimage.gaussian_filter(rng.normal(size=(60, 60, 1)), (6, 6, 0))
    cube = np.cos(3 * thickness * np.linspace(1, 2, 80)) + rng.normal(0, 0.02, (60, 60, 80))
    assert Texture.fit(cube.astype("f4"), np.ones(cube.shape, bool)).power == 1


def test_noise_declared_by_voxel_beats_what_can_be_estimated(truth, rng):
    stds = 0.01 * 8 ** rng.random(truth.shape)
    cube = truth + stds * rng.standard_normal(truth.shape)
    told = denoise(500 * cube + 70, noise=500 * stds)
    assert psnr((told.cube - 70) / 500, truth) > psnr(denoise(cube).cube, truth) + 1.5
    assert_allclose(told.noise, 500 * 0.01 * 8**0.5, rtol=0.2)


def test_each_shape_of_the_same_noise_gives_the_same(small):
    by_band, pixels = np.full(small.shape[2], 0.02), small.shape[:2]
    cube = damage(small, "random", 1, 0.02, 0)[0]
    first = denoise(cube, noise=0.02).cube
    for noise in (by_band, np.full(pixels, 0.02), np.full(small.shape, 0.02)):
        assert_array_equal(denoise(cube, noise=noise).cube, first)


@pytest.mark.parametrize("factor", [0.2, 5])
def test_a_level_that_the_data_contradicts_is_told_and_does_no_harm(truth, factor):
    cube = damage(truth, "random", 1, 0.03, 0)[0]
    with pytest.warns(ldmm.LdmmWarning, match="contradicts the declared noise"):
        result = denoise(cube, noise=0.03 * factor)
    assert psnr(result.cube, truth) > psnr(denoise(cube, noise=0.03).cube, truth) - 0.5
    assert_allclose(result.noise, 0.03, rtol=0.2)


def test_a_map_that_the_data_contradicts_is_told(truth, rng):
    stds = np.broadcast_to(np.geomspace(0.015, 0.06, truth.shape[1]), truth.shape[:2])
    with pytest.warns(ldmm.LdmmWarning, match="another pattern over the scene"):
        denoise(truth + stds[..., None] * rng.standard_normal(truth.shape), noise=stds[:, ::-1])


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        (0, "noise is 0. Give a positive"),
        (np.nan, "noise is nan"),
        ([0.1] * 11 + [-2], "noise is -2 at band 12"),
        (np.pad(np.ones((31, 28)), ((0, 1), (0, 0))), "is 0 at row 32, column 1,"),
        (np.ones(5), r"noise is 5 but the cube is 32 × 28 × 12"),
        (np.ones((28, 32)), "to a pixel"),
        ("0.1", "not a number"),
        (True, "not a number"),
        ([[1], [1, 2]], "not a number"),
    ],
)
def test_bad_noise_is_refused(small, noise, message):
    with pytest.raises(ValueError, match=message):
        denoise(small, noise=noise)


def test_noise_need_not_be_known_in_the_gaps(small, known):
    with warnings.catch_warnings(action="ignore", category=ldmm.LdmmWarning):
        result = ldmm.restore(small, known, noise=np.where(known, 0.005, np.nan), fast=True)
    assert psnr(result.cube, small) > 30
    with pytest.raises(ValueError, match="apg takes no noise"):
        ldmm.restore(small, known, method="apg", noise=0.1)


def test_the_loudest_pixels_keep_their_level(rng):
    """Their noise must not be learnt as components, and so taken off."""
    levels = np.exp(3 * np.exp(-np.hypot(*np.indices((40, 40, 1))[:2]) / 12))
    cube = (levels * rng.normal(size=(40, 40, 100))).astype("f4")
    seen = np.ones(cube.shape, bool)
    stds = Texture.fit(cube, seen).weights(cube, seen).reshape(40, 40) ** -0.5
    ratios = stds / levels[..., 0]
    assert ratios[:4, :4].mean() == pytest.approx(np.median(ratios), rel=0.3)
