"""Astropy's objects, and `like` with anything that `restore` takes."""

import numpy as np
import pytest
import xarray as xr
from astropy import units
from astropy.io import fits
from astropy.nddata import CCDData, InverseVariance, NDData, StdDevUncertainty
from astropy.utils.masked import Masked
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

import ldmm
from ldmm.io import objects
from tests.io.examples import DATA, GAPS, TRANSFORM, UTM, gappy, seen

CARDS = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 53.0, "BUNIT": "Jy"}
CARDS |= {"CTYPE3": "WAVE", "CUNIT3": "m", "CRPIX3": 1.0, "CRVAL3": 4e-7, "CDELT3": 1e-8}
WILD = gappy(999.0)


def planes(cube):
    return cube.transpose(2, 0, 1)


@pytest.mark.parametrize(
    ("given", "arrange"),
    [
        (Masked(WILD, GAPS), np.asarray),
        (Masked(WILD * units.Jy, GAPS), np.asarray),
        (gappy() * units.Jy, np.asarray),
        (NDData(WILD, mask=GAPS, unit="Jy"), np.asarray),
        (CCDData(planes(WILD), mask=planes(GAPS), unit="Jy", wcs=WCS(CARDS)), planes),
        (fits.ImageHDU(planes(gappy()).astype(">f4"), fits.Header(CARDS)), planes),
    ],
)
def test_it_goes_in_with_its_mask_and_unit_and_lends_them(given, arrange):
    result = ldmm.restore(given, method="apg")
    assert_array_equal(result.filled, arrange(GAPS))
    has_unit = not isinstance(given, Masked) or hasattr(given, "unit")
    assert result.to_xarray()["cube"].attrs.get("units") == ("Jy" if has_unit else None)
    ldmm.write("a.fits", result.cube, like=given)
    assert_allclose(
        planes(seen("a.fits")), result.cube if arrange is planes else planes(result.cube)
    )
    assert fits.getheader("a.fits").get("BUNIT") == ("Jy" if has_unit else None)
    if arrange is planes:
        assert_allclose(WCS("a.fits", fix=False).wcs.crval, [53, 0, 4e-7])
        assert_allclose(ldmm.read("a.fits").wavelengths, 4e-7 + 1e-8 * np.arange(5))


def test_a_mask_counts_wherever_an_array_is_taken():
    ldmm.write("a.npy", Masked(WILD, GAPS))
    assert_array_equal(seen("a.npy"), gappy())
    assert_array_equal(ldmm.Cube(NDData(WILD, mask=GAPS)).observed, ~GAPS)


@pytest.mark.parametrize(
    "uncertainty",
    [StdDevUncertainty(np.full(DATA.shape, 2000), unit="mJy"), InverseVariance(0 * DATA + 0.25)],
)
def test_the_uncertainty_is_the_noise(uncertainty):
    _, variance = objects.unwrap(NDData(DATA, uncertainty, unit="Jy"))[0].variance
    assert_allclose(variance.read(slice(None), slice(None)), 4)


def test_noise_comes_into_the_cubes_unit(small, known):
    given = NDData(small, mask=~known, unit="Jy")
    found, due = (ldmm.restore(given, noise=own, fast=True) for own in (20 * units.mJy, 0.02))
    assert_array_equal(found.cube, due.cube)
    with pytest.raises(ldmm.LdmmError, match="noise is in m, and the cube in Jy"):
        ldmm.restore(given, noise=1 * units.m)


def test_like_takes_a_data_array_in_its_own_order():
    cube = ldmm.Cube(
        gappy(), wavelengths=range(5), wavelength_units="nm", crs=UTM.to_wkt(), transform=TRANSFORM
    )
    array = ldmm.restore(cube, method="apg").to_xarray()["cube"].transpose("band", ...)
    assert isinstance(array, xr.DataArray)
    for given, like in ((array.values, array), (array, None)):
        ldmm.write("a.tif", given, like=like)
        found = ldmm.read("a.tif")
        assert_array_equal(planes(found.data), array)
        assert (found.transform, found.wavelength_units) == (TRANSFORM, "nm")
        assert found.crs is not None
