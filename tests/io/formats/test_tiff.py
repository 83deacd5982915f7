"""TIFF stacks, checked with tifffile."""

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


def test_four_axes_are_refused():
    tifffile.imwrite("a.tif", np.stack([PAGES] * 2), imagej=True, metadata={"axes": "TCYX"})
    with pytest.raises(ldmm.LdmmError, match="2 × 5 × 3 × 4"):
        ldmm.read("a.tif")


def test_pages_on_the_map_stay_there():
    for band in range(5):
        save_raster("a.tif", DATA[..., [band]], APPEND_SUBDATASET=band > 0)
    ldmm.write("b.tif", ldmm.read("a.tif"))
    assert_array_equal(seen("b.tif"), DATA)
    assert ldmm.read("b.tif").transform == TRANSFORM
