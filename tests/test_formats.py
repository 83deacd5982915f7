"""Reading and writing every format, checked with other people's readers and writers."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
import scipy.io
import spectral
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.testing import assert_allclose, assert_array_equal

import ldmm
from ldmm.io.cube import PER_BAND
from ldmm.io.reading import open_reader

NAMES = {
    "envi": "a.hdr",
    "geotiff": "a.tif",
    "mat": "a.mat",
    "mat73": "a.mat",
    "npy": "a.npy",
    "npz": "a.npz",
    "hdf5": "a.h5",
    "netcdf": "a.nc",
}
DATA = np.arange(60, dtype="i2").reshape(3, 4, 5)
WAVELENGTHS = np.array([400.25, 500, 600, 700, 800])
TRANSFORM = (5e5, 3.0, 0.0, 4e6, 0.0, -3.0)
every_format = pytest.mark.parametrize("format", NAMES)
with_metadata = [name for name in NAMES if name != "npy"]


@pytest.fixture
def rich():
    return ldmm.Cube(
        DATA,
        wavelengths=WAVELENGTHS,
        wavelength_units="Nanometers",
        fwhm=[9] * 5,
        band_names=["blå", "b", "c", "d", "e"],
        good_bands=[1, 1, 0, 1, 1],
        nodata=7,
        scales=[0.5] * 5,
        offsets=[2] * 5,
        crs=rasterio.CRS.from_epsg(32611).to_wkt(),
        transform=TRANSFORM,
        metadata={"pilot note": "windy"},
    )


@every_format
@given(
    data=arrays.arrays(
        st.sampled_from(["u1", "i1", "<i2", ">u2", "i4", "u4", "i8", "u8", "f2", "f4", ">f8", "?"]),
        arrays.array_shapes(min_dims=3, max_dims=3, max_side=5),
    )
)
def test_round_trip(format, data):
    ldmm.write(NAMES[format], data, format=format)
    cube, finite = ldmm.read(NAMES[format]), np.isfinite(data)
    assert_array_equal(cube.observed, finite)
    assert_array_equal(cube.data[finite], data[finite])


@every_format
@pytest.mark.parametrize("dtype", ["u1", "i2", "f4"])
def test_missing_voxels_stay_missing(format, dtype):
    data = DATA.astype(dtype)
    data[0, 0, 1] = 255
    ldmm.write(NAMES[format], ldmm.Cube(data, DATA % 7 > 0), format=format)
    cube = ldmm.read(NAMES[format])
    assert_array_equal(cube.observed, DATA % 7 > 0)
    assert_array_equal(cube.data[cube.observed], data[cube.observed])


@pytest.mark.parametrize("first", with_metadata)
@pytest.mark.parametrize("second", with_metadata)
def test_metadata_survives_any_conversion(rich, first, second):
    ldmm.write(NAMES[first], rich, format=first)
    ldmm.write(f"b{NAMES[second]}", ldmm.read(NAMES[first]), format=second)
    cube = ldmm.read(f"b{NAMES[second]}")
    for name in ("data", "observed", "wavelength_units", "nodata", *PER_BAND):
        assert_array_equal(getattr(cube, name), getattr(rich, name), err_msg=name)
    assert_allclose(cube.transform, TRANSFORM)
    assert rasterio.CRS.from_wkt(cube.crs).to_epsg() == 32611
    assert cube.metadata["pilot note"] == "windy"


@every_format
def test_windows(format):
    ldmm.write(NAMES[format], DATA, format=format)
    with open_reader(NAMES[format]) as reader:
        assert_array_equal(reader.window(slice(1, 3), slice(2, 4))[0], DATA[1:3, 2:4])


def test_spectral_python_reads_our_envi(rich):
    ldmm.write("a.hdr", rich)
    image = spectral.open_image("a.hdr")
    assert_array_equal(image.open_memmap(), DATA)
    assert image.bands.centers == list(WAVELENGTHS)
    assert image.metadata["bbl"] == [1, 1, 0, 1, 1]


@pytest.mark.parametrize("name", ["a.img", "a.tif", "a.nc"])
def test_gdal_reads_our_files(rich, name):
    ldmm.write(name, rich)
    with rasterio.open("netcdf:a.nc:data" if name == "a.nc" else name) as image:
        assert_array_equal(image.read().transpose(1, 2, 0), DATA)
        assert (image.nodata, image.crs.to_epsg()) == (7, 32611)
        assert_allclose(image.transform.to_gdal(), TRANSFORM)


def test_scipy_and_numpy_read_our_files(rich):
    ldmm.write("a.mat", rich)
    ldmm.write("a.npz", rich)
    for content in (scipy.io.loadmat("a.mat"), np.load("a.npz")):
        assert_array_equal(content["data"], DATA)
        assert_array_equal(content["wavelengths"].ravel(), WAVELENGTHS)


def test_v73_has_matlabs_signature_and_axis_order():
    ldmm.write("a.mat", DATA, format="mat73")
    assert scipy.io.matlab.matfile_version("a.mat") == (2, 0)
    with h5py.File("a.mat") as file:
        assert_array_equal(file["data"][:].T, DATA)
        assert file["data"].attrs["MATLAB_class"] == b"int16"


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


def save_variables(name, **variables):
    if name.endswith(".mat"):
        scipy.io.savemat(name, variables)
    elif name.endswith(".npz"):
        np.savez(name, **variables)
    else:
        with h5py.File(name, "w") as file:
            file.update(variables)
    return name


@pytest.mark.parametrize("name", ["a.mat", "a.npz", "a.h5"])
class TestContainers:
    def test_the_only_cube_is_found_and_its_companions_are_kept(self, name):
        rgb = np.zeros((3, 4, 3), "u1")
        cube = ldmm.read(
            save_variables(name, odd=DATA, labels=DATA[..., 0], rgb=rgb, wl=WAVELENGTHS)
        )
        assert_array_equal(cube.data, DATA)
        assert_array_equal(cube.wavelengths, WAVELENGTHS)
        ldmm.write(f"b{name}", cube)
        assert_array_equal(ldmm.read(f"b{name}", variable="odd").data, DATA)
        assert_array_equal(ldmm.read(f"b{name}", variable="labels").data, DATA[..., :1])

    def test_several_cubes_are_listed(self, name):
        save_variables(name, one=DATA, two=DATA[:2])
        for variable in (None, "three"):
            with pytest.raises(
                ldmm.LdmmError, match=r"one \(3 × 4 × 5.*two \(2 × 4 × 5.*--variable"
            ):
                ldmm.read(name, variable=variable)
        assert_array_equal(ldmm.read(name, variable="two").data, DATA[:2])

    def test_bands_by_pixels_matrix(self, name):
        matrix = DATA.reshape(12, 5, order="F" if name == "a.mat" else "C").T
        assert_array_equal(ldmm.read(save_variables(name, Y=matrix, nRow=3, nCol=4)).data, DATA)

    def test_bands_first(self, name):
        save_variables(name, cube=DATA.transpose(2, 0, 1))
        assert_array_equal(ldmm.read(name, band_axis=0).data, DATA)


def test_fortran_ordered_npy():
    np.save("a.npy", np.asfortranarray(DATA))
    assert_array_equal(ldmm.read("a.npy").data, DATA)


def test_geotiff_mask_band_marks_missing_pixels():
    profile = {"transform": rasterio.Affine.from_gdal(*TRANSFORM), "dtype": "int16"}
    with rasterio.open("a.tif", "w", "GTiff", 4, 3, 5, **profile) as image:
        image.write(DATA.transpose(2, 0, 1))
        image.write_mask(DATA[..., 0] != 5)
    assert_array_equal(ldmm.read("a.tif").observed.all(axis=2), DATA[..., 0] != 5)


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "bare.npy"])
def test_pickles_are_refused(name):
    np.save("a.npy", np.array([Trap()]))
    np.savez("a.npz", cube=DATA, extra=np.array([Trap()]))
    Path("bare.npy").write_bytes(pickle.dumps(Trap()))
    with pytest.raises(ldmm.LdmmError, match="pickle"):
        ldmm.read(name)
    assert not Path("unpickled").exists()


def test_absurd_sizes_are_refused():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("cube", (10**6, 10**6, 100), "f4", chunks=(8, 8, 8))
    with Path("a.npy").open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (10**6, 10**6, 100)}
        np.lib.format.write_array_header_1_0(file, header)
    for name in ("a.h5", "a.npy"):
        with pytest.raises(ldmm.LdmmError, match="1000000 × 1000000 × 100"):
            ldmm.read(name)


@every_format
@pytest.mark.parametrize("share", [0, 0.3, 0.7])
def test_files_cut_short_get_a_plain_error(format, share):
    ldmm.write(NAMES[format], np.random.default_rng(0).random((20, 20, 20)), format=format)
    path = Path("a.img" if format == "envi" else NAMES[format])
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ldmm.LdmmError, match="copy it again"):
        ldmm.read(NAMES[format])


@pytest.mark.parametrize(
    ("dtype", "nodata", "values", "expected"),
    [
        ("u1", None, [-3, 0.4, 1.6, 300], [0, 0, 2, 255]),
        ("u1", 0, [-3, 0.4, 1.6, 300], [1, 1, 2, 255]),
        ("u2", 65535, [1e9, 65534.9, 2, 3], [65534, 65534, 2, 3]),
        ("i2", -9999, [-9999.2, -9998.9, -1e9, 1e9], [-10000, -9998, -32768, 32767]),
        ("i8", None, [1e30, -1e30, 0, 1], [2**63 - 1024, -(2**63), 0, 1]),
    ],
)
def test_integers_are_rounded_clipped_and_never_nodata(dtype, nodata, values, expected):
    like = ldmm.Cube(np.ones((1, 1, 4), dtype), nodata=nodata)
    ldmm.write("a.hdr", np.reshape(values, (1, 1, 4)), like=like)
    assert ldmm.read("a.hdr").data.ravel().tolist() == expected


@every_format
def test_a_full_disk_leaves_the_old_file_and_nothing_else(format):
    pytest.importorskip("resource")
    ldmm.write(NAMES[format], DATA, format=format)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    script = f"""
import resource, numpy, ldmm
resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
try:
    ldmm.write({NAMES[format]!r}, numpy.ones((40, 40, 40)), format={format!r})
except ldmm.LdmmError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-B", "-c", script], capture_output=True, text=True)
    assert "Existing files are unchanged" in done.stdout, done.stderr
    assert "Traceback" not in done.stderr
    assert done.returncode == 0
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_version_1_of_the_metadata_record_opens():
    record = {
        "version": 1,
        "variable": "b",
        "nodata": 7,
        "transform": TRANSFORM,
        "metadata": {"k": "v"},
    }
    np.savez(
        "a.npz", a=DATA + 1, b=DATA, ldmm_metadata=np.frombuffer(json.dumps(record).encode(), "u1")
    )
    cube = ldmm.read("a.npz")
    assert (cube.nodata, cube.transform, cube.metadata) == (7, TRANSFORM, {"k": "v"})
    assert_array_equal(cube.data, DATA)
