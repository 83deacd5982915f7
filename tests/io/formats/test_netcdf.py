"""NetCDF, checked with xarray."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import ldmm
from tests.io.examples import DATA, WAVELENGTHS


def test_xarray_reads_our_netcdf(rich):
    ldmm.write("a.nc", rich)
    with xr.open_dataset("a.nc", engine="netcdf4") as file:
        band = file["data"].sel(wavelength=600)
        assert_array_equal(band, np.where(DATA == 7, np.nan, DATA * 0.5 + 2)[..., 2])


@pytest.mark.parametrize(
    "dims", [("lat", "lon", "band"), ("band", "lat", "lon"), ("lat", "band", "lon")]
)
def test_netcdf_from_xarray_keeps_its_layout(dims):
    values = xr.DataArray(np.where(DATA == 7, np.nan, DATA / 100), dims=("lat", "lon", "band"))
    coords = {
        "lat": ("lat", [1.0, 2, 3], {"units": "degrees_north"}),
        "wavelength": ("band", WAVELENGTHS),
    }
    original = xr.Dataset({"rfl": values.transpose(*dims)}, coords, {"title": "Mine"})
    packing = {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -99}
    original.to_netcdf("a.nc", engine="netcdf4", encoding={"rfl": packing})
    cube = ldmm.read("a.nc")
    assert_array_equal(cube.data, np.where(DATA == 7, -99, DATA))
    assert_array_equal(cube.observed, DATA != 7)
    ldmm.write("b.nc", cube)
    with xr.open_dataset("b.nc", engine="netcdf4") as copy:
        xr.testing.assert_allclose(copy["rfl"], original["rfl"])
        assert (copy.attrs["title"], copy["lat"].attrs["units"]) == ("Mine", "degrees_north")
