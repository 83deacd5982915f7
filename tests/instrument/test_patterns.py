"""The search for patterns takes what the instrument adds, and leaves what the scene holds."""

import numpy as np
import pytest
from scipy import ndimage

from ldmm.instrument.lines import coherent
from ldmm.instrument.lines.background import Background
from ldmm.instrument.lines.direction import Direction
from ldmm.instrument.lines.partial import Boxes
from ldmm.instrument.lines.ridges import ridges

SHAPE = 70, 80, 30
NOISE = np.ones(SHAPE[2], "f4")
RUN = np.arange(SHAPE[2]) // 6 == 1
SLANTED = Direction(0, 0.37)


@pytest.fixture
def materials(rng):
    return ndimage.gaussian_filter1d(rng.normal(size=(3, SHAPE[2])), 3) * 40


@pytest.fixture
def scene(rng, materials):
    """In units of its noise, which it includes."""
    maps = 5 * ndimage.gaussian_filter(rng.normal(size=(*SHAPE[:2], 3)), (1.5, 1.5, 0))
    return (maps @ materials + rng.normal(size=SHAPE)).astype("f4")


def stripes(rng, direction=SLANTED, share=0.25, resampling="nearest"):
    offsets = direction.offsets(SHAPE) + 100.3
    sizes = rng.uniform(2, 6, 300) * rng.choice([-1, 1], 300) * (rng.random(300) < share)
    if resampling == "ripple":
        return 3 * np.sin(0.9 * offsets)[..., None]
    linear = np.interp(offsets, np.arange(300), sizes)
    return (linear if resampling == "linear" else sizes[offsets.astype(int)])[..., None]


def left_of(pattern, scene):
    """Return the share of the pattern's energy that the search leaves, and what it finds."""
    cube = (scene + pattern).astype("f4")
    found, left = coherent.discover(cube, NOISE, np.ones(SHAPE[2] - 1, bool))
    undecided = [own.direction.course for own in left if own.is_undecided]
    return np.sum((cube - scene) ** 2) / np.sum(pattern**2), found, undecided


@pytest.mark.parametrize("resampling", ["nearest", "linear", "ripple"])
def test_ridges_follow_any_profile_and_leave_a_slope(rng, resampling):
    pattern = stripes(rng, resampling=resampling)
    image = pattern + rng.normal(size=pattern.shape) + np.linspace(0, 4, SHAPE[0])[:, None, None]
    assert np.mean((ridges(image.astype("f4"), SLANTED) - pattern) ** 2) < 0.08 * pattern.var()


@pytest.mark.parametrize("bands", [RUN, np.arange(SHAPE[2]) == 20], ids=["a run", "one band"])
@pytest.mark.parametrize("resampling", ["nearest", "linear", "ripple"])
def test_slanted_patterns_go(rng, scene, bands, resampling):
    left, (found,), _ = left_of(2 * stripes(rng, resampling=resampling) * bands, scene)
    assert left < 0.06
    assert found.direction.slope == pytest.approx(SLANTED.slope, abs=0.003)
    assert np.array_equal(found.bands, bands)


def test_two_directions_in_the_same_bands_go(rng, scene):
    left, found, _ = left_of((stripes(rng) + stripes(rng, Direction(1, -0.6))) * RUN, scene)
    assert (len(found), left < 0.06) == (2, True)


def test_roads_stay(rng, scene, materials):
    left, found, _ = left_of(np.abs(stripes(rng)) * materials[0] / 1.3, scene)
    assert (left, found) == (pytest.approx(1), [])


def test_a_few_wires_stay_and_are_told(scene):
    wires = np.isin(SLANTED.lines(SHAPE), (30, 50, 61))[..., None] * 8.0 * RUN
    _, found, undecided = left_of(wires, scene)
    assert (found, [course[:6] for course in undecided]) == ([], ["at 159"])


def test_layers_of_their_own_material_stay(rng, scene):
    layers = (
        ndimage.gaussian_filter(stripes(rng), (2, 2, 0))
        * 8
        * ndimage.gaussian_filter1d(1.0 * RUN, 1)
    )
    assert left_of(layers, scene)[:2] == (pytest.approx(1), [])


def test_partial_stripes_are_marked_and_thicker_things_are_not(scene):
    pattern, thick = np.zeros((2, *SHAPE), "f4")
    for k in range(8):
        pattern[5 * k : 5 * k + 20, 4 + 9 * k, 3 * k : 3 * k + 1 + k] = 5 * (-1) ** k
    thick[50:68, 20:23, 10:14] = 5
    assert not Boxes(1, NOISE, Background.of(scene + thick)).marks(scene + thick).any()
    cube = scene + pattern + thick
    marks = Boxes(1, NOISE, Background.of(cube, ~pattern.any(axis=2))).marks(cube)
    assert np.count_nonzero(marks != (pattern != 0)) < 0.1 * np.count_nonzero(pattern)


@pytest.fixture
def smooth_spectra(rng):
    """A scene against which little but the edges of a run of bands shows."""
    waves = np.cos(np.pi * np.outer(range(6), np.arange(SHAPE[2]) + 0.5) / SHAPE[2])
    return (10 * rng.normal(size=(*SHAPE[:2], 6)) @ waves + rng.normal(size=SHAPE)).astype("f4")


def test_a_partial_stripe_is_not_hidden_by_another_beside_it(smooth_spectra):
    pattern = np.zeros(SHAPE, "f4")
    pattern[10:40, 30, 8:16] = pattern[10:40, 31, 16:23] = 5
    marks = Boxes(1, NOISE, Background.of(smooth_spectra)).marks(smooth_spectra + pattern)
    assert np.array_equal(marks, pattern != 0)


def test_a_run_of_bands_is_found_from_the_wrong_side_of_its_edge(smooth_spectra):
    partial = Boxes(1, NOISE, Background.of(smooth_spectra))
    line = smooth_spectra[:, 30] - partial.background.mean
    line[10:40, 15:24] += 5
    assert partial._grown(line, slice(16, 24), slice(10, 15)) == (slice(10, 40), slice(15, 24))


def test_a_pure_ripple_is_fitted_as_one_wave(rng):
    """Also where its direction is a little off, which a profile cannot mend."""
    wave = stripes(rng, Direction(0, 0.373), resampling="ripple")
    image = (wave + rng.normal(size=wave.shape)).astype("f4")
    assert np.mean((ridges(image, SLANTED) - wave) ** 2) < 0.001 * wave.var()
