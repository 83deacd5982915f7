"""GeoTIFF, through rasterio."""

import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.control import GroundControlPoint
from rasterio.errors import NotGeoreferencedWarning
from rasterio.windows import Window

from ldmm.cube import Header
from ldmm.errors import notice
from ldmm.io.backend import Format, gdal_sidecars, starts_with
from ldmm.io.formats import envi, envi_files, gdal, rasters, tiff
from ldmm.io.limits import check_claim
from ldmm.io.source import Content, Request, Source

_LOSSLESS = ("DEFLATE", "LZW", "ZSTD", "LZMA", "PACKBITS", "LERC", "LERC_DEFLATE", "LERC_ZSTD")
_BANDS_AT_ONCE = 16


def open_source(request: Request) -> Source:
    dataset, sources = gdal.open_raster(request.path, request.resources, ["GTiff"])
    source = rasters.source_of(dataset, request.path, request.resources)
    source.files[:0] = sources
    check_claim(request.path, source.shape, source.dtype)
    for path in envi_files.headers_of_tiff(request.path):
        envi.complete_from(path, source)
    return source


def _sidecars(path: Path) -> list[Path]:
    own = [path.with_suffix(".tfw"), *envi_files.headers_of_tiff(path)] if path.exists() else []
    return gdal_sidecars(path) + own


def _tags(entries: dict[str, Any]) -> dict[str, str]:
    """GDAL would split a key at `=` or `:`, and rasterio takes two names as its own arguments."""
    names = {key: key.replace("=", "_").replace(":", "_") for key in entries}
    return {
        f"{name}_" if name in ("ns", "bidx") else name: str(entries[key])
        for key, name in names.items()
    }


def _describe(dataset: Any, header: Header) -> None:
    origin, details = header._origin, header._origin.details_as(rasters.Details)
    units = {"wavelength_units": header.wavelength_units} if header.wavelength_units else {}
    dataset.update_tags(**_tags(origin.file_attributes | header.metadata | units))
    for index, band in enumerate(dataset.indexes):
        tags: dict[str, Any] = dict(details.band_tags.get(band, {}))
        for tag, name in rasters.BAND_TAGS.items():
            if (values := getattr(header, name)) is not None:
                tags[tag] = int(values[index]) if tag == "bbl" else float(values[index])
        dataset.update_tags(band, **_tags(tags | units))
        dataset.update_tags(band, ns="IMAGERY", **_tags(details.imagery_tags.get(band, {})))
    settings = {
        "descriptions": header.band_names,
        "scales": header.scales,
        "offsets": header.offsets,
        "rpcs": origin.rpcs,
        "units": details.units,
    }
    if (control := origin.control_points) and header.transform:
        notice("A GeoTIFF holds a map transform or control points. The points are left out.")
    elif control:
        crs = rasterio.CRS.from_wkt(control.crs) if control.crs else rasterio.CRS()
        settings["gcps"] = [GroundControlPoint(*point) for point in control.points], crs
    for name, value in settings.items():
        if value is not None:
            setattr(dataset, name, value)


def write(paths: list[Path], content: Content) -> None:
    layout = dict(content.header._origin.details_as(rasters.Details).layout)
    if not layout:
        _write_plain(paths[0], content)
        return
    if layout.get("compress", "LZW") not in _LOSSLESS:
        notice(f"{layout['compress']} would change the values, so the output has DEFLATE instead.")
        layout["compress"] = "DEFLATE"
    if layout.get("predictor") == "3" and content.dtype.kind != "f":
        layout["predictor"] = "2"
    # A strip cuts through many blocks, each of which would be compressed over and over.
    plain = paths[0].with_name("plain")
    try:
        _write_plain(plain, content)
        _repack(plain, paths[0], layout)
    finally:
        for path in (plain, *gdal_sidecars(plain)):
            path.unlink(missing_ok=True)


def _write_plain(path: Path, content: Content) -> None:
    header, (rows, columns, bands) = content.header, content.shape
    profile = {
        "height": rows,
        "width": columns,
        "count": bands,
        "dtype": content.dtype,
        "nodata": header.nodata,
        "crs": header.crs,
        "transform": rasterio.Affine.from_gdal(*header.transform) if header.transform else None,
        "photometric": "MINISBLACK",  # else GDAL takes a fourth 8-bit band for transparency
        "interleave": "band",
        "bigtiff": "IF_SAFER",
    }
    written = []
    with rasters.environment():
        with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
            dataset = rasterio.open(path.resolve(), "w", driver="GTiff", **profile)
        with dataset:
            _describe(dataset, header)
            for span, strip in content.strips:
                window = Window(0, span.start, columns, len(strip))
                planes = np.ascontiguousarray(strip.transpose(2, 0, 1))
                dataset.write(planes, window=window)
                written.append((window, zlib.crc32(planes.data)))
    # GDAL only logs a write that fails as the file closes.
    with rasters.opened(path, ["GTiff"]) as dataset:
        if any(zlib.crc32(dataset.read(window=window)) != crc for window, crc in written):
            raise OSError("the file does not read back as written")


def _repack(plain: Path, path: Path, layout: dict[str, Any]) -> None:
    with rasters.opened(plain, ["GTiff"]) as source:
        options = layout | {"photometric": "MINISBLACK", "bigtiff": "IF_SAFER"}
        try:
            rasterio.shutil.copy(source, path.resolve(), driver="GTiff", **options)
        except Exception as error:  # GDAL's errors have no public base class
            raise OSError(str(error)) from error
        with rasters.opened(path, ["GTiff"]) as copy:
            for _, window in copy.block_windows(1):
                for first in range(0, copy.count, _BANDS_AT_ONCE):
                    bands = copy.indexes[first : first + _BANDS_AT_ONCE]
                    found, due = (file.read(bands, window=window) for file in (copy, source))
                    if not np.array_equal(found, due, equal_nan=True):
                        raise OSError("the file does not read back as written")


FORMAT = Format(
    name="geotiff",
    title="GeoTIFF",
    suffixes=(".tif", ".tiff"),
    recognises=starts_with(*tiff.SIGNATURES),
    open=open_source,
    input_files=lambda path: [path, *envi_files.headers_of_tiff(path)],
    names_band_axis=True,
    write=write,
    sidecars=_sidecars,
    variant="tiff",
    most_bands=65535,
    holds_control_points=True,
    holds_rpcs=True,
)
