"""GeoTIFF, checked with GDAL."""

import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal

import ldmm
from tests.io.examples import DATA, TRANSFORM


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
