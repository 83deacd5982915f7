"""Inputs that are only read: GDAL's rasters, folders of bands and Zarr stores."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
from numpy.testing import assert_array_equal

import ldmm
from ldmm.io.formats import rasters, series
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


@pytest.mark.parametrize("side", ["a.tif.msk", "a.tif.OVR", "a.tif.aux.xml"])
@pytest.mark.parametrize("opened", ["scene/a.tif", "above.vrt", "scene"])
def test_no_side_file_names_a_remote_source(mirror, side, opened):
    Path("scene").mkdir()
    for name in "ab":
        save_raster(f"scene/{name}.tif", DATA[..., :1])
    vrt("above.vrt", "scene/a.tif")
    vrt(f"scene/{side}", url := f"{mirror.url}a.tif")
    if side.endswith("xml"):
        item = f'<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{url}</MDI></Metadata>'
        Path("scene", side).write_text(f"<PAMDataset>{item}</PAMDataset>")
    with pytest.raises(ldmm.LdmmError, match="no other local file"):
        ldmm.read(opened)
    assert mirror.asked == []


def test_each_source_is_checked_once_and_endless_nesting_is_refused(monkeypatch):
    rasterio.shutil.copy(save_raster("a.tif"), "0.vrt", driver="VRT")
    for depth in range(1, 10):
        Path(f"{depth}.vrt").write_text(
            Path("0.vrt").read_text().replace("a.tif", f"{depth - 1}.vrt")
        )
    opened, original = [], rasters.opened
    monkeypatch.setattr(
        rasters, "opened", lambda path, *rest: opened.append(path) or original(path, *rest)
    )
    assert_array_equal(seen("3.vrt"), DATA)
    assert len(opened) < 12
    with pytest.raises(ldmm.LdmmError, match="levels of sources"):
        ldmm.read("9.vrt")


def test_a_note_in_a_vrt_is_no_source_and_a_raw_file_lies_beside_it():
    Path("in").mkdir()
    Path("in/voxels").write_bytes(DATA[..., 0].tobytes())
    Path("in/a.vrt").write_text(
        '<VRTDataset rasterXSize="4" rasterYSize="3"><Metadata><MDI key="FILENAME">gone</MDI>'
        '</Metadata><VRTRasterBand dataType="Int16" subClass="VRTRawRasterBand">'
        "<SourceFilename>voxels</SourceFilename></VRTRasterBand></VRTDataset>"
    )
    assert_array_equal(seen("in/a.vrt"), DATA[..., :1])


@pytest.mark.parametrize(
    "names",
    [
        [f"scan1.{n}" for n in range(1, 13)],
        ["w0.45", "w0.5", "w0.55", "w1.2"],
        [f"frame{n}_{900 - 10 * n}nm" for n in range(1, 13)],
    ],
)
def test_the_order_of_a_folders_bands(names):
    for name in names:
        Path(f"{name}.tif").touch()
    assert [path.stem for path in series.band_files(Path())] == names


@pytest.mark.parametrize("pattern", ["L_2020010{}_B{}.tif", "B{1}_day{0}.tif", "scan{}.{}.tif"])
def test_two_scenes_in_a_folder_are_no_cube(pattern):
    for scene, band in np.ndindex(2, 12):
        Path(pattern.format(scene + 1, band + 1)).touch()
    with pytest.raises(ldmm.LdmmError, match="several series"):
        ldmm.read(".")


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
    array.transpose("wavelength", ...).to_dataset().to_zarr(
        "a.zarr", zarr_format=version, encoding=encoding
    )
    assert_array_equal(seen("a.zarr"), gappy())
    assert_array_equal(ldmm.read("a.zarr").wavelengths, WAVELENGTHS)


@pytest.mark.parametrize("shape", ["line", "columns × bands", "bands × columns"])
def test_a_detectors_mask_serves_every_line(shape):
    alive = ~GAPS[0]
    np.save("a.npy", DATA)
    np.save("mask.npy", {"line": alive[None], "columns × bands": alive}.get(shape, alive.T))
    assert_array_equal(seen("a.npy", mask="mask.npy"), np.where(alive, DATA, np.nan))
