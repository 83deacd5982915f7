"""FITS files, checked with Astropy."""

import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

import ldmm
from tests.io.examples import DATA, GAPS, gappy, seen

PLANES = DATA.transpose(2, 0, 1)
WORLD = {
    "CTYPE1": "RA---TAN",
    "CTYPE2": "DEC--TAN",
    "CRVAL1": 53.0,
    "CRVAL2": -27.0,
    "CTYPE3": "WAVE",
}
WORLD |= {"CRVAL3": 5000.0, "CRPIX3": 2.0, "CDELT3": 1.5, "CUNIT3": "Angstrom"}


def save(path="a.fits", cube=PLANES, kind=fits.ImageHDU, cards=WORLD, telescope="VLT", **others):
    table = fits.BinTableHDU.from_columns([fits.Column("time", "D", array=[1.0, 2.0])], name="LOG")
    images = [fits.ImageHDU(array, name=name) for name, array in others.items()]
    primary, data = (
        fits.PrimaryHDU(header=fits.Header({"TELESCOP": telescope})),
        kind(cube, name="SCI"),
    )
    data.header.update(cards)
    fits.HDUList([primary, *images[:1], data, table, *images[1:]]).writeto(path, checksum=True)
    return path


def opened(path):
    """Return the HDUs' headers and data. A warning, as of a wrong checksum, fails the test."""
    with fits.open(path, checksum=True, memmap=False) as hdus:
        hdus.verify("exception")
        return {hdu.name: (hdu.header, hdu.data) for hdu in hdus}


pytestmark = pytest.mark.filterwarnings("error::astropy.utils.exceptions.AstropyUserWarning")


@pytest.mark.parametrize("dtype", ["u1", "i2", "u2", "u4", "i8", "f4", "f8"])
@pytest.mark.parametrize(
    ("name", "kind"),
    [("a.fits", fits.ImageHDU), ("a.fits.gz", fits.ImageHDU), ("a.fits", fits.CompImageHDU)],
)
def test_an_output_is_its_input_with_the_cube_replaced(name, kind, dtype):
    if kind is fits.CompImageHDU and dtype in ("i8", "f4", "f8"):
        dtype = "i4"  # floats would be quantised
    cube = ldmm.read(save(name, PLANES.astype(dtype), kind, WHITE=PLANES[0]))
    assert_array_equal(cube.data, DATA)
    assert (cube.data.dtype, cube.wavelength_units) == (dtype, "Angstrom")
    assert_allclose(cube.wavelengths, 4998.5 + 1.5 * np.arange(5))
    ldmm.write("b.fits", DATA + 1, like=cube)
    after = opened("b.fits")
    assert list(after) == ["PRIMARY", "WHITE", "SCI", "LOG"]
    assert_array_equal(after["SCI"][1], PLANES + 1)
    assert {key: after["SCI"][0][key] for key in WORLD} == WORLD
    assert after["LOG"][1]["time"].tolist() == [1, 2]


@pytest.mark.filterwarnings("ignore::ldmm.LdmmWarning")
@pytest.mark.parametrize("name", ["b.h5", "b.nc", "b.hspy", "b.mat", "b.hdr", "b.tif"])
def test_the_wavelengths_reach_other_formats(name):
    ldmm.write(name, cube := ldmm.read(save(STAT=PLANES)))
    assert_array_equal(seen(name), DATA)
    assert_allclose(ldmm.read(name).wavelengths, cube.wavelengths)


def test_logarithmic_wavelengths_agree_with_astropy():
    header = fits.getheader(save(cards=WORLD | {"CTYPE3": "WAVE-LOG", "CDELT3": 90.0}), "SCI")
    due = WCS(header, fix=False).spectral.pixel_to_world_values(np.arange(5))
    assert_allclose(ldmm.read("a.fits").wavelengths, 1e10 * due)


def test_packing_and_blanks():
    hdu = fits.PrimaryHDU(gappy(-9).astype("i2").transpose(2, 0, 1)[None])
    hdu.header.update(BSCALE=0.5, BZERO=3, BLANK=-9, CTYPE4="STOKES")
    hdu.writeto("a.fits")
    cube = ldmm.read("a.fits")
    assert_array_equal(cube.observed, ~GAPS)
    ldmm.write("b.fits", gappy() + 2, like=cube)
    assert_array_equal(fits.getdata("b.fits")[0], 4 + gappy().transpose(2, 0, 1) / 2)


@pytest.mark.parametrize(("name", "stored"), [("STAT", 4.0), ("ERR", 2.0), ("IVAR", 0.25)])
def test_the_uncertainty_and_the_flags_come_with_the_cube(name, stored):
    flags = GAPS.transpose(2, 0, 1).astype("i4") * 4
    cube = ldmm.read(
        save(cube=PLANES.astype("f4"), **{name: np.full(PLANES.shape, stored)}, DQ=flags)
    )
    assert_array_equal(cube.observed, ~GAPS)
    assert_array_equal(cube._origin.variance[1], 4)

    ldmm.write("same.fits", cube)
    assert Path("same.fits").read_bytes() == Path("a.fits").read_bytes()
    with pytest.warns(ldmm.LdmmWarning, match=f"{name} and DQ can describe only the input"):
        ldmm.write("b.fits", DATA + 1, like=cube)
    assert "before hsi-ldmm" in str(opened("b.fits")[name][0]["COMMENT"])
    again = ldmm.read("b.fits")
    assert (again._origin.variance, again.observed.all()) == (None, True)


def test_webb_flags_only_by_its_first_bit():
    flags = np.where(GAPS, 3, 4).transpose(2, 0, 1).astype("u4")
    assert_array_equal(ldmm.read(save(telescope="JWST", DQ=flags)).observed, ~GAPS)


def test_the_variance_weighs_the_samples_and_layers_keep_the_sky(cli, small, rng):
    stds = np.where(rng.random(small.shape) < 0.2, 0.1, 0.005)
    noisy = (small + stds * rng.normal(size=small.shape)).astype("f4")
    stds[0] = 0  # as pipelines leave some
    save(cube=noisy.transpose(2, 0, 1), ERR=stds.transpose(2, 0, 1))
    told = cli("restore", "a.fits", "-o", "b.fits", "--denoise", "--fast", "--std", "std.fits")
    assert "The extension ERR" in told.out
    blind = ldmm.restore(noisy, denoise=True, fast=True).cube
    assert np.std((seen("b.fits") - small)[1:]) < 0.9 * np.std((blind - small)[1:])
    assert_array_equal(
        ldmm.restore(ldmm.read("a.fits"), denoise=True, fast=True).cube, seen("b.fits")
    )
    assert {key: opened("std.fits")["PRIMARY"][0][key] for key in WORLD} == WORLD


def test_any_cube_can_be_written(rich):
    ldmm.write("a.fits", rich)
    again = ldmm.read("a.fits")
    assert_array_equal(opened("a.fits")["PRIMARY"][1][0], 2 + DATA[..., 0] / 2)
    assert_array_equal(again.observed, rich.observed)
    for name in ("wavelengths", "wavelength_units", "band_names", "crs", "scales", "metadata"):
        assert_array_equal(getattr(again, name), getattr(rich, name))


def test_without_astropy_the_extra_is_named(monkeypatch):
    save()
    monkeypatch.setitem(sys.modules, "astropy.io", None)
    with pytest.raises(ldmm.LdmmError, match=r"hsi-ldmm\[fits\]"):
        ldmm.read("a.fits")


@pytest.mark.filterwarnings("ignore::ldmm.LdmmWarning")
def test_component_maps_keep_a_sky_that_is_given_by_a_matrix(cli, small):
    matrix = {"CD1_1": -5e-5, "CD2_2": 5e-5, "CD3_3": 1.5}
    cards = {key: value for key, value in WORLD.items() if key != "CDELT3"} | matrix
    save(cube=small.transpose(2, 0, 1), cards=cards)
    cli("restore", "a.fits", "-o", "b.npy", "--method", "apg", "--components", "maps.fits")
    world = WCS(opened("maps.fits")["PRIMARY"][0], fix=False)
    assert_allclose(np.diag(world.wcs.cd), [-5e-5, 5e-5, 1])
