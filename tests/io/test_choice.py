"""Which array is the cube."""

import h5py
import numpy as np
import pytest
import scipy.io
import xarray as xr
from numpy.testing import assert_array_equal

import ldmm
from tests.io.examples import DATA, WAVELENGTHS, save_netcdf, seen

PLANES = DATA.transpose(2, 0, 1)


@pytest.mark.parametrize("axes", ["time band y x", "band time z y x", "y x band z"])
def test_axes_of_length_one_are_dropped_and_come_back(axes):
    array = xr.DataArray(DATA, dims=("y", "x", "band"))
    array = array.expand_dims([n for n in axes.split() if n not in array.dims]).transpose(
        *axes.split()
    )
    save_netcdf("a.nc", array.values, array.dims, beside={"height": (("y", "x"), DATA[..., 0], {})})
    assert_array_equal((cube := ldmm.read("a.nc")).data, DATA)
    ldmm.write("b.nc", DATA + 1, like=cube)
    assert_array_equal(xr.load_dataset("b.nc")["cube"], array + 1)


def test_a_microscopes_five_unnamed_axes():
    np.savez("a.npz", image=PLANES[:, None, None], preview=np.zeros((9, 9, 3), "u1"))
    with pytest.warns(ldmm.LdmmWarning, match="this is larger: preview"):
        assert_array_equal(seen("a.npz"), DATA)


@pytest.mark.parametrize("larger", [np.ones((4, 4, 4, 4, 4)), np.ones((9, 9, 9), complex)])
@pytest.mark.parametrize("smaller", [DATA, DATA[..., 0], np.ones((5, 5, 3), "u1")])
def test_a_far_larger_array_is_never_passed_over(larger, smaller):
    np.savez("a.npz", larger=larger, smaller=smaller)
    with pytest.raises(ldmm.LdmmError, match=r"larger|not one cube"):
        ldmm.read("a.npz")
    assert_array_equal(seen("a.npz", variable="smaller"), np.atleast_3d(smaller))


def test_a_stack_outranks_its_cloud_mask():
    clouds = {"clouds": (("time", "y", "x"), np.zeros((2, 3, 4), "i2"), {})}
    save_netcdf("a.nc", np.stack([PLANES] * 2), ("time", "band", "y", "x"), beside=clouds)
    assert ldmm.read("a.nc").data.shape == (3, 4, 10)


def test_a_cube_in_a_struct_or_a_cell():
    cell = np.empty(2, object)
    cell[:] = "text", DATA
    scipy.io.savemat(
        "a.mat", {"scan": {"raw": {"cube": DATA}, "wl": WAVELENGTHS}, "mask": DATA[..., 0]}
    )
    scipy.io.savemat("b.mat", {"scans": cell, "mask": DATA[..., 0]})
    assert_array_equal([seen("a.mat"), seen("b.mat"), seen("a.mat", variable="cube")], [DATA] * 3)
    assert_array_equal(ldmm.read("a.mat").wavelengths, WAVELENGTHS)


def test_a_cube_in_a_cell_of_version_73():
    ldmm.write("a.mat", DATA[..., :1], format="mat73")
    with h5py.File("a.mat", "a") as file:
        del file["ldmm_metadata"]
        file["#refs#/a"] = DATA.T
        file["scans"] = np.array([[file["#refs#/a"].ref]], h5py.ref_dtype)
        file["scans"].attrs["MATLAB_class"] = np.bytes_("cell")
    assert_array_equal(seen("a.mat"), DATA)


def test_wavelengths_outrank_an_odd_name():
    beside = {"wavelength": (("pixel",), WAVELENGTHS, {"units": 1})}
    cube = ldmm.read(save_netcdf("a.nc", DATA, ("frame", "x", "pixel"), beside))
    assert (cube.data.shape, cube.wavelength_units) == (DATA.shape, "1")


@pytest.mark.parametrize("output", ["b.nc", "b.mat"])
def test_arrays_of_one_name_all_reach_a_format_without_groups(output):
    with h5py.File("a.h5", "w") as file:
        file.update({"one/cube": DATA, "one/height": DATA[..., 1], "two/height": DATA[..., 2]})
    ldmm.write(output, ldmm.read("a.h5", band_axis=2))
    found = [seen(output, variable=name)[..., 0] for name in ("height", "two_height")]
    assert_array_equal(found, PLANES[1:3])
    with pytest.warns(
        ldmm.LdmmWarning, match="cannot hold the other arrays, one/height, two/height"
    ):
        ldmm.write("b.hdr", ldmm.read("a.h5", band_axis=2))
