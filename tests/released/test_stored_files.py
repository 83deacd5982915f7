"""What an earlier release wrote opens whole."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal

import ldmm

FOLDER = Path(__file__).parent / "v1"
DATA = np.arange(60, dtype="i2").reshape(3, 4, 5)
GOOD = np.array([True, True, False, True, True])
KNOWN = GOOD & (DATA != 8)
NAMES = ["cube.hdr", "cube.tif", "cube.mat", "cube73.mat", "cube.npz", "cube.h5", "cube.nc"]


def assert_bands_and_place(cube):
    assert_array_equal(cube.wavelengths, [400.25, 500, 600, 700, 800])
    assert_array_equal(cube.fwhm, [9] * 5)
    assert (cube.wavelength_units, cube.band_names) == ("Nanometers", ["blå", "b", "c", "d", "e"])
    assert_allclose(cube.transform, (5e5, 3, 0, 4e6, 0, -3))
    assert rasterio.CRS.from_wkt(cube.crs).to_epsg() == 32611


@pytest.mark.parametrize("rewritten", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_a_cube_and_all_its_metadata(name, rewritten):
    cube = ldmm.read(FOLDER / name)
    if rewritten:
        ldmm.write(name, cube)
        cube = ldmm.read(name)
    assert_array_equal(cube.data, DATA, strict=True)
    assert_array_equal(cube.observed, KNOWN)
    assert_array_equal(cube.good_bands, GOOD)
    assert_array_equal([cube.scales, cube.offsets], [[0.5] * 5, [2] * 5])
    assert (cube.nodata, cube.metadata["pilot note"]) == (8, "windy")
    assert_bands_and_place(cube)


def test_a_bare_array():
    cube = ldmm.read(FOLDER / "cube.npy")
    assert_array_equal(cube.data, np.where(KNOWN, DATA, np.nan))


def test_the_commands_outputs():
    cube, std, filled = (ldmm.read(FOLDER / n) for n in ("restored.npz", "std.nc", "filled.tif"))
    assert_array_equal(cube.data[KNOWN], DATA[KNOWN])
    assert_array_equal(cube.observed, np.broadcast_to(GOOD, DATA.shape))
    assert_array_equal(std.observed, cube.observed)
    assert_array_equal(std.data > 0, DATA == 8)
    assert_array_equal(filled.data, DATA == 8)
    for layer in (cube, std, filled):
        assert_bands_and_place(layer)
