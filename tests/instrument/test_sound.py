"""Sound cubes drawn at random lose nothing to the search for faults, and `assume` overrules it."""

import numpy as np
import pytest
from scipy import ndimage

import ldmm
from ldmm.experiment.trials.metrics import psnr

pytestmark = pytest.mark.filterwarnings("ignore::ldmm.LdmmWarning", "error::RuntimeWarning")
SIZE = 40, 44


def relief(rng, width):
    return 3.5 * width * ndimage.gaussian_filter(rng.normal(size=SIZE), width)


def distances(rng):
    angle = rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)])
    return np.tensordot([np.cos(angle), np.sin(angle)], np.indices(SIZE), 1) + 99


def orchard(rng):
    trees = (distances(rng) / rng.uniform(4, 8) % 1 < 0.45) * (1 + 0.1 * relief(rng, 1))
    return [trees, (1.3 - trees) * (1 + 0.05 * relief(rng, 3))]


def swell(rng):
    return [1 + 0.3 * np.sin(distances(rng) * rng.uniform(0.6, 1.6)), 0.5 + 0.1 * relief(rng, 5)]


def threads(rng):
    strands = [np.isin(distances(rng).astype(int), rng.integers(60, 140, 9)) for _ in range(2)]
    return [0.3 + 0.03 * relief(rng, 4), *strands]


def dust(rng):
    return [
        0.3 + 0.03 * relief(rng, 3),
        *(rng.random((3, *SIZE)) < 0.004) * rng.uniform(1, 15, SIZE),
    ]


LAYOUTS = orchard, swell, threads, dust


def drawn(seed):
    """Return a layout seen through optics, without and with its noise."""
    rng = np.random.default_rng(seed)
    amounts, bands = np.dstack(LAYOUTS[seed % 4](rng)).clip(0), rng.choice([4, 13, 40])
    spectra = ndimage.gaussian_filter1d(
        rng.random((amounts.shape[2], bands)) ** 4, rng.uniform(1, 3)
    )
    truth = ndimage.gaussian_filter(amounts @ (spectra + 0.02), rng.uniform(0.6, 1), axes=(0, 1))
    truth, photons = truth / truth.max(), 10 ** rng.uniform(2, 3.5)
    if rng.random() < 0.5:
        return truth, rng.poisson(photons * truth) / photons
    return truth, rng.normal(truth, 0.3 / np.sqrt(photons))


@pytest.mark.parametrize("seed", range(12))
def test_repair_leaves_a_sound_cube_alone(seed):
    truth, noisy = drawn(seed)
    assert psnr(ldmm.restore(noisy, repair=True, fast=True).cube, truth) > psnr(noisy, truth) - 0.05


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12, 36))
def test_the_search_costs_a_denoised_sound_cube_nothing(seed):
    truth, noisy = drawn(seed)
    found, trusting = (
        psnr(ldmm.restore(noisy, denoise=True, find_faults=find).cube, truth)
        for find in (True, False)
    )
    assert found > trusting - 0.5


@pytest.fixture
def smooth(rng):
    spectra = ndimage.gaussian_filter1d(rng.random((3, 24)), 3)
    return (1 + 0.1 * np.dstack([relief(rng, 4) for _ in range(3)])) @ spectra / 3


def test_stripes_that_a_scene_could_mimic_stay_with_a_notice_unless_assumed(rng, smooth):
    gains = np.zeros(SIZE[1])
    gains[[4, 11, 19, 24, 33, 39]] = 0.2, -0.3, 0.25, 0.3, -0.2, 0.3
    cube = rng.normal(smooth * (1 + ndimage.gaussian_filter1d(gains, 0.65))[:, None], 0.003)
    with pytest.warns(ldmm.LdmmWarning, match="in columns could be stripes.*--assume stripes"):
        assert not ldmm.restore(cube, repair=True, fast=True).flagged.any()
    mended = ldmm.restore(cube, repair=True, fast=True, assume=["stripes"]).cube
    assert psnr(mended, smooth) > psnr(cube, smooth) + 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"assume": ["strips"]}, "no fault called 'strips'"),
        ({"assume": True}, "Give a list"),
        ({"assume": "stripes", "find_faults": ["spikes"]}, "assumed, but is not looked for"),
        ({"assume": ["spikes"], "method": "apg"}, "assumed, but is not looked for"),
    ],
)
def test_what_cannot_be_assumed_is_refused(small, options, message):
    with pytest.raises(ldmm.LdmmError, match=message):
        ldmm.restore(small, **options)


def test_a_road_that_is_built_between_dates_stays(rng, smooth):
    before = np.stack([smooth[..., ::4] * (1 + 0.05 * date) for date in range(4)])
    after = before.copy()
    after[2:, 20:22, 5:35] = 0.9
    result = ldmm.restore(rng.normal(after, 0.004), band_axis=3, denoise=True, fast=True)
    assert np.abs(result.cube - after)[2:, 20:22, 5:35].max() < 0.03


def test_alternate_columns_go(rng, smooth):
    cube = rng.normal(smooth + 0.05 * (-1) ** np.arange(SIZE[1])[:, None], 0.003)
    assert psnr(ldmm.restore(cube, repair=True, fast=True).cube, smooth) > 45


def test_a_slipped_scan_line_goes(rng, smooth):
    cube = smooth.copy()
    cube[17, 8:36] += 0.2 * np.sin(np.linspace(0.3, 2.8, 28))[:, None]
    result = ldmm.restore(rng.normal(cube, 0.002), repair=True, fast=True)
    assert np.abs(result.cube - smooth).max() < 0.03
    assert not np.delete(result.flagged, 17, axis=0).any()


@pytest.mark.parametrize("axis", [0, 1])
def test_a_sharp_edge_in_a_smooth_scene_is_no_slipped_line(rng, smooth, axis):
    cube = smooth.copy()
    np.moveaxis(cube, axis, 0)[18:] += 0.2
    assert not ldmm.restore(rng.normal(cube, 0.002), repair=True, fast=True).flagged.any()


@pytest.mark.parametrize("slope", [0.15, -0.8])
def test_slanted_stripes_in_one_band_of_a_featureless_scene_go(rng, slope):
    lines = (np.arange(60)[:, None] + slope * np.arange(64)).astype(int)
    stripes = np.zeros((60, 64, 30))
    stripes[..., 11] = (rng.normal(0, 0.02, 200) * (rng.random(200) < 0.4))[lines]
    result = ldmm.restore(cube := rng.normal(0.1 + stripes, 0.005), repair=True, fast=True)
    assert np.std(cube - result.cube - stripes) < 0.4 * np.std(stripes)


def test_a_table_with_one_very_bright_spectrum_keeps_it(rng, smooth):
    for _ in range(4):
        truth = (
            rng.permutation(smooth.reshape(-1, 24))[:100]
            * np.where(np.arange(100) == 7, 1000, 1)[:, None]
        )
        result = ldmm.restore(noisy := rng.normal(truth, 0.01), band_axis=1, denoise=True)
        assert psnr(result.cube, truth) > psnr(noisy, truth) - 0.5


def test_noise_that_is_clipped_at_both_ends_beside_impulses(rng, smooth):
    truth = (smooth - smooth.min()) / np.ptp(smooth) * 0.9 + 0.05
    noisy, hit = rng.normal(truth, 0.18), rng.random(truth.shape) < 0.1
    damaged = np.where(hit, rng.integers(0, 2, truth.shape), noisy.clip(0, 1))
    blind, told = (
        ldmm.restore(*own, denoise=True, fast=True) for own in ([damaged], [noisy, ~hit])
    )
    assert psnr(blind.cube, truth) > psnr(told.cube, truth) - 2.5


def test_blown_highlights_are_not_darkened(rng, smooth):
    light = smooth[..., ::8] - smooth.min()
    image = np.rint(rng.normal(255 * light / np.quantile(light, 0.8), 2)).clip(0, 255).astype("u1")
    assert ldmm.restore(image, repair=True).cube[image == 255].min() >= 255


def test_counts_that_were_clipped_before_calibration_are_flagged(rng, smooth):
    white = rng.uniform(5000, 7000, smooth.shape[1:])
    counts = rng.poisson(smooth * white + 100).clip(0, 4095).astype("u2")
    result = ldmm.restore(
        counts, dark=np.full(white.shape, 100.0), white=white + 100, denoise=True, fast=True
    )
    assert result.flagged[counts == 4095].all()
    assert np.std((result.cube - smooth)[counts == 4095]) < 0.01


def test_noise_declared_by_voxel_is_as_good_as_a_mask(rng):
    truth = np.dstack([relief(rng, 2) for _ in range(24)]) @ rng.normal(size=(24, 64)) / 40
    loud = rng.random(truth.shape) < 0.05
    cube = rng.normal(truth, stds := np.where(loud, 0.3, 0.005))
    declared = ldmm.restore(cube, noise=stds, denoise=True, fast=True).cube
    masked = ldmm.restore(cube, ~loud, noise=0.005, denoise=True, fast=True).cube
    assert psnr(declared, truth) > psnr(masked, truth) - 1


def test_hot_pixels_in_a_guide_do_no_harm(rng, smooth):
    known, guide = rng.random(SIZE) < 0.1, 1500 * smooth[..., 12]
    hot = guide.copy()
    hot[*np.argwhere(~known)[::400].T] = 65535
    sound, spoilt = (ldmm.restore(smooth, known, guide=own, fast=True).cube for own in (guide, hot))
    assert psnr(spoilt, smooth) > psnr(sound, smooth) - 1


@pytest.mark.parametrize("share", [0.5, 0.8])
def test_one_pixel_that_overflows_is_no_proof_of_dropouts_or_rays(rng, pines, share):
    cube, known = pines[20:84, 30:86, :80].copy(), rng.random((64, 56, 80)) < share
    cube[9, 9, 25:55] += 0.5
    cube[9, 9, 34:46], known[9, 9, 34:46] = 0, True
    assert not ldmm.restore(cube, known, fast=True).flagged[9, 9].any()


@pytest.mark.parametrize("period", [7.3, 8.3])
def test_blurred_crop_rows_are_no_slipped_lines(rng, period):
    cover = (np.arange(56) % period < period / 2)[:, None, None] * rng.normal(0.8, 0.1, (56, 64, 1))
    truth = ndimage.gaussian_filter(0.4 + cover * np.linspace(0.4, 0.28, 6), 0.7, axes=(0, 1))
    assert not ldmm.restore(rng.normal(truth, 0.003), repair=True, fast=True).flagged.any()


def test_bright_specks_on_a_dark_ground_are_no_gains():
    """A robust fit finds a sharp gain in most lines, but their plain means do not bear it out."""
    rng = np.random.default_rng(11)
    amounts = (rng.random((*SIZE, 5)) < 0.003) * 10 ** rng.uniform(0, 1.3, (*SIZE, 5))
    truth = ndimage.gaussian_filter(0.2 + amounts @ rng.uniform(0.6, 1, (5, 3)), 0.6, axes=(0, 1))
    assert not ldmm.restore(rng.normal(truth, 0.1), repair=True, fast=True).flagged.any()


def test_small_counts_beside_large_ones_are_no_codes(rng):
    """Bands in other units share some values with the small counts, which then seem piled."""
    image = np.exp(ndimage.gaussian_filter(rng.normal(size=(80, 80, 1)), (4, 4, 0)) * 12)
    counts = rng.poisson(image * [1500, 1.4, 500, 2.4, 300, 1100]).astype("u2")
    assert not ldmm.restore(counts, denoise=True, fast=True).flagged.any()
