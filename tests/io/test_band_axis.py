"""Every clue to the band axis is used, and a guess is called one."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ldmm
from tests.io.examples import DATA, WAVELENGTHS, save_netcdf, seen

pytestmark = pytest.mark.filterwarnings("error::ldmm.LdmmWarning")
FIRST = DATA.transpose(2, 0, 1)


@pytest.mark.parametrize(
    "axes",
    [("red_bands", "a", "b"), ("nWavelengths", "a", "b"), ("k", "number_of_scans", "ccd_pixels")],
)
def test_by_the_dimensions_names(axes):
    assert_array_equal(seen(save_netcdf("a.nc", FIRST, axes)), DATA)


def test_by_the_dimension_of_the_wavelengths():
    square = DATA[:, :3, :3].transpose(2, 0, 1)
    lists = {
        f"{c}_wavelength": ((a,), WAVELENGTHS[:3] + n, {})
        for n, (c, a) in enumerate([("blue", "other"), ("red", "k")])
    }
    cube = ldmm.read(save_netcdf("a.nc", square, ("k", "a", "b"), lists))
    assert_array_equal(cube.data, DATA[:, :3, :3])
    assert_array_equal(cube.wavelengths, WAVELENGTHS[:3] + 1)


def test_by_an_attribute_as_in_prisma():
    with h5py.File("a.he5", "w") as file:
        for n, arm in enumerate(("Vnir", "Swir")):
            file[f"SWATHS/Data Fields/{arm.upper()}_Cube"] = DATA.transpose(0, 2, 1) + n
            file.attrs[f"List_Cw_{arm}"] = WAVELENGTHS + n
    cube = ldmm.read("a.he5", variable="SWIR_Cube")
    assert_array_equal(cube.data, DATA + 1)
    assert_array_equal(cube.wavelengths, WAVELENGTHS + 1)


def test_a_guess_is_told(pines):
    with h5py.File("a.h5", "w") as file:
        file["cube"] = DATA
    with pytest.warns(ldmm.LdmmWarning, match="guessed"):
        ldmm.read("a.h5")
    cube = pines[:60, :70, ::4]
    np.save("usual.npy", cube)
    np.save("first.npy", cube.transpose(2, 0, 1))
    assert ldmm.read("usual.npy").data.shape == cube.shape
    with pytest.warns(ldmm.LdmmWarning, match="suggest --band-axis 0"):
        ldmm.read("first.npy")
