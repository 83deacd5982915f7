"""An HDF5 or NetCDF output is its input, with only the cube replaced."""

from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import ldmm
from tests.io.examples import DATA, GAPS, WAVELENGTHS, gappy, save_netcdf, seen


@pytest.fixture
def swath():
    beside = {
        "sensor/wavelengths": (("bands",), WAVELENGTHS, {"units": "nm"}),
        "sensor/good_wavelengths": (("bands",), np.ones(5, "u1"), {}),
        "location/lat": (("line", "sample"), DATA[..., 0] / 7, {}),
    }
    stored = gappy(-9).astype("i2").transpose(0, 2, 1)
    options = {"_FillValue": -9, "valid_max": np.int16(99), "zlib": True, "long_name": "radiance"}
    with netCDF4.Dataset(
        save_netcdf("a.nc", stored, ("line", "bands", "sample"), beside, **options), "a"
    ) as file:
        file.createVariable("pilots", str, ("line",))[:] = np.array(["a", "b", "c"], object)
        file["location"].title = "places"
    return ldmm.read("a.nc")


@pytest.mark.parametrize("dtype", [None, "f4"])
def test_all_else_is_as_it_was(swath, dtype):
    ldmm.write("b.nc", DATA, like=swath, dtype=dtype)
    with (
        xr.open_datatree("a.nc", engine="netcdf4") as before,
        xr.open_datatree("b.nc", engine="netcdf4") as after,
    ):
        before, after = before.load(), after.load()
    before["cube"] = before["cube"].copy(data=DATA.transpose(0, 2, 1))
    xr.testing.assert_identical(after, before)
    assert (after["cube"].encoding["zlib"], after["cube"].encoding["dtype"]) == (
        True,
        dtype or "i2",
    )


def test_edits_reach_the_copy(swath):
    swath.metadata["long_name"], swath.good_bands[1] = "edited", False
    ldmm.write("b.nc", swath)
    with netCDF4.Dataset("b.nc") as file:
        assert (file["cube"].long_name, file["sensor/good_wavelengths"][1]) == ("edited", 0)
        assert file["location"].title == "places"


@pytest.mark.parametrize("change", ["wavelengths", "shape", "file"])
def test_what_cannot_be_a_copy_is_rebuilt_with_a_notice(swath, change):
    swath.wavelengths = WAVELENGTHS + (change == "wavelengths")
    data = DATA[: 2 if change == "shape" else 3]
    if change == "file":
        Path("a.nc").unlink()
    with pytest.warns(ldmm.LdmmWarning) as told:
        ldmm.write("b.nc", data, like=swath)
    assert "built anew" in str(told[0].message)
    assert_array_equal(seen("b.nc"), data)
    assert_array_equal(ldmm.read("b.nc").wavelengths, swath.wavelengths)


def test_an_external_cube_is_not_written_through():
    Path("voxels").write_bytes(DATA.tobytes())
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("cube", DATA.shape, DATA.dtype, external=[("voxels", 0, DATA.nbytes)])
    ldmm.write("b.h5", DATA + 1, like=ldmm.read("a.h5", band_axis=2))
    assert Path("voxels").read_bytes() == DATA.tobytes()
    assert_array_equal(seen("b.h5", band_axis=2), DATA + 1)


def test_gaps_that_stay_get_a_marker():
    cube = ldmm.read(save_netcdf("a.nc", DATA.astype("i1")))
    ldmm.write("b.nc", gappy(), like=cube)
    with netCDF4.Dataset("b.nc") as file:
        assert_array_equal(file["cube"][...].mask, GAPS)


def test_hyperspys_axes():
    with h5py.File("a.hspy", "w") as file:
        signal = file.create_group("Experiments/a")
        signal["data"] = DATA.transpose(2, 0, 1)
        for n in range(3):
            signal.create_group(f"axis-{n}").attrs.update(
                navigate=n == 0, offset=9.0, scale=0.5, units="eV"
            )
    cube = ldmm.read("a.hspy")
    assert (cube.wavelengths.tolist(), cube.wavelength_units) == ([9, 9.5, 10, 10.5, 11], "eV")
    ldmm.write("b.hspy", DATA + 1, like=cube)
    ldmm.write("new.hspy", ldmm.Cube(DATA, wavelengths=WAVELENGTHS))
    with h5py.File("b.hspy") as file:
        assert_array_equal(file["Experiments/a/data"], DATA.transpose(2, 0, 1) + 1)
        assert list(file["Experiments/a"]) == ["axis-0", "axis-1", "axis-2", "data"]
    assert_array_equal(ldmm.read("new.hspy").wavelengths, WAVELENGTHS)
