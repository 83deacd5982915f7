"""TIFF stacks, checked with tifffile."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

import ldmm
from tests.io.examples import DATA, TRANSFORM, save_raster, seen

PAGES = DATA.astype("u2").transpose(2, 0, 1)
KINDS = {
    "imagej": {"imagej": True, "metadata": {"axes": "ZYX", "unit": "um"}},
    "ome": {"ome": True, "metadata": {"axes": "CYX", "PhysicalSizeX": 2.5}},
    "pages": {"metadata": None},
    "compressed": {"metadata": None, "compression": "zlib"},
    "big-endian": {"metadata": None, "byteorder": ">"},
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_stack_is_read_and_written_as_one(kind):
    tifffile.imwrite("a.tif", PAGES, photometric="minisblack", resolution=(4, 4), **KINDS[kind])
    cube = ldmm.read("a.tif")
    assert_array_equal(cube.data, DATA)
    ldmm.write("b.tif", DATA + 1, like=cube)
    with tifffile.TiffFile("a.tif") as before, tifffile.TiffFile("b.tif") as after:
        assert_array_equal(after.asarray(), PAGES + 1)
        assert (after.imagej_metadata, after.ome_metadata) == (
            before.imagej_metadata,
            before.ome_metadata,
        )
        assert after.pages[0].resolution == (4, 4)
    assert_array_equal(seen("b.tif"), DATA + 1)


def test_a_geotiff_is_read_without_tifffiles_complaints(caplog):
    tags = [(42113, "s", 0, "-3.4e+38", True)]  # a common no-data value, which tifffile rejects
    stored = DATA.astype("f4")
    tifffile.imwrite(
        "a.tif", stored, photometric="minisblack", planarconfig="contig", extratags=tags
    )
    assert_array_equal(ldmm.read("a.tif").data, stored)
    assert not [record for record in caplog.records if record.name == "tifffile"]


def test_pages_that_were_appended_one_by_one():
    for page in PAGES:
        tifffile.imwrite("a.tif", page, append=True)
    assert_array_equal(seen("a.tif"), DATA)


@pytest.mark.parametrize("axis", [0, 2])
def test_a_bare_arrays_axis_is_guessed_from_its_values(pines, axis):
    cube = pines[:40, :50, 10:190:3]
    tifffile.imwrite("a.tif", np.moveaxis(cube, 2, axis))
    with pytest.warns(ldmm.LdmmWarning, match=f"guessed to be axis {axis}"):
        read = ldmm.read("a.tif")
    assert_array_equal(read.data, cube)
    ldmm.write("b.tif", read)
    assert_array_equal(tifffile.imread("b.tif"), tifffile.imread("a.tif"))


def test_a_time_series_is_a_stack_of_dates():
    stack = np.stack([PAGES, PAGES + 100])
    tifffile.imwrite("a.tif", stack, imagej=True, metadata={"axes": "TCYX"})
    assert_array_equal((cube := ldmm.read("a.tif")).data, np.dstack([DATA, DATA + 100]))
    ldmm.write("b.tif", cube)
    with tifffile.TiffFile("b.tif") as file:
        assert file.series[0].axes == "TCYX"
        assert_array_equal(file.asarray(), stack)


def test_five_axes_are_refused():
    tifffile.imwrite("a.tif", np.array([[PAGES] * 2] * 2), imagej=True, metadata={"axes": "TZCYX"})
    with pytest.raises(ldmm.LdmmError, match="2 × 2 × 5 × 3 × 4"):
        ldmm.read("a.tif")


def test_ome_pages_in_any_order_are_written_in_order():
    order = [3, 0, 4, 1, 2]
    planes = "".join(
        f'<TiffData FirstC="{c}" IFD="{n}" PlaneCount="1"/>' for n, c in enumerate(order)
    )
    xml = (
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Image ID="Image:0" '
        'Name="µ"><Pixels ID="Pixels:0" '
        'DimensionOrder="XYZTC" Type="uint16" SizeX="4" SizeY="3" SizeC="5" '
        f'SizeZ="1" SizeT="1">{planes}</Pixels></Image></OME>'
    )
    options = {"metadata": None, "ome": False, "photometric": "minisblack"}
    tifffile.imwrite("a.tif", PAGES[order], description=xml.encode(), **options)
    ldmm.write("b.tif", ldmm.read("a.tif"))
    with tifffile.TiffFile("b.tif") as file:
        assert_array_equal(file.asarray(), PAGES)
        assert 'Name="µ"' in file.ome_metadata


@pytest.mark.parametrize("codec", ["lzw", "zstd", "packbits"])
def test_codecs_that_tifffile_lacks(codec):
    for band in range(5):
        save_raster("a.tif", DATA[..., [band]], compress=codec, append_subdataset=bool(band))
    assert_array_equal(seen("a.tif"), DATA)


def test_a_stack_behind_its_thumbnail():
    with tifffile.TiffWriter("a.tif") as file:
        file.write(np.zeros((2, 2, 3), "u1"), photometric="rgb")
        file.write(PAGES, photometric="minisblack", metadata={"axes": "CYX"})
    assert_array_equal(seen("a.tif"), DATA)


def test_an_imagej_unit_that_is_not_ascii():
    tifffile.imwrite("a.tif", PAGES, imagej=True, metadata={"axes": "CYX", "unit": "#m"})
    Path("a.tif").write_bytes(Path("a.tif").read_bytes().replace(b"=#m", b"=\xb5m"))
    ldmm.write("b.tif", ldmm.read("a.tif"))
    with tifffile.TiffFile("b.tif") as file:
        assert file.imagej_metadata["unit"] == "\\u00B5m"


def test_pages_on_the_map_stay_there():
    for band in range(5):
        save_raster("a.tif", DATA[..., [band]], APPEND_SUBDATASET=band > 0)
    ldmm.write("b.tif", ldmm.read("a.tif"))
    assert_array_equal(seen("b.tif"), DATA)
    assert ldmm.read("b.tif").transform == TRANSFORM
