"""Objects that people hold go in, and xarray comes out."""

from types import SimpleNamespace

import numpy as np
import pytest
import spectral
import xarray as xr
from numpy.testing import assert_array_equal

import ldmm
from tests.io.examples import TRANSFORM, UTM


@pytest.fixture
def cube(small, known):
    return np.where(known, small, np.nan)


@pytest.fixture
def expected(cube):
    return ldmm.restore(cube, method="apg").cube


def test_a_bands_first_dataarray(small, known, cube, expected):
    coords = {"x": np.arange(28) * 30.0, "wavelength": ("k", np.arange(12.0) + 400)}
    array = xr.DataArray(cube, coords, ("y", "x", "k"), attrs={"units": "1"}).transpose("k", ...)
    assert_array_equal(ldmm.restore(array, method="apg").cube, expected.transpose(2, 0, 1))
    whole, mask = array.copy(data=small.transpose(2, 0, 1)), array.notnull()
    for observed in (mask.values, mask.transpose("x", "k", "y")):
        assert_array_equal(
            ldmm.restore(whole, observed, method="apg").cube, expected.transpose(2, 0, 1)
        )

    result = ldmm.restore(
        xr.Dataset({"refl": array, "height": array[0].drop_vars("wavelength")}, attrs={"site": "a"})
    )
    found = result.to_xarray()
    xr.testing.assert_identical(found["cube"].where(mask), array.rename("cube"))
    assert_array_equal(found["std"], result.std)
    assert (found["noise"].dims, found["std"].units, found.site) == (("k",), "1", "a")


def test_a_dataarray_that_is_still_encoded(cube, expected):
    array = xr.DataArray(
        np.nan_to_num(cube, nan=-9), dims=("y", "x", "band"), attrs={"_FillValue": -9}
    )
    assert_array_equal(ldmm.restore(array, method="apg").cube, expected)


def test_unclear_xarray_objects(cube):
    array = xr.DataArray(cube)
    with pytest.warns(ldmm.LdmmWarning, match="rename it to 'band'"):
        ldmm.restore(array, method="apg")
    with pytest.raises(ldmm.LdmmError, match=r"2 variables.*a \(32"):
        ldmm.restore(xr.Dataset({"a": array, "b": array}))


@pytest.mark.parametrize("loaded", [False, True])
def test_a_spectral_python_image(cube, expected, loaded):
    header = {"wavelengths": np.arange(12), "metadata": {"reflectance scale factor": 2}}
    ldmm.write("a.hdr", ldmm.Cube(2 * cube, nodata=-9, **header))
    image = spectral.open_image("a.hdr")
    result = ldmm.restore(image.load() if loaded else image, method="apg")
    assert_array_equal(result.cube, expected)
    assert_array_equal(result.to_xarray().wavelength, np.arange(12))


def test_a_look_alike_of_a_hyperspy_signal(cube, expected):
    axes = [
        SimpleNamespace(
            index_in_array=n, navigate=n == 0, name=name, units="nm", axis=np.arange(size)
        )
        for n, (name, size) in enumerate([("energy", 12), ("y", 32), ("x", 28)])
    ]
    signal = type("BaseSignal", (SimpleNamespace,), {"__module__": "hyperspy.signal"})(
        data=cube.transpose(2, 0, 1),
        axes_manager=SimpleNamespace(navigation_axes=axes[:1], signal_axes=axes[:0:-1]),
        metadata=SimpleNamespace(General=SimpleNamespace(title="a")),
    )
    type(signal).deepcopy = lambda own: type(own)(**vars(own))
    result = ldmm.restore(signal, method="apg")
    found, back = result.to_xarray()["cube"], result.to_hyperspy()
    assert (type(back), back.axes_manager) == (type(signal), signal.axes_manager)
    assert_array_equal(back.data, found)
    assert np.isnan(signal.data).any()
    assert_array_equal(found.transpose("y", "x", "energy"), expected)


def test_a_cubes_grid_becomes_coordinates(cube):
    found = ldmm.restore(ldmm.Cube(cube, crs=UTM.to_wkt(), transform=TRANSFORM), method="apg")
    found.to_xarray().to_netcdf("a.nc")
    assert ldmm.read("a.nc").transform == TRANSFORM
