"""Line scans, tables and stacks of dates keep their shape through every format."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import ldmm
from ldmm.axes import Axes
from ldmm.io import raw
from tests.io.examples import DATA, TRANSFORM, WAVELENGTHS, save_netcdf, save_raster, seen

SCAN, STACK = DATA.reshape(12, 5), np.stack([DATA, DATA + 100]).transpose(0, 3, 1, 2)
OUTPUTS = ["b.npy", "b.npz", "b.mat", "b73.mat", "b.h5", "b.nc", "b.hspy", "b.fits"]


@given(st.permutations(range(5)), st.integers(2, 4))
def test_windows_of_a_raw_array_in_any_order(order, used):
    """Rows and bands are used first, then columns, then dates."""
    places = [order.index(n) if n < used else None for n in (0, 2, 1, 3)]
    axes = Axes(tuple((3, 5, 4, 2)[n] if n < used else 1 for n in order), *places)
    cube = np.arange(np.prod(axes.shape), dtype="i2").reshape(axes.cube_shape)
    with (path := Path("raw")).open("wb") as file:
        raw.write(file, [(slice(0, 2), cube[:2]), (slice(2, 3), cube[2:])], axes)
    assert_array_equal(np.fromfile(path, "i2").reshape(axes.shape), axes.unfold(cube))
    stored = raw.RawArray(path, 0, axes.shape, cube.dtype)[axes.index(slice(1, 3), slice(0, 1))]
    assert_array_equal(axes.fold(stored), cube[1:3, :1])


@pytest.mark.parametrize("output", OUTPUTS)
@pytest.mark.parametrize(("stored", "axis"), [(SCAN, 1), (SCAN.T, 0), (STACK, 1)])
def test_an_output_has_its_inputs_shape(output, stored, axis):
    np.savez("a.npz", counts=stored, wavelengths=WAVELENGTHS)
    cube = ldmm.read("a.npz", band_axis=axis)
    assert_array_equal(
        cube.data, SCAN[:, None] if stored.ndim == 2 else np.dstack([DATA, DATA + 100])
    )
    ldmm.write(output, cube.data, like=cube, format="mat73" if "73" in output else None)
    if output == "b.npy":
        assert_array_equal(np.load(output), stored)
        return
    again = ldmm.read(output)
    assert_array_equal(again.data, cube.data)
    assert_array_equal(again.wavelengths, cube.wavelengths)
    assert output == "b.hspy" or again._origin.axes.shape == stored.shape


def test_two_unnamed_axes_are_an_image_and_a_notice():
    np.save("a.npy", SCAN)
    with pytest.warns(ldmm.LdmmWarning, match="image of one band.*--band-axis"):
        assert_array_equal(ldmm.read("a.npy").data, SCAN[..., None])


def test_four_unnamed_axes_are_refused():
    np.save("a.npy", STACK)
    with pytest.raises(ldmm.LdmmError, match="stack of dates, pass --band-axis"):
        ldmm.read("a.npy")


@pytest.mark.parametrize("uneven", [False, True])
def test_a_hyperspy_line_scan_under_any_ending(uneven):
    with h5py.File("a.hdf5", "w") as file:
        file["Experiments/a/data"] = SCAN
        file.create_group("Experiments/a/axis-0").attrs["navigate"] = True
        axis = file.create_group("Experiments/a/axis-1")
        axis.attrs.update(
            {"navigate": False, "units": "eV"} | ({} if uneven else {"scale": 2.0, "offset": 1.0})
        )
        axis.update({"axis": WAVELENGTHS} if uneven else {})
    cube = ldmm.read("a.hdf5")
    assert (cube.data.shape, cube.wavelength_units) == ((12, 1, 5), "eV")
    assert_array_equal(cube.wavelengths, WAVELENGTHS if uneven else [1, 3, 5, 7, 9])


@pytest.mark.parametrize("order", ["time band y x", "y x time band", "band y date x"])
@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_named_dates_in_any_order(order, name):
    dims = ["date" if "date" in order else "time", "band", "y", "x"]
    dataset = xr.DataArray(STACK, dims=dims).transpose(*order.split()).to_dataset(name="cube")
    dataset.to_netcdf(name) if name == "a.nc" else dataset.to_zarr(name, consolidated=False)
    assert_array_equal((cube := ldmm.read(name)).data, np.dstack([DATA, DATA + 100]))
    ldmm.write("b.nc", cube)
    xr.testing.assert_equal(xr.load_dataset("b.nc")["cube"], dataset["cube"])


def test_a_list_of_files_is_a_stack():
    paths = [save_raster("may.tif", nodata=3), save_raster("june.tif", DATA + 100, nodata=104)]
    cube = ldmm.read(paths)
    assert (cube.band_names[5], cube.transform) == ("june: 1", TRANSFORM)
    ldmm.write("b.nc", cube)
    stack = xr.load_dataset("b.nc")["data"]
    assert stack.dims == ("time", "band", "y", "x")
    assert_array_equal(stack, np.where(np.isin(STACK, (3, 104)), np.nan, STACK))
    with pytest.warns(ldmm.LdmmWarning, match="axis of dates"):
        ldmm.write("b.tif", cube)
    with pytest.raises(ldmm.LdmmError, match=r"july\.tif .* not on the grid"):
        ldmm.read([*paths, save_raster("july.tif", DATA[:2])])


def test_masks_by_date_and_by_spectrum():
    clear = STACK[:, 0] % 2 == 0
    save_netcdf("a.nc", STACK, ("time", "band", "y", "x"))
    save_netcdf("clear.nc", clear.astype("u1"), ("time", "y", "x"))
    assert_array_equal(
        ldmm.read("a.nc", mask="clear.nc").observed, clear.repeat(5, 0).transpose(1, 2, 0)
    )
    np.save("clear.npy", clear)
    assert_array_equal(seen("a.nc", mask="clear.npy"), seen("a.nc", mask="clear.nc"))
    np.save("a.npy", SCAN.T)
    np.save("known.npy", SCAN.T % 2)
    assert_array_equal(
        seen("a.npy", band_axis=0, mask="known.npy")[:, 0], np.where(SCAN % 2, SCAN, np.nan)
    )
