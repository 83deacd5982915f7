"""An output replaces what belongs to it, all of that, and nothing else."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from numpy.testing import assert_array_equal

import ldmm
from ldmm.io import locks
from tests.io.examples import DATA, TRANSFORM, gappy, seen


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def test_a_header_spares_a_strangers_file():
    Path("a.dat").write_bytes(bytes(DATA.nbytes + 1))
    ldmm.write("a.hdr", DATA)
    ldmm.write("a.hdr", DATA + 1)
    assert Path("a.dat").read_bytes() == bytes(DATA.nbytes + 1)
    assert_array_equal(seen("a.hdr"), DATA + 1)


@pytest.mark.parametrize("stranger", ["a.img", "a"])
def test_a_header_is_refused_where_its_data_file_is_taken(stranger):
    Path(stranger).write_text("notes")
    with pytest.raises(ldmm.LdmmError, match="no header shows it"):
        ldmm.write("a.hdr", DATA)
    assert contents() == {stranger: b"notes"}


def test_two_cubes_of_one_stem_both_survive():
    ldmm.write("a.raw", DATA)
    ldmm.write("a.dat", DATA + 1)
    ldmm.write("a.hdr", DATA + 2)
    assert sorted(contents()) == ["a.dat", "a.dat.hdr", "a.hdr", "a.raw"]
    assert_array_equal(
        [seen("a.raw"), seen("a.hdr"), seen("a.dat")], [DATA + 2, DATA + 2, DATA + 1]
    )


@pytest.mark.parametrize("name", ["a.tif", "a.img", "a.nc"])
def test_stale_sidecars_go(name):
    ldmm.write(name, DATA)
    before = contents()
    for ending in ("msk", "ovr", "aux.xml"):
        Path(f"{name}.{ending}").write_text("of the old picture")
    ldmm.write(name, DATA)
    assert contents().keys() == before.keys()


def test_a_sidecar_that_gdal_needs_arrives():
    crs = rasterio.CRS.from_proj4("+proj=eqearth +datum=WGS84")  # GeoTIFF has no key for it
    ldmm.write("a.tif", ldmm.Cube(DATA, crs=crs.to_wkt(), transform=TRANSFORM))
    assert "Equal Earth" in ldmm.read("a.tif").crs


def test_an_input_is_never_a_stale_sidecar(cli):
    np.save("in.npy", gappy())
    ldmm.write("out.tif.msk", np.ones(DATA.shape, "u1"), format="geotiff")
    assert "stale" in cli("restore", "in.npy", "-o", "out.tif", "--mask", "out.tif.msk", code=1).err


def test_a_second_run_to_one_output_is_refused(cli):
    np.save("in.npy", gappy())
    command = "restore", "in.npy", "-o", "out.hdr", "--method", "apg"
    with locks.locked([Path("out.img")]):
        assert "Another run is writing" in cli(*command, code=1).err
        with pytest.raises(ldmm.LdmmError, match="Another run"):
            ldmm.write("out.img", DATA)
    Path(".out.img.ldmm-lock").touch()  # as a killed run leaves it
    cli(*command)
    assert sorted(contents()) == ["in.npy", "out.hdr", "out.img"]


def test_a_no_data_value_set_later_counts():
    cube = ldmm.Cube(gappy(-1).astype("i2"))
    cube.nodata = -1
    ldmm.write("a.tif", cube)
    assert_array_equal(seen("a.tif"), gappy())


def test_like_keeps_what_bad_bands_held():
    like = ldmm.Cube(DATA, good_bands=[1, 0, 1, 1, 1])
    ldmm.write("a.hdr", np.where(like.observed, DATA + 1, np.nan), like=like)
    cube = ldmm.read("a.hdr")
    assert_array_equal(cube.good_bands, like.good_bands)
    assert_array_equal(cube.data, DATA + like.good_bands)
