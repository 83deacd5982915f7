"""FITS files, checked with Astropy."""

import sys
import tracemalloc
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

import ldmm
from ldmm.io import companion
from ldmm.io.calibration import calibrated
from ldmm.io.reading import open_reader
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


def image(name, values, **cards):
    return fits.ImageHDU(np.broadcast_to(values, PLANES.shape).copy(), fits.Header(cards), name)


def save_images(*images, path="a.fits"):
    fits.HDUList([fits.PrimaryHDU(), *images]).writeto(path, overwrite=True)
    return path


FLAGS = GAPS.transpose(2, 0, 1).astype("i2")


@pytest.mark.parametrize(("kind", "flags"), [("MASKZERO", FLAGS), ("MASKONE", 1 - FLAGS)])
def test_a_mask_is_named_by_its_good_value(kind, flags):
    save_images(image("DATA", PLANES), image("Q", flags, HDUCLAS2="QUALITY", HDUCLAS3=kind))
    assert_array_equal(ldmm.read("a.fits").observed, ~GAPS)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("is_linked", [False, True])
def test_each_cube_has_only_its_own_flags_and_weights(is_linked):
    names = ("A_IVAR", "A_MASK") if is_linked else ("MODEL_IVAR", "MODEL_MASK")
    links = {"SCIDATA": "MODEL"} if is_linked else {}
    save_images(
        image(names[0], 1.0, **links),
        image(names[1], 1 - FLAGS, **links),
        *(image(name, PLANES) for name in ("FLUX", "MODEL", "DISP")),
        image("IVAR", 0.25),
        image("MASK", FLAGS),
    )
    flux, model, other = (ldmm.read("a.fits", variable=own) for own in (None, "MODEL", "DISP"))
    assert_array_equal(flux.observed, ~GAPS)
    assert_array_equal(model.observed, GAPS)
    assert [own._origin.variance[1].max() for own in (flux, model)] == [4, 1]
    assert (other.observed.all(), other._origin.variance) == (True, None)


def test_flags_of_an_unknown_owner_are_named_and_not_used():
    with pytest.warns(ldmm.LdmmWarning, match="SKY_MASK describes SCI"):
        assert ldmm.read(save(SKY_MASK=FLAGS)).observed.all()


def test_a_packed_primary_and_signed_bytes_give_valid_outputs():
    values = (PLANES - 30).astype("i1")
    packed = fits.CompImageHDU(values.astype("i2"), fits.PrimaryHDU(values.astype("i2")).header)
    for hdu in (packed, image("DATA", values)):
        cube = ldmm.read(save_images(hdu))
        ldmm.write("b.fits", cube.data + 1, like=cube)
        assert_array_equal([*opened("b.fits").values()][-1][1], values + 1)
        with fits.open("b.fits") as hdus:
            assert [next(iter(own.header)) for own in hdus] == ["SIMPLE", "XTENSION"]


@pytest.mark.filterwarnings("ignore::ldmm.LdmmWarning")
def test_tabulated_wavelengths_are_read_and_written(cli):
    listed, index = np.geomspace(5, 28, 3), [1.0, 3, 5]
    table = fits.BinTableHDU.from_columns(
        [
            fits.Column("w", "3D", "um", dim="(1,3)", array=listed[None, :, None]),
            fits.Column("i", "3D", array=[index]),
        ],
        name="T",
    )
    axis = {"CTYPE3": "WAVE-TAB", "CUNIT3": "um", "PS3_0": "T", "PS3_1": "w", "PS3_2": "i"}
    cards = {key: value for key, value in WORLD.items() if "3" not in key} | axis
    cube = ldmm.read(save_images(image("SCI", gappy().transpose(2, 0, 1), **cards), table))
    assert_allclose(cube.wavelengths, due := np.interp(np.arange(1, 6), index, listed))
    cli("restore", "a.fits", "-o", "b.npz", "--method", "apg", "--filled", "c.fits")
    with fits.open("c.fits") as hdus:
        assert_allclose(
            WCS(hdus[0].header, hdus, fix=False).wcs_pix2world(0, 0, range(5), 0)[2], due
        )
    assert_allclose(ldmm.read("c.fits").wavelengths, due)


@pytest.mark.parametrize(("factor", "units"), [(1, "Angstrom"), (0.1, None)])
def test_a_bare_list_of_the_same_wavelengths_has_the_headers_unit(factor, units):
    assert ldmm.read(save(WAVE=factor * (4998.5 + 1.5 * np.arange(5)))).wavelength_units == units


def test_a_false_count_of_bands_costs_no_memory():
    cards = {"SIMPLE": True, "BITPIX": 8, "NAXIS": 3, "NAXIS1": 1, "NAXIS2": 1, "NAXIS3": 10**7}
    Path("a.fits").write_bytes(fits.Header(cards | WORLD).tostring().encode() + bytes(2880))
    tracemalloc.start()
    with pytest.raises(ldmm.LdmmError, match="more than 250,000 bands"):
        ldmm.read("a.fits")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4e7  # the wavelengths alone would take twice that


@pytest.mark.parametrize(("shift", "is_same"), [(0.1, True), (2, False), (50_000, False)])
def test_a_stack_needs_one_grid_on_the_sky(shift, is_same):
    cards = WORLD | {"CDELT1": -1e-4, "CDELT2": 1e-4}
    paths = [save(cards=cards), save("b.fits", cards=cards | {"CRVAL2": -27 + 1e-4 * shift})]
    with nullcontext() if is_same else pytest.raises(ldmm.LdmmError, match="not on the grid"):
        assert ldmm.read(paths).data.shape[2] == 10


def test_a_files_variance_is_used_or_a_notice_says_not(cli):
    save(cube=gappy().transpose(2, 0, 1), STAT=np.full(PLANES.shape, 4.0))
    save("b.fits", STAT=np.ones(PLANES.shape))
    save("bare.fits")
    assert ldmm.read(["a.fits", "b.fits"])._origin.variance[1][0, 0].tolist() == [4] * 5 + [1] * 5
    with open_reader("a.fits") as reader:
        white = companion.of_array(np.full(5, 2.0), "white")
        variance = calibrated(reader.source, reader.window, None, white).variance[1]
        assert_array_equal(variance.read(slice(None), slice(None)), 1)
    for words, reason in (
        (["--method", "apg"], "apg weighs all samples alike"),
        (["--noise", 2], "--noise declares the noise"),
        (["bare.fits"], "only some of the files"),
    ):
        told = cli("restore", "a.fits", *words, "-o", "out.npz", "--overwrite").err
        assert f"STAT is not used, since {reason}" in told
    cube = ldmm.read("a.fits")
    with pytest.warns(ldmm.LdmmWarning, match="STAT is not used, since the cube has changed"):
        ldmm.restore(replace(cube, data=cube.data[:2], observed=None), method="apg")
