"""Rays, impulses and garbage go; the scene's own peaks stay; and repair touches nothing else."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

import ldmm
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.trials.metrics import psnr, unit_scaled
from ldmm.instrument.faults import Fault

pytestmark = pytest.mark.filterwarnings("error")
BANDS = np.arange(160)


def line(centre, width):
    return np.exp(-0.5 * ((BANDS - centre) / width) ** 2)


def spectra(rng, width):
    """A 20×20 map of two substances with lines of this width, and noise of one."""
    maps = 1 + 2 * ndimage.gaussian_filter(rng.normal(size=(20, 20, 2)), (2, 2, 0))
    truth = maps @ (60 * np.array([line(30, width) + line(70, width), line(50, width)])) + 20
    return truth, truth + rng.normal(size=truth.shape)


def with_rays(cube):
    for k in range(8):
        cube[2 * k + 1, 1, 82 + 9 * k : 86 + 10 * k] += np.resize([90, 40, 70], 4 + k)
    return cube


def repair(cube, **options):
    return ldmm.restore(cube, **{"repair": True, "fast": True} | options)


def test_rays_of_any_width_go_and_a_line_like_the_cubes_own_stays(rng):
    truth, cube = spectra(rng, 1.5)
    sound = cube.copy()
    cube[10, 10] += 18 * line(120, 1.5)
    result = repair(with_rays(cube))
    assert result.flagged[:, 1][cube[:, 1] != sound[:, 1]].all()
    assert np.abs(result.cube - truth)[:, 1].max() < 5
    assert not result.flagged[:, 2:].any()


def test_a_peak_among_dips_as_deep_is_no_ray(rng):
    cube = with_rays(spectra(rng, 14)[1])
    cube[5, 10] += 30 * line(120, 2)
    cube[12, 10] += 30 * (line(120, 2) - line(140, 2))
    assert repair(cube).flagged[[5, 12], 10].any(axis=1).tolist() == [True, False]


def test_where_lines_are_broad_only_neighbours_speak_for_a_sharp_peak(rng):
    cube = with_rays(spectra(rng, 14)[1])
    cube[10, 10] += 18 * line(120, 1.5)
    cube[4:7, 14:17] += 18 * np.outer(*[[0.15, 1, 0.15]] * 2)[..., None] * line(140, 1.5)
    flagged = repair(cube).flagged
    assert (flagged[10, 10, 120], flagged[5, 15].any()) == (True, False)


def test_one_smooth_peak_in_a_cube_without_rays_stays(rng):
    """It is told of, unless the subspace has taken it for a component of the scene."""
    cubes = [spectra(rng, 14)[1] for _ in range(4)]
    with pytest.warns(ldmm.LdmmWarning, match="1 pixel has a smooth peak.*row 11, column 11"):
        for cube in cubes:
            cube[10, 10] += 18 * line(120, 1.5)
            assert_array_equal(repair(cube).cube, cube)


def test_that_peak_goes_if_spikes_are_assumed(rng):
    truth, cube = spectra(rng, 14)
    cube[10, 10] += 18 * line(120, 1.5)
    assert np.abs(repair(cube, assume=["spikes"]).cube - truth)[10, 10].max() < 5


def test_a_peak_that_may_be_a_ray_has_wide_bars(rng):
    cubes, bars = [spectra(rng, 14)[1] for _ in range(4)], []
    with pytest.warns(ldmm.LdmmWarning, match="1 pixel has a smooth peak"):
        for cube in cubes:
            cube[10, 10] += 18 * line(120, 1.5)
            bars.append(ldmm.restore(cube, denoise=True, fast=True).std[10, 10, 120])
    assert max(bars) > 9


def test_a_lone_dip_that_stays_does_not_raise_the_estimate(pines):
    cube = damage(pines[:60, :60, :100], "random", 1, 0.02, 0)[0]
    sound = ldmm.restore(cube, denoise=True, fast=True)
    cube[30, 30, 90:93] -= 0.4, 0.8, 0.7
    result = ldmm.restore(cube, denoise=True, fast=True)
    assert result.cube.min() < -0.3
    assert result.estimated_psnr < sound.estimated_psnr + 0.5


@pytest.mark.slow
def test_a_faint_emission_line_keeps_its_flux(rng):
    sky, (y, x, band) = rng.normal(size=(30, 30, 160)), np.indices((30, 30, 160))
    places = [(8, 7, 30), (20, 9, 80), (9, 22, 120), (22, 21, 140)]
    lines = sum(
        2.4 * np.exp(-((y - i) ** 2 + (x - j) ** 2 + (band - k) ** 2) / 4) for i, j, k in places
    )
    without, result = (ldmm.restore(c, denoise=True).cube for c in (sky, sky + lines))
    assert np.sum((result - without)[lines > 0.1]) == pytest.approx(
        lines[lines > 0.1].sum(), rel=0.15
    )


def test_a_band_of_garbage_is_not_spread(rng):
    truth, cube = spectra(rng, 14)
    hit = rng.random((20, 20)) < 0.75
    cube[hit, 60] = rng.choice([-1, 1], hit.sum()) * 10 ** rng.uniform(3, 7, hit.sum())
    result = repair(cube)
    assert_array_equal(result.flagged[..., 60], hit)
    assert np.abs(result.cube - truth)[..., 60].max() < 5


@pytest.fixture(scope="module")
def truth(pines):
    return unit_scaled(ndimage.gaussian_filter1d(pines[20:68, 30:74], 4)[..., ::8])


def test_codes_on_most_of_a_noisy_band_are_dropouts(truth, rng, examined):
    cube = damage(truth, "random", 1, 0.2, 0)[0]
    hit = (rng.random(truth.shape) < 0.7) & (np.arange(truth.shape[2]) % 5 == 2)
    cube[hit] = rng.integers(0, 2, hit.sum())
    assert_array_equal(examined(cube).flags, Fault.DROPOUT * hit)


def test_repair_mends_faults_and_keeps_the_rest_exactly(truth):
    noisy = damage(truth, "random", 1, 0.02, 0)[0]
    cube = damage(noisy, "stripes+dead+spikes", 1, 0, 0)[0].astype(float) * np.pi
    result = repair(cube)
    assert_array_equal(result.cube[~result.flagged], cube[~result.flagged])
    assert psnr(result.cube / np.pi, noisy) > 45
    assert not result.std[~result.flagged].any()


@pytest.mark.parametrize("kind", ["spikes", "dead", "stripes"])
def test_only_the_kinds_that_are_named_are_looked_for(truth, kind):
    noisy = damage(truth, "random", 1, 0.02, 0)[0]
    cube = damage(noisy, kind, 1, 0, 0)[0]
    is_far = np.abs(cube - noisy) > 0.15
    assert repair(cube, find_faults=[kind]).flagged[is_far].mean() > 0.9
    assert not repair(cube, find_faults=["noise"]).flagged.any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"find_faults": ["spikes", "strips"]}, "no fault called 'strips'. Choose from stripes"),
        ({"find_faults": []}, "repair needs a search"),
        ({"method": "apg", "fast": None}, "repair needs a search"),
        ({"denoise": True}, "Choose one"),
    ],
)
def test_what_cannot_repair_is_refused(small, options, message):
    with pytest.raises(ValueError, match=message):
        repair(small, **options)
