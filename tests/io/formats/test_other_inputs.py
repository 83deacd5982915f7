"""Inputs that are only read: GDAL's rasters, folders of bands and Zarr stores."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
from numpy.testing import assert_array_equal

import ldmm
from tests.io.examples import DATA, GAPS, TRANSFORM, WAVELENGTHS, gappy, save_raster, seen


@pytest.mark.parametrize(
    ("name", "driver"), [("a.img", "HFA"), ("a.bil", "EHdr"), ("a.lan", "LAN"), ("a.vrt", "VRT")]
)
def test_gdals_rasters(name, driver):
    rasterio.shutil.copy(
        save_raster("source.tif", gappy(-9).astype("i2"), nodata=-9), name, driver=driver
    )
    assert_array_equal(seen(name, nodata=-9), gappy())
    assert ldmm.read(name).transform == TRANSFORM
    if driver == "EHdr":
        assert_array_equal(seen("a.hdr"), gappy())


def vrt(path, source):
    Path(path).write_text(
        '<VRTDataset rasterXSize="4" rasterYSize="3"><VRTRasterBand dataType="Int16" band="1">'
        f"<SimpleSource><SourceFilename>{source}</SourceFilename></SimpleSource>"
        "</VRTRasterBand></VRTDataset>"
    )
    return path


@pytest.mark.parametrize("route", ["direct", "vsicurl", "nested", "service"])
def test_no_remote_source_is_asked(mirror, route):
    url = f"{mirror.url}a.tif"
    Path("wms.xml").write_text(
        f"<GDAL_WMS><Service name='TMS'><ServerUrl>{url}</ServerUrl></Service></GDAL_WMS>"
    )
    sources = {
        "direct": url,
        "vsicurl": f"/vsicurl/{url}",
        "nested": vrt("b.vrt", url),
        "service": "wms.xml",
    }
    with pytest.raises(ldmm.LdmmError):
        ldmm.read(vrt("a.vrt", sources[route]))
    assert mirror.asked == []


def test_a_vrts_source_is_an_input(cli):
    vrt("a.vrt", save_raster("source.tif"))
    assert "also an input" in cli("restore", "a.vrt", "-o", "source.tif", "--overwrite", code=1).err


@pytest.fixture
def folder():
    Path("scene").mkdir()
    for band, name in enumerate(["B2", "B8", "B8A", "B9", "B10"]):
        save_raster(
            f"scene/L_{name}.TIF", gappy(-1 - band).astype("i2")[..., [band]], nodata=-1 - band
        )
    return Path("scene")


@pytest.mark.parametrize("kept_open", [2, 200])
def test_a_folder_stacks_in_natural_order(folder, monkeypatch, kept_open):
    monkeypatch.setattr("ldmm.io.formats.folder._MOST_KEPT_OPEN", kept_open)
    save_raster(folder / "L_QA.TIF", DATA[..., :1])
    with pytest.warns(ldmm.LdmmWarning, match="left out: L_QA.TIF"):
        cube = ldmm.read(folder)
    assert_array_equal(np.where(cube.observed, cube.data, np.nan), gappy())
    assert (cube.band_names[2], cube.transform) == ("L_B8A", TRANSFORM)


def test_a_band_on_another_grid_is_named(folder):
    save_raster(folder / "L_B11.TIF", DATA[:2, :, :1])
    with pytest.raises(ldmm.LdmmError, match=r"L_B11\.TIF \(2 × 4\) is not on the grid"):
        ldmm.read(folder)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_zarr_from_xarray(version, dtype):
    array = xr.DataArray(gappy(), {"wavelength": WAVELENGTHS}, ("y", "x", "wavelength"), "refl")
    encoding = {"refl": {"dtype": dtype, "_FillValue": -9}}
    array.transpose("wavelength", ...).to_zarr("a.zarr", zarr_format=version, encoding=encoding)
    assert_array_equal(seen("a.zarr"), gappy())
    assert_array_equal(ldmm.read("a.zarr").wavelengths, WAVELENGTHS)


@pytest.mark.parametrize("shape", ["line", "columns × bands", "bands × columns"])
def test_a_detectors_mask_serves_every_line(shape):
    alive = ~GAPS[0]
    np.save("a.npy", DATA)
    np.save("mask.npy", {"line": alive[None], "columns × bands": alive}.get(shape, alive.T))
    assert_array_equal(seen("a.npy", mask="mask.npy"), np.where(alive, DATA, np.nan))
