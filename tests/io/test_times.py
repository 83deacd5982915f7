"""The dates of a stack: where they come from, where they go, and what they do."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import ldmm
from tests.io.examples import DATA

pytestmark = pytest.mark.filterwarnings("ignore::ldmm.LdmmWarning")

DAYS = np.array(["2024-05-01", "2024-05-11", "2024-06-10"], "M8[ns]")
GROWTH = np.array([0, np.nan, 40])  # one a day, and the middle date is lost


def as_netcdf(day, cube):
    array = xr.DataArray(cube[None], {"time": [day]}, ("time", "y", "x", "band"), "refl")
    array.to_netcdf(name := f"{str(day)[8:10]}.nc")
    return name


def with_key(ending, key, text_of):
    def save(day, cube):
        ldmm.write(
            name := f"{str(day)[8:10]}.{ending}", ldmm.Cube(cube, metadata={key: text_of(day)})
        )
        return name

    return save


def named(day, cube):
    np.save(name := f"S2_{str(day)[:10].replace('-', '')}_v2.npy", cube)
    return name


@pytest.mark.parametrize(
    "save",
    [
        as_netcdf,
        with_key("fits", "DATE-OBS", lambda day: str(day)[:19]),
        with_key(
            "fits",
            "MJD-OBS",
            lambda day: (day - np.datetime64("1858-11-17")) / np.timedelta64(1, "D"),
        ),
        with_key("hdr", "acquisition time", lambda day: f"{str(day)[:10]}T02:00:00+02:00"),
        named,
    ],
)
def test_files_give_their_dates_and_an_empty_one_is_filled_by_them(cli, save):
    paths = [save(day, DATA + growth) for day, growth in zip(DAYS, GROWTH, strict=True)]
    words = "-o", "out.nc", "--filled", "filled.nc", "--fill-bands", "--method", "apg"
    assert "2024-05-01, 2024-05-11, 2024-06-10" in cli("restore", *paths, *words).out
    for name in ("out.nc", "filled.nc"):
        assert_array_equal(xr.load_dataset(name)["time"], DAYS)
    assert_allclose(ldmm.read("out.nc").data[..., 5:10], DATA + 10)


@pytest.mark.parametrize("ending", ["h5", "npz", "mat", "hspy", "fits"])
def test_the_dates_survive_other_formats(cli, ending):
    ldmm.write(f"a.{ending}", ldmm.read([named(day, DATA) for day in DAYS]))
    assert "2024-05-01, 2024-05-11, 2024-06-10" in cli("info", f"a.{ending}").out


@pytest.mark.parametrize("is_file", [False, True])
def test_a_series_of_one_quantity_is_filled_by_its_dates(is_file):
    given = xr.DataArray(DATA[..., :1] + GROWTH, {"time": DAYS}, ("y", "x", "time"), "ndvi")
    given.to_netcdf("a.nc")
    result = ldmm.restore(ldmm.read("a.nc") if is_file else given, fill_bands=True, method="apg")
    assert_allclose(result.cube[..., 1], DATA[..., 0] + 10)


def test_dates_with_their_own_offsets(cli):
    for n, level in enumerate([DATA, np.nan * DATA, DATA + 1000]):
        ldmm.write(f"{n}.tif", ldmm.Cube(level, scales=[1e-4] * 5, offsets=[-0.1 * (n > 0)] * 5))
    told = cli(
        "restore", "0.tif", "1.tif", "2.tif", "-o", "a.nc", "--fill-bands", "--method", "apg"
    )
    assert "they will show the stored values" in told.err
    cube = ldmm.read("a.nc")
    assert_allclose(cube.data * cube.scales + cube.offsets, np.tile(DATA / 1e4, 3), atol=1e-7)

    packing = {"dtype": "i2", "scale_factor": 0.5, "add_offset": 7, "_FillValue": -32768}
    xr.load_dataset("a.nc").to_netcdf("b.nc", encoding={"data": packing})
    cube = ldmm.read("b.nc")
    assert_allclose(cube.data * cube.scales + cube.offsets, np.tile(DATA / 1e4, 3), atol=1e-7)


def test_other_wavelengths_are_pointed_out():
    for n in range(2):
        ldmm.write(f"{n}.npz", ldmm.Cube(DATA, wavelengths=400 + 80 * n + 100 * np.arange(5)))
    with pytest.warns(ldmm.LdmmWarning, match="other wavelengths"):
        ldmm.read(["0.npz", "1.npz"])
