"""Missing and packed values under the CF conventions, checked with netCDF4."""

import warnings

import h5py
import netCDF4
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
from numpy.testing import assert_array_equal

import ldmm
from tests.io.examples import DATA, GAPS, WAVELENGTHS, gappy, save_netcdf, seen

SHORT = np.int16
MARKINGS = {
    "default fill": (gappy(-32767).astype("i2"), {}),
    "default float fill": (gappy(9.969209968386869e36).astype("f4"), {}),
    "both": (gappy(-5 - DATA % 2).astype("i2"), {"_FillValue": -5, "missing_value": SHORT(-6)}),
    "NaN and a value": (
        gappy(-6).astype("f4"),
        {"_FillValue": np.nan, "missing_value": np.float32(-6)},
    ),
    "list": (gappy(-5 - DATA % 2).astype("i2"), {"missing_value": SHORT([-5, -6])}),
    "range": (
        gappy(99 - DATA % 2 * 100).astype("i2"),
        {"valid_range": SHORT([0, 60]), "scale_factor": 0.1},
    ),
    "minimum": (gappy(-1).astype("i2"), {"valid_min": SHORT(0)}),
}


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("marking", MARKINGS)
def test_what_netcdf_masks_is_missing(marking, format):
    stored, attributes = MARKINGS[marking]
    with netCDF4.Dataset(save_netcdf("a.nc", stored, format=format, **attributes)) as file:
        assert_array_equal(file["cube"][...].mask, GAPS)
    assert_array_equal(seen("a.nc"), gappy())


def test_a_range_in_physical_units():
    save_netcdf("a.nc", gappy(99).astype("i2"), scale_factor=0.01, valid_range=[0.0, 0.6])
    assert_array_equal(seen("a.nc"), gappy())


def test_bytes_have_no_default_fill():
    assert seen(save_netcdf("a.nc", gappy(255).astype("u1"))).max() == 255


@pytest.mark.parametrize("output", ["b.nc", "b.h5", "b.tif"])
def test_unsigned(output):
    stored = np.where(GAPS, 65535, 1000 * DATA.astype(int)).astype("u2").view("i2")
    save_netcdf("a.nc", stored, _FillValue=-1, _Unsigned="true", valid_range=SHORT([0, -2]))
    ldmm.write(output, ldmm.read("a.nc"))
    assert_array_equal([seen("a.nc"), seen(output)], [1000 * gappy()] * 2)


def test_filled_values_stay_in_the_valid_range():
    cube = ldmm.read(save_netcdf("a.nc", DATA, valid_range=SHORT([0, 59])))
    with pytest.warns(ldmm.LdmmWarning, match="clipped"):
        ldmm.write("b.nc", DATA - 1.0, like=cube)
    assert_array_equal(seen("b.nc"), (DATA - 1).clip(0))
    with pytest.warns(ldmm.LdmmWarning, match="dropped"):
        ldmm.write("c.nc", DATA * 10.0, like=cube)
    assert_array_equal(seen("c.nc"), DATA * 10)


def test_packing_is_whole_or_absent():
    ldmm.write("a.nc", ldmm.Cube(DATA, scales=[1, 2, 3, 4, 5], offsets=[9] * 5))
    assert_array_equal(xr.load_dataset("a.nc")["data"].transpose("y", "x", ...), DATA)
    assert_array_equal(ldmm.read("a.nc").offsets, [9] * 5)


def test_packed_wavelengths():
    packed = ("band",), SHORT(4 * WAVELENGTHS), {"scale_factor": 0.25}
    cube = ldmm.read(save_netcdf("a.nc", beside={"wavelength": packed}))
    ldmm.write("b.h5", cube)
    assert_array_equal([cube.wavelengths, ldmm.read("b.h5").wavelengths], [WAVELENGTHS] * 2)


def test_gdal_masks_our_nan():
    ldmm.write("a.nc", gappy())
    with warnings.catch_warnings(action="ignore"), rasterio.open("netcdf:a.nc:data") as file:
        assert file.read(masked=True).mask.sum() == GAPS.sum()
    assert ldmm.read("a.nc").nodata is None


@pytest.mark.parametrize("name", ["a.hdr", "a.tif", "a.npz"])
def test_a_range_clips_nothing_where_no_reader_applies_it(name):
    ldmm.write(name, ldmm.Cube(DATA, metadata={"valid_max": 58}))
    assert_array_equal(seen(name), DATA)


def test_our_own_files_open_whole_under_an_inherited_range():
    ldmm.write("a.h5", ldmm.Cube(DATA, metadata={"valid_max": 58}))
    with h5py.File("a.h5", "a") as file:  # as the first release left it, after an overshoot
        file["data"][...] = DATA
    assert_array_equal(seen("a.h5"), DATA)
    with h5py.File("a.h5", "a") as file:  # but a range that someone has set since is obeyed
        file["data"].attrs["valid_max"] = 50
    assert_array_equal(seen("a.h5"), np.where(DATA > 50, np.nan, DATA))


def edited(edit, cube):
    ldmm.write("ours.nc", cube)
    edit(xr.load_dataset("ours.nc")).to_netcdf("edited.nc")
    return ldmm.read("edited.nc")


def test_our_file_after_xarray_unpacked_it():
    ours = ldmm.Cube(gappy(-9).astype("i2"), nodata=-9, scales=[0.5] * 5, offsets=[2] * 5)
    cube = edited(lambda own: own.assign(data=own["data"].where(own["data"] > 0)), ours)
    assert (cube.scales, cube.offsets, cube.nodata) == (None, None, None)
    assert_array_equal(cube.data, 2 + gappy() / 2)


def test_our_file_after_xarray_gave_it_another_fill():
    def edit(dataset):
        dataset["data"].encoding["_FillValue"] = -77
        return dataset

    cube = edited(edit, ldmm.Cube(gappy(-9).astype("i2"), nodata=-9))
    assert cube.nodata == -77
    assert_array_equal(cube.observed, ~GAPS)


def test_our_file_after_xarray_dropped_bands():
    with pytest.warns(ldmm.LdmmWarning, match="band_names are dropped"):
        cube = edited(lambda own: own.isel(band=[0, 2]), ldmm.Cube(DATA, band_names=list("abcde")))
    assert_array_equal(cube.data, DATA[..., [0, 2]])


def test_our_file_after_arithmetic_on_all_its_arrays():
    with pytest.warns(ldmm.LdmmWarning, match="changed ldmm_metadata"):
        assert_array_equal(edited(lambda own: own / 2, ldmm.Cube(DATA)).data, DATA / 2)


def test_a_packed_range_spares_unpacked_values():
    save_netcdf("a.nc", DATA + 1, _FillValue=-1, scale_factor=0.03, valid_range=SHORT([1, 9000]))
    array = xr.load_dataset("a.nc")["cube"].where(~GAPS)
    array.to_netcdf("b.nc")
    with pytest.warns(ldmm.LdmmWarning, match="fits only packed values"):
        assert_array_equal(ldmm.read("b.nc").observed, ~GAPS)
    with pytest.warns(ldmm.LdmmWarning, match="fits only packed values"):
        result = ldmm.restore(array, method="apg")
    assert_array_equal(result.filled, GAPS)
    assert "valid_range" not in result.to_xarray()["cube"].attrs


def test_a_range_of_whole_numbers_still_holds_for_fractions():
    save_netcdf("a.nc", gappy(-60) / 60, valid_range=[0, 1])
    assert_array_equal(ldmm.read("a.nc").observed, ~GAPS)


def test_a_byte_is_unsigned_if_its_range_says_so():
    stored = (4 * DATA).astype("u1")
    save_netcdf("a.nc", stored.view("i1"), valid_range=SHORT([0, 255]))
    ldmm.write("b.nc", ldmm.read("a.nc"))
    assert_array_equal([seen("a.nc"), seen("b.nc")], [stored] * 2)


@pytest.mark.parametrize("stored", [gappy(-32767).astype("i2"), gappy().astype("f4")])
@pytest.mark.parametrize("dtype", [None, "f8"])
def test_xarray_sees_the_gaps_of_a_file_that_declared_no_fill(stored, dtype):
    ldmm.write("b.nc", ldmm.read(save_netcdf("a.nc", stored)), dtype=dtype)
    assert_array_equal(xr.load_dataset("b.nc")["cube"], gappy())


def test_another_formats_tags_pack_nothing():
    ldmm.write("a.nc", ldmm.Cube(DATA, scales=[2] * 5, metadata={"add_offset": "7.0"}))
    assert_array_equal(xr.load_dataset("a.nc")["data"].transpose("y", "x", ...), 2 * DATA)
    assert ldmm.read("a.nc").offsets is None
