"""A raster that GDAL has opened, as a source. Band metadata uses GDAL's tags for an ENVI file's."""

import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning
from rasterio.windows import Window

from ldmm.axes import Axes
from ldmm.cube import ControlPoints, Header, Origin
from ldmm.errors import notice
from ldmm.io import band_axis, limits
from ldmm.io.source import Source, window_reader
from ldmm.io.spool import Spool
from ldmm.text import exact_number

BAND_TAGS = {"wavelength": "wavelengths", "fwhm": "fwhm", "bbl": "good_bands"}
_SETTINGS = {
    "GDAL_CACHEMAX": 2**25,  # GDAL's default is a share of the machine's memory
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",  # so no file that names a URL gets it
    "GDAL_VRT_ENABLE_PYTHON": "NO",
    "GDAL_DISABLE_READDIR_ON_OPEN": "TRUE",  # listing a folder for each of its files is quadratic
}


@dataclass(frozen=True)
class Details:
    band_tags: dict[int, dict[str, str]] = field(default_factory=dict)  # by band, from 1
    imagery_tags: dict[int, dict[str, str]] = field(default_factory=dict)
    units: tuple[str, ...] | None = None
    layout: dict[str, Any] = field(default_factory=dict)  # a GeoTIFF's compression and tiling


@contextmanager
def environment() -> Iterator[Any]:
    with rasterio.Env(**_SETTINGS) as env:
        yield env


@contextmanager
def opened(path: Path, drivers: list[str], prefix: str = "") -> Iterator[Any]:
    """Give it our own files, or those that `gdal_sources` has checked."""
    with environment():
        with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
            dataset = rasterio.io.DatasetReader(f"{prefix}{path.resolve()}", drivers)
        with dataset:
            yield dataset


@dataclass(frozen=True)
class _Planes:
    """Some of a dataset's bands as a (bands, rows, columns) array, masked if GDAL has masks."""

    dataset: Any
    bands: list[int]
    alpha: int | None
    has_masks: bool

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        dataset, bands = self.dataset, self.bands[index[0]]
        window = Window.from_slices(*index[1:], *dataset.shape)
        groups = [bands] if len(set(dataset.dtypes)) == 1 else [[band] for band in bands]
        with environment():
            parts = [dataset.read(group, window=window, masked=self.has_masks) for group in groups]
            planes = parts[0] if len(parts) == 1 else np.ma.concatenate(parts)
            if self.alpha:
                clear = dataset.read(self.alpha, window=window) == 0
                planes = np.ma.array(planes, mask=np.broadcast_to(clear, planes.shape))
        return planes


def source_of(dataset: Any, path: Path, resources: ExitStack) -> Source:
    limits.check_bands(path, dataset.count)
    alpha, dtypes, nodata = _alpha_band(dataset, path), dataset.dtypes, dataset.nodatavals
    bands = [band for band in dataset.indexes if band != alpha]
    shape = dataset.height, dataset.width, len(bands)
    dtype = np.result_type(*{dtypes[b - 1] for b in bands})
    markers = {str(nodata[band - 1]) for band in bands}
    has_masks = len(markers) > 1 or dataset.mask_flag_enums[0] in ([MaskFlags.per_dataset], [])
    axes, chunks = Axes.plain(shape, 0), _chunks(dataset)
    planes: Any = _Planes(dataset, bands, alpha, has_masks)
    read = window_reader(
        Spool(planes, axes.shape, dtype, chunks, resources) if chunks else planes, axes
    )

    header = _header_of(dataset, bands)
    header.nodata = exact_number(markers.pop()) if len(markers) == 1 else None
    files = [Path(name) for name in dataset.files if Path(name).is_file()]
    files = list(dict.fromkeys([*files, path.resolve()]))
    chunk_bytes = math.prod(chunks or [0]) * dtype.itemsize
    return Source(shape, dtype, header, read, files, chunk_bytes=chunk_bytes)


def _chunks(dataset: Any) -> tuple[int, ...] | None:
    """Return the shape of what GDAL decodes at once, if the file is compressed."""
    structure, (height, width) = dataset.tags(ns="IMAGE_STRUCTURE"), dataset.block_shapes[0]
    if "COMPRESSION" not in structure and not dataset.driver.startswith(("JP", "PNG")):
        return None
    return dataset.count if structure.get("INTERLEAVE") == "PIXEL" else 1, height, width


def place_of(dataset: Any) -> tuple[str | None, tuple[float, ...] | None]:
    transform = None if dataset.transform.is_identity else dataset.transform.to_gdal()
    return dataset.crs.to_wkt() if dataset.crs else None, transform


def _alpha_band(dataset: Any, path: Path) -> int | None:
    """GDAL marks any fourth 8-bit band as alpha unless told not to, so its values must agree."""
    if ColorInterp.alpha not in dataset.colorinterp or dataset.count == 1:
        return None
    band = dataset.colorinterp.index(ColorInterp.alpha) + 1
    values = dataset.read(band, window=Window.from_slices(*band_axis.middle(dataset.shape)))
    if np.mean((values == 0) | (values == values.max())) > 0.8:
        notice(f"Band {band} of {path.name} is alpha: it marks missing pixels, and is left out.")
        return band
    notice(
        f"Band {band} of {path.name} is marked as alpha, but holds a picture. It counts as data."
    )
    return None


def _header_of(dataset: Any, bands: list[int]) -> Header:
    def chosen(entries: Any, usual: Any) -> Any:
        kept = [entries[band - 1] or usual for band in bands]
        return kept if set(kept) != {usual} else None

    tags, (points, points_crs) = [dataset.tags(band) for band in bands], dataset.gcps
    scales, offsets = chosen(dataset.scales, 1.0), chosen(dataset.offsets, 0.0)
    header = Header(
        band_names=chosen(dataset.descriptions, ""),
        scales=scales and np.array(scales),
        offsets=offsets and np.array(offsets),
        metadata=dataset.tags(),
    )
    header.crs, header.transform = place_of(dataset)
    header.wavelength_units = header.metadata.pop(
        "wavelength_units", tags[0].get("wavelength_units")
    )
    if header.metadata.get("AREA_OR_POINT") == "Area":  # GDAL's default, not the user's
        del header.metadata["AREA_OR_POINT"]
    for tag, name in BAND_TAGS.items():
        numbers = [exact_number(band.get(tag, "")) for band in tags]
        if None not in numbers:
            setattr(header, name, np.array(numbers, bool if tag == "bbl" else float))
    details = Details(
        {n: {k: v for k, v in band.items() if _is_carried(k)} for n, band in enumerate(tags, 1)},
        {n: dataset.tags(band, ns="IMAGERY") for n, band in enumerate(bands, 1)},
        chosen(dataset.units, ""),
        _layout_of(dataset),
    )
    control = None
    if points:
        table = [(p.row, p.col, p.x, p.y, p.z or 0.0) for p in points]
        control = ControlPoints(table, points_crs.to_wkt() if points_crs else None)
    header._origin = Origin(details=details, control_points=control, rpcs=dataset.rpcs)
    centres = [band.get("CENTRAL_WAVELENGTH_UM") for band in details.imagery_tags.values()]
    if header.wavelengths is None and all(centres):
        header.wavelengths, header.wavelength_units = np.array(centres, float), "Micrometers"
    return header


def _layout_of(dataset: Any) -> dict[str, Any]:
    if dataset.driver != "GTiff":
        return {}
    structure, (height, width) = dataset.tags(ns="IMAGE_STRUCTURE"), dataset.block_shapes[0]
    layout = {"compress": structure.get("COMPRESSION"), "predictor": structure.get("PREDICTOR")}
    if not (height % 16 or width % 16) and (width != dataset.width or height == width):
        layout |= {"tiled": True, "blockxsize": width, "blockysize": height}
    layout = {key: value for key, value in layout.items() if value}
    return layout and layout | {"interleave": structure.get("INTERLEAVE", "BAND")}


def _is_carried(tag: str) -> bool:
    """Statistics go stale, and the header holds the band lists."""
    return tag not in BAND_TAGS and not tag.startswith("STATISTICS_")
