"""Faults that nobody declared are found and removed, and real features are not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import ldmm
from ldmm.compute.windows import Window
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.trials.faults import FAULTS
from ldmm.experiment.trials.metrics import coverage, psnr, unit_scaled
from ldmm.instrument.faults import Search
from ldmm.instrument.stored.piles import Piles

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
NOISE = 0.02
NOT_FLAGGED, EVERYWHERE = {"photons", "saturation", "smeared", "patchy"}, {"flat_field", "ripple"}


@pytest.fixture(scope="module")
def truth(pines):
    """A crop whose own noise and bit errors are smoothed away."""
    return unit_scaled(ndimage.gaussian_filter1d(pines[20:84, 30:86], 4)[..., ::5])


@pytest.fixture(scope="module")
def noisy(truth):
    return damage(truth, "random", 1, NOISE, 0)[0]


@pytest.fixture(scope="module")
def sound(noisy):
    return denoise(noisy)


def denoise(cube, **options):
    return ldmm.restore(cube, denoise=True, fast=True, **options)


def test_a_sound_cube_loses_nothing(truth, noisy, sound):
    assert not sound.flagged.any()
    assert_array_equal(sound.cube, denoise(noisy, find_faults=False).cube)
    assert_allclose(sound.noise, NOISE, rtol=0.15)
    assert sound.estimated_psnr == pytest.approx(psnr(sound.cube, truth), abs=1.5)


@pytest.mark.parametrize("fault", sorted(set(FAULTS) - NOT_FLAGGED - EVERYWHERE))
def test_each_fault_is_removed_and_flagged(truth, noisy, sound, fault):
    cube = damage(truth, fault, 1, NOISE, 1)[0]
    result = denoise(cube * 250 - 4000)  # in other units
    restored = (result.cube + 4000) / 250
    assert psnr(restored, truth) > psnr(sound.cube, truth) - (1.1 if fault == "tracks" else 0.7)
    # This truth has no noise of its own, for which the bars allow.
    assert 0.85 < coverage(restored, result.std / 250, truth, np.ones(truth.shape, bool)) < 0.97
    assert result.flagged[np.abs(cube - truth) > 8 * NOISE].mean() > 0.97
    assert result.flagged.mean() < 0.2
    assert np.median(result.noise) == pytest.approx(250 * NOISE, rel=0.1)


@pytest.mark.parametrize("fault", sorted(EVERYWHERE))
@pytest.mark.slow
def test_patterns_on_every_voxel_go_and_the_estimate_allows_for_them(truth, sound, fault):
    result = denoise(damage(truth, fault, 1, NOISE, 1)[0])
    assert psnr(result.cube, truth) > psnr(sound.cube, truth) - 3
    assert coverage(result.cube, result.std, truth, np.ones(truth.shape, bool)) > 0.85


def test_the_switch_leaves_faults_in(truth):
    result = denoise(damage(truth, "gains", 1, NOISE, 1)[0], find_faults=False)
    assert not result.flagged.any()
    assert psnr(result.cube, truth) < 38


def test_faults_together_and_amid_gaps(truth):
    values, observed = damage(truth, "random+stripes+dead+spikes", 0.5, NOISE, 0)
    gaps_alone = denoise(np.where(observed, damage(truth, "random", 1, NOISE, 0)[0], np.nan))
    result = denoise(np.where(observed, values, np.nan))
    assert psnr(result.cube, truth) > psnr(gaps_alone.cube, truth) - 1
    assert not result.flagged[~observed].any()


def test_a_gain_and_an_offset_in_every_cell(truth, noisy, rng):
    cells = truth.shape[1:]
    cube = noisy * rng.normal(1, 0.05, cells) + rng.normal(0, 0.05, cells)
    assert psnr(denoise(cube).cube, truth) > psnr(denoise(cube, find_faults=False).cube, truth) + 4


def test_dropouts_at_a_value_that_could_be_true(truth, noisy, sound, rng):
    lost = rng.random(truth.shape) < 0.15
    result = denoise(np.where(lost, 0, noisy))
    assert_array_equal(result.flagged, lost)
    assert psnr(result.cube, truth) > psnr(sound.cube, truth) - 1


def test_saturated_voxels_are_lifted(truth, noisy):
    ceiling = np.quantile(noisy, 0.98)
    clipped, result = noisy >= ceiling, denoise(np.minimum(noisy, ceiling))
    assert_array_equal(result.flagged, clipped)
    assert np.std((result.cube - truth)[clipped]) < 0.6 * np.std((ceiling - truth)[clipped])


@pytest.mark.parametrize("peak", [2, 20])
def test_counts_keep_their_total_and_beat_a_blur(truth, rng, peak):
    means = peak * truth**3
    counts = rng.poisson(means).astype("u1")
    result = denoise(counts)
    blurs = [ndimage.gaussian_filter(counts.astype(float), (s, s, 1)) for s in (1, 2, 4)]
    assert psnr(result.cube, means) > max(psnr(blur, means) for blur in blurs)
    assert result.cube.sum() == pytest.approx(counts.sum(), rel=0.01)
    assert result.cube.min() >= 0
    assert not result.flagged.any()


@pytest.fixture(scope="module")
def sample(truth):
    cube = np.where(np.random.default_rng(0).random(truth.shape) < 0.15, truth, np.nan)
    return cube, ldmm.restore(cube)


@pytest.mark.parametrize("wild", [4, -1e30])
def test_a_wild_voxel_touches_neither_fill_nor_estimate(truth, sample, wild):
    cube, plain = sample[0].copy(), sample[1]
    cube[30, 30, 20] = wild
    with pytest.warns(ldmm.LdmmWarning) as told:
        result = ldmm.restore(cube)
    assert any(str(w.message).startswith("1 observed voxel is faulty") for w in told)
    assert (result.cube[30, 30, 20], result.flagged[30, 30, 20]) == (np.float32(wild), True)
    gaps = np.isnan(cube)
    assert psnr(np.where(gaps, result.cube, truth), truth) > psnr(plain.cube, truth) - 0.3
    assert result.estimated_psnr == pytest.approx(plain.estimated_psnr, abs=0.7)


def test_a_band_in_other_units_is_no_fault(noisy):
    cube = noisy.copy()
    cube[..., 7] *= 1e4
    assert not denoise(cube).flagged.any()


def drawn(truth, feature):
    cube, bright = truth.copy(), truth.reshape(-1, truth.shape[2])[truth.sum(axis=2).argmax()]
    if feature == "roads":
        cube[:, 20], cube[40:42] = bright, 0.4
        cube[range(50), range(3, 53)] = bright
    elif feature == "field edge":
        cube[:, 30:] *= 0.7
    elif feature == "glints":
        cube[5::17, 5::13] *= 2.5
    else:
        cube[5::17, 5::13, 10:14] -= 0.2
    return cube


@pytest.mark.parametrize("feature", ["roads", "field edge", "glints", "absorption"])
def test_real_features_are_not_faults(truth, feature):
    scene = drawn(truth, feature)
    cube = damage(scene, "random", 1, NOISE, 0)[0]
    result, trusting = denoise(cube), denoise(cube, find_faults=False)
    where = np.abs(scene - truth) > 0.01
    assert result.flagged[where].mean() < 0.02
    assert np.std((result.cube - scene)[where]) < 1.05 * np.std((trusting.cube - scene)[where])


def test_slanted_gains_on_all_bands_go(truth, sound, rng):
    rows, columns = np.indices(truth.shape[:2])
    gains = 1 + rng.uniform(-0.25, 0.25, 99) * (rng.random(99) < 0.2)
    striped = truth * gains[(0.8 * rows + 0.6 * columns).astype(int), None]
    result = denoise(striped + NOISE * rng.normal(size=truth.shape))
    assert psnr(result.cube, truth) > psnr(sound.cube, truth) - 3 > psnr(striped, truth)


def test_one_slanted_streak_is_left_to_the_scene(noisy, examined):
    rows, columns = np.indices(noisy.shape[:2])
    streak = (np.rint(rows - 0.3 * columns) == 20)[..., None] * (np.arange(40) // 8 == 2)
    assert not examined(noisy + 0.1 * streak).striped_bands


def test_streaks_in_a_raman_map_are_no_stripes(real_file):
    flagged = denoise(np.load(real_file("raman_map.npz"))["cube"][..., ::4]).flagged
    assert flagged.mean() < 1e-3
    assert flagged.mean(axis=2).max() < 0.1


@pytest.mark.slow
def test_real_roads_are_no_stripes(real_file):
    cube = np.load(real_file("airport_road.npz"))["cube"].astype("f4")
    mended = ldmm.restore(cube, repair=True, fast=True).cube
    assert np.max(np.abs(mended - cube).sum(axis=2) / cube.sum(axis=2)) < 0.01


@pytest.mark.slow
def test_real_slanted_stripes_go(real_file):
    cube = np.load(real_file("aviris_stripes.npz"))["cube"][..., 3::4].astype(float)
    sound_bands = np.c_[cube[..., :34].reshape(10_000, -1), np.ones(10_000)]

    def unexplained(cube):
        striped = cube[..., [37, 49, 50]].reshape(10_000, -1)
        return np.sqrt(np.linalg.lstsq(sound_bands, striped)[1])

    assert np.all(unexplained(denoise(cube).cube) < [0.62, 0.3, 0.3] * unexplained(cube))


def test_spikes_of_any_size_stay_out_of_the_fill(truth, sample):
    (cube, plain), spiky = sample, damage(truth, "spikes", 1, 0, 0)[0]
    with pytest.warns(ldmm.LdmmWarning, match="in spikes"):
        result = ldmm.restore(np.where(np.isnan(cube), np.nan, spiky))
    assert psnr(np.where(np.isnan(cube), result.cube, truth), truth) > psnr(plain.cube, truth) - 1.3


def test_a_code_is_found_though_a_few_samples_lie_beyond_it(rng):
    cube = rng.uniform(0, 0.8, (100, 100, 4)).astype("f4")
    cube[rng.random(cube.shape) < 0.06] = 0.9
    cube[0, 1] = 1  # too rare to be among the samples that show the levels
    window = Window.at(cube, cube == cube)
    assert_array_equal(Piles.of(window, Search()).numbers(window) > 0, cube == np.float32(0.9))
