"""What every format promises of its outputs."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
import spectral
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.testing import assert_allclose, assert_array_equal

import ldmm
from ldmm.cube import PER_BAND
from tests.io.examples import DATA, NAMES, TRANSFORM, WAVELENGTHS, every_format, with_metadata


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


def test_spectral_python_reads_our_envi(rich):
    ldmm.write("a.hdr", rich)
    image = spectral.open_image("a.hdr")
    assert_array_equal(image.open_memmap(), DATA)
    assert image.bands.centers == list(WAVELENGTHS)
    assert image.metadata["bbl"] == [1, 1, 0, 1, 1]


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
