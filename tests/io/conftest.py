"""A cube with every kind of metadata."""

import pytest
import rasterio

import ldmm
from tests.io.examples import DATA, TRANSFORM, WAVELENGTHS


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
