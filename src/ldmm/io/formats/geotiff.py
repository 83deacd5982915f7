"""GeoTIFF, through rasterio. Band metadata uses the tags that GDAL gives a converted ENVI file."""

import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import MaskFlags
from rasterio.errors import NotGeoreferencedWarning
from rasterio.windows import Window

from ldmm.cube import Header, Origin
from ldmm.io.backend import Format, starts_with
from ldmm.io.source import Content, Request, Source, check_claim
from ldmm.io.variables import exact_number

_BAND_TAGS = {"wavelength": "wavelengths", "fwhm": "fwhm", "bbl": "good_bands"}
_CACHE_BYTES = 2**25  # GDAL's default is a share of the machine's memory


@dataclass(frozen=True)
class Details:
    band_tags: dict[int, dict[str, str]] = field(default_factory=dict)  # by band, from 1
    imagery_tags: dict[int, dict[str, str]] = field(default_factory=dict)
    gcps: Any = None
    rpcs: Any = None
    units: tuple[str, ...] | None = None


@contextmanager
def _dataset(path: Path, mode: str = "r", **profile: Any) -> Iterator[Any]:
    with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES):
        with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
            dataset = rasterio.open(path.resolve(), mode, driver="GTiff", **profile)
        with dataset:
            yield dataset


def open_source(request: Request) -> Source:
    dataset = request.resources.enter_context(_dataset(request.path))
    shape, dtype = (dataset.height, dataset.width, dataset.count), np.dtype(dataset.dtypes[0])
    check_claim(request.path, shape, dtype)
    has_mask = dataset.mask_flag_enums[0] == [MaskFlags.per_dataset]

    def read(rows: slice, columns: slice) -> np.ndarray:
        window = Window.from_slices(rows, columns, *shape[:2])
        return dataset.read(window=window, masked=has_mask).transpose(1, 2, 0)

    return Source(shape, dtype, _to_header(dataset), read, [request.path])


def _to_header(dataset: Any) -> Header:
    tags = [dataset.tags(band) for band in dataset.indexes]
    names = [name or "" for name in dataset.descriptions]
    header = Header(
        band_names=names if any(names) else None,
        nodata=exact_number(str(dataset.nodata)),
        scales=np.array(dataset.scales) if set(dataset.scales) != {1} else None,
        offsets=np.array(dataset.offsets) if set(dataset.offsets) != {0} else None,
        crs=dataset.crs.to_wkt() if dataset.crs else None,
        transform=None if dataset.transform.is_identity else dataset.transform.to_gdal(),
        metadata=dataset.tags(),
    )
    header.wavelength_units = header.metadata.pop(
        "wavelength_units", tags[0].get("wavelength_units")
    )
    if header.metadata.get("AREA_OR_POINT") == "Area":  # GDAL's default, not the user's
        del header.metadata["AREA_OR_POINT"]
    for tag, name in _BAND_TAGS.items():
        numbers = [exact_number(band.get(tag, "")) for band in tags]
        if None not in numbers:
            setattr(header, name, np.array(numbers, bool if tag == "bbl" else float))
    details = Details(
        {n: {k: v for k, v in band.items() if _is_carried(k)} for n, band in enumerate(tags, 1)},
        {band: dataset.tags(band, ns="IMAGERY") for band in dataset.indexes},
        dataset.gcps if dataset.gcps[0] else None,
        dataset.rpcs,
        dataset.units if any(dataset.units) else None,
    )
    header._origin = Origin(details=details)
    if header.wavelengths is None:
        centres = [band.get("CENTRAL_WAVELENGTH_UM") for band in details.imagery_tags.values()]
        if all(centres):
            header.wavelengths, header.wavelength_units = np.array(centres, float), "Micrometers"
    return header


def _is_carried(tag: str) -> bool:
    """Statistics go stale, and the header holds the band lists."""
    return tag not in _BAND_TAGS and not tag.startswith("STATISTICS_")


def _tags(entries: dict[str, Any]) -> dict[str, str]:
    """GDAL would split a key at `=` or `:`, and rasterio takes two names as its own arguments."""
    names = {key: key.replace("=", "_").replace(":", "_") for key in entries}
    return {
        f"{name}_" if name in ("ns", "bidx") else name: str(entries[key])
        for key, name in names.items()
    }


def _describe(dataset: Any, header: Header) -> None:
    details = header._origin.details_as(Details)
    units = {"wavelength_units": header.wavelength_units} if header.wavelength_units else {}
    dataset.update_tags(**_tags(header._origin.file_attributes | header.metadata | units))
    for index, band in enumerate(dataset.indexes):
        tags: dict[str, Any] = dict(details.band_tags.get(band, {}))
        for tag, name in _BAND_TAGS.items():
            if (values := getattr(header, name)) is not None:
                tags[tag] = int(values[index]) if tag == "bbl" else float(values[index])
        dataset.update_tags(band, **_tags(tags | units))
        dataset.update_tags(band, ns="IMAGERY", **_tags(details.imagery_tags.get(band, {})))
    settings = {
        "descriptions": header.band_names,
        "scales": header.scales,
        "offsets": header.offsets,
        "gcps": details.gcps,
        "rpcs": details.rpcs,
        "units": details.units,
    }
    for name, value in settings.items():
        if value is not None:
            setattr(dataset, name, value)


def write(paths: list[Path], content: Content) -> None:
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
    with _dataset(paths[0], "w", **profile) as dataset:
        _describe(dataset, header)
        for span, strip in content.strips:
            window = Window(0, span.start, columns, len(strip))
            planes = np.ascontiguousarray(strip.transpose(2, 0, 1))
            dataset.write(planes, window=window)
            written.append((window, zlib.crc32(planes.data)))
    # GDAL only logs a write that fails as the file closes.
    with _dataset(paths[0]) as dataset:
        if any(zlib.crc32(dataset.read(window=window)) != crc for window, crc in written):
            raise OSError("the file does not read back as written")


FORMAT = Format(
    name="geotiff",
    title="GeoTIFF",
    suffixes=(".tif", ".tiff"),
    recognises=starts_with(b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    open=open_source,
    names_band_axis=True,
    write=write,
    most_bands=65535,
)
