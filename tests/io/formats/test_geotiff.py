"""GeoTIFF, checked with GDAL."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal

import ldmm
from tests.io.examples import DATA, GAPS, TRANSFORM, save_raster, seen


@pytest.mark.parametrize("name", ["a.img", "a.tif", "a.nc"])
def test_gdal_reads_our_files(rich, name):
    ldmm.write(name, rich)
    with rasterio.open("netcdf:a.nc:data" if name == "a.nc" else name) as image:
        assert_array_equal(image.read().transpose(1, 2, 0), DATA)
        assert (image.nodata, image.crs.to_epsg()) == (7, 32611)
        assert_allclose(image.transform.to_gdal(), TRANSFORM)


def test_geotiff_mask_band_marks_missing_pixels():
    profile = {"transform": rasterio.Affine.from_gdal(*TRANSFORM), "dtype": "int16"}
    with rasterio.open("a.tif", "w", "GTiff", 4, 3, 5, **profile) as image:
        image.write(DATA.transpose(2, 0, 1))
        image.write_mask(DATA[..., 0] != 5)
    assert_array_equal(ldmm.read("a.tif").observed.all(axis=2), DATA[..., 0] != 5)


def test_alpha_marks_missing_pixels_unless_it_is_a_picture():
    clear = GAPS[..., :1]
    save_raster("a.tif", np.dstack([DATA[..., :3], 255 * ~clear]).astype("u1"))
    with pytest.warns(ldmm.LdmmWarning, match="is alpha"):
        assert_array_equal(seen("a.tif"), np.where(clear, np.nan, DATA[..., :3]))
    with pytest.warns(ldmm.LdmmWarning, match="counts as data"):
        assert_array_equal(seen(save_raster("b.tif", DATA[..., :4].astype("u1"))), DATA[..., :4])


@pytest.mark.parametrize(("given", "kept"), [("lzw", "lzw"), ("zstd", "zstd"), ("jpeg", "deflate")])
@pytest.mark.filterwarnings("ignore::ldmm.LdmmWarning")
def test_compression_and_tiling_are_kept(rng, given, kept):
    values = rng.integers(255, size=(40, 50, 3), dtype="u1")
    save_raster(
        "a.tif", values, compress=given, tiled=True, blockxsize=32, blockysize=16, nodata=255
    )
    cube = ldmm.read("a.tif")
    cube.wavelengths = np.array([1.0, 2, 3])
    ldmm.write("b.tif", values, like=cube)
    with rasterio.open("b.tif") as file:
        assert (file.profile["compress"], file.block_shapes[0], file.nodata) == (
            kept,
            (16, 32),
            255,
        )
    assert_array_equal(seen("b.tif"), values)
    assert (ldmm.read("b.tif").wavelengths.tolist(), ldmm.read("b.tif").transform) == (
        [1, 2, 3],
        TRANSFORM,
    )
    assert sorted(path.name for path in Path().iterdir()) == ["a.tif", "b.tif"]


def test_overviews_are_no_bands(rng):
    with rasterio.open(save_raster("a.tif", rng.random((40, 40, 2))), "r+") as file:
        file.build_overviews([2])
        file.write_mask(True)
    assert ldmm.read("a.tif").data.shape == (40, 40, 2)


def test_envis_header_of_a_tiff():
    sizes = "lines = 3\nsamples = 4\nbands = 5"
    Path("a.hdr").write_text(f"ENVI\nfile type = TIFF\n{sizes}\nwavelength = {{1,2,3,4,5}}\n")
    assert ldmm.read(save_raster("a.tif")).wavelengths.tolist() == [1, 2, 3, 4, 5]
    ldmm.write("a.tif", DATA)
    assert ldmm.read("a.tif").wavelengths is None
