"""A laboratory scan with its dark and its white."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ldmm
from ldmm.io import companion
from ldmm.io.calibration import calibrated

pytestmark = pytest.mark.filterwarnings("ignore::ldmm.LdmmWarning")


@pytest.fixture
def scan(small, rng):
    gain = rng.uniform(1500, 3000, small.shape[1:]) * np.hanning(small.shape[1] + 4)[2:-2, None]
    offset = rng.uniform(90, 110, gain.shape)
    gain[9, 3] = gain[20, 7] = 0

    def counts(reflectance):
        return np.rint(
            rng.poisson(gain * reflectance) + rng.normal(offset, 4, reflectance.shape)
        ).astype("u2")

    lines = np.ones((20, *gain.shape))
    given = {"cube": counts(small), "dark": counts(0 * lines), "white": counts(lines)}
    for name, array in given.items():
        ldmm.write(f"{name}.hdr", array)
    return SimpleNamespace(**given, gain=gain)


def source(scan, dark, white):
    own = [None if a is None else companion.of_array(a, "") for a in (scan.cube, dark, white)]
    return calibrated(own[0], lambda *box: (scan.cube[box], np.True_), *own[1:])


def test_counts_become_reflectance_and_dead_cells_are_filled(cli, scan, small):
    options = "--dark", "dark.hdr", "--white", "white.hdr", "--denoise", "--fast"
    told = cli("restore", "cube.hdr", "-o", "out.hdr", *options)
    assert "2 of the detector's 336 cells are dead" in told.err
    assert "The references' noise" in told.out
    restored = ldmm.read("out.hdr").data
    assert restored.dtype == np.float32
    assert np.std(restored - small) < 0.8 * np.nanstd(
        source(scan, scan.dark, scan.white).read(*[slice(None)] * 2) - small
    )
    assert np.abs(restored - small)[:, scan.gain == 0].mean() < 0.02
    result = ldmm.restore(scan.cube, dark=scan.dark, white=scan.white, denoise=True, fast=True)
    assert_array_equal(result.cube, restored)
    assert (
        "also an input"
        in cli("restore", "cube.hdr", "-o", "dark.hdr", *options, "--overwrite", code=1).err
    )


def test_the_references_show_the_noise(scan, small):
    found = source(scan, scan.dark, scan.white)
    errors = found.read(slice(None), slice(None)) - small
    squares = errors**2 / found.variance[1].read(slice(None), slice(None))
    assert np.nanmean(squares) == pytest.approx(1, abs=0.3)


def test_frames_will_do_and_a_white_under_its_dark_is_no_infinity(scan):
    dark, white = scan.dark.mean(axis=0), scan.white.mean(axis=0)
    white[0, :2] = dark[0, :2] - (0, 5)
    found = source(scan, dark, white[None]).read(slice(2, 4), slice(None))
    alive = scan.gain > 0
    alive[0, :2] = False
    assert_array_equal(np.isfinite(found), [alive] * 2)
    assert_allclose(
        found[:, alive], ((scan.cube[2:4] - dark)[:, alive] / (white - dark)[alive]), 1e-5
    )
    assert_allclose(
        source(scan, dark, None).read(slice(None), slice(None)), scan.cube - dark, atol=1e-3
    )


def test_a_camera_that_does_not_scan_has_a_white_for_each_pixel(scan):
    white = np.linspace(2000, 4000, 32)[:, None, None] * np.ones(scan.cube.shape)
    assert_allclose(
        source(scan, None, white).read(slice(None), slice(None)), scan.cube / white, 1e-5
    )


def test_references_without_scale_factors_are_in_the_cubes_stored_units(scan):
    cube = ldmm.Cube(scan.cube, scales=[0.01] * 12, offsets=[5] * 12)
    found, due = (
        ldmm.restore(own, dark=scan.dark, white=scan.white, method="apg").cube
        for own in (cube, scan.cube)
    )
    assert_allclose(found, due, atol=1e-4)


def test_a_line_scan_takes_tables_as_references(cli, scan):
    for name in ("cube", "dark", "white"):
        np.save(f"{name}.npy", getattr(scan, name)[:, 14].T)
    given = "--dark", "dark.npy", "--white", "white.npy", "--band-axis", 0, "--method", "apg"
    cli("restore", "cube.npy", "-o", "out.npy", *given)
    dark, white = scan.dark[:, 14].mean(axis=0), scan.white[:, 14].mean(axis=0)
    assert_allclose(np.load("out.npy").T, (scan.cube[:, 14] - dark) / (white - dark), 1e-5)


def test_unusable_references_are_refused_or_told(scan):
    with pytest.raises(ldmm.LdmmError, match="not swapped"):
        source(scan, scan.white, scan.dark)
    with pytest.raises(ldmm.LdmmError, match="28 columns and 12 bands"):
        source(scan, scan.dark[:, 1:], None)
    with pytest.warns(ldmm.LdmmWarning, match="saturated"):
        source(scan, None, scan.white.clip(max=2000))


def test_one_detectors_references_serve_each_date(cli, scan):
    due = source(scan, scan.dark, scan.white).read(slice(None), slice(None))
    given = "--dark", "dark.hdr", "--white", "white.hdr", "--method", "apg"
    cli("restore", "cube.hdr", "cube.hdr", "-o", "out.npz", *given)
    assert_allclose(ldmm.read("out.npz").data[..., 12:][due == due], due[due == due])
    frames = {"dark": scan.dark.mean(axis=0), "white": scan.white.mean(axis=0)}
    found = ldmm.restore(np.stack([scan.cube] * 2), band_axis=3, method="apg", **frames).cube
    assert_allclose(found[1][due == due], due[due == due], 1e-5)


@pytest.mark.parametrize("lines", [20, 32])  # the second is the cube's own length
@pytest.mark.parametrize("off_tile", [np.s_[:4], np.s_[6:]])
def test_lines_of_a_white_that_are_off_the_tile_are_left_out(scan, small, rng, lines, off_tile):
    reflectance = np.ones((lines, 1, 1))
    reflectance[off_tile], reflectance[4] = 0.05, 0.7  # one line is half on it
    white = scan.dark.mean(axis=0) + rng.poisson(reflectance * scan.gain)
    with pytest.warns(ldmm.LdmmWarning, match="off the tile. They are left out of the white"):
        found = source(scan, scan.dark, white).read(slice(None), slice(None))
    assert np.nanmedian(found / small) == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("bands", [1, 12])  # that have a pattern of their own
def test_a_staring_cameras_pattern_is_taken_off_pixel_by_pixel(small, rng, bands):
    offsets, gains = (rng.normal(1, spread, (32, 28, bands)) for spread in (0.3, 0.05))
    dark, white = (
        rng.normal(own + 0 * small, 1) for own in (200 * offsets, 200 * offsets + 900 * gains)
    )
    cube = SimpleNamespace(cube=200 * offsets + 900 * gains * small)
    assert np.std(source(cube, dark, white).read(slice(None), slice(None)) - small) < 0.003


def test_a_scan_as_long_as_the_cube_is_still_averaged(scan, rng):
    dark = rng.normal(100, 4, scan.cube.shape) + rng.normal(0, 0.5, (32, 1, 1))
    found = source(scan, dark, None).read(slice(None), slice(None))
    assert_allclose(found, scan.cube - dark.mean(axis=0), atol=1e-3)
