"""Any other local raster that GDAL reads, such as VRT, ERDAS and ESRI. Never a remote source."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from rasterio.errors import RasterioIOError

from ldmm.errors import ReadError
from ldmm.io.backend import Format
from ldmm.io.formats import envi_files, rasters
from ldmm.io.source import Request, Source

# Drivers whose files describe a service, or list sources that cannot be checked beforehand.
_REMOTE = {"WMS", "WMTS", "WCS", "HTTP", "DAAS", "EEDAI", "PLMOSAIC", "NGW", "OGCAPI", "STACIT"}
_REMOTE |= {"STACTA", "GTI", "KMLSUPEROVERLAY", "MRF", "PostGISRaster", "GeoRaster", "DERIVED"}
_NOT_CUBES = {"XYZ"}  # would take any table of numbers


def _drivers() -> list[str]:
    with rasters.environment() as env:
        return [name for name in env.drivers() if name not in _REMOTE | _NOT_CUBES]


def _is_vrt(path: Path) -> bool:
    with path.open("rb") as file:
        return b"<VRTDataset" in file.read(1024)


def _named_sources(path: Path) -> Iterator[tuple[str, bool]]:
    """Yield each name in a VRT that GDAL may open, and whether it is opened as a raster."""
    for parent in ElementTree.parse(path).iter():
        is_raw = "raw" in "".join(parent.attrib.values()).lower() and "band" in parent.tag.lower()
        entries = [(child.tag, child.text or "", child.attrib) for child in parent]
        for key, text, attributes in [*entries, *((k, v, {}) for k, v in parent.attrib.items())]:
            label = f"{key} {attributes.get('name', '')} {attributes.get('key', '')}".lower()
            if re.search("filename|sourcedataset|_dataset|dempath", label) and text.strip():
                is_relative = {k.lower(): v for k, v in attributes.items()}.get(
                    "relativetovrt"
                ) == "1"
                name = (
                    inner[1]
                    if (inner := re.fullmatch(r'\w+:"(.*)":.*', text.strip()))
                    else text.strip()
                )
                yield (
                    str(path.parent / name) if is_relative and "://" not in name else name,
                    not is_raw,
                )


def _check_sources(path: Path, within: tuple[Path, ...] = ()) -> list[Path]:
    """Return the files that a VRT draws on, at any depth, if all are local rasters."""
    if not _is_vrt(path):
        return []
    files = []
    for name, is_raster in _named_sources(path):
        source = Path(name)
        if (
            "://" in name
            or name.startswith("/vsi")
            or not source.is_file()
            or source.resolve() in within
        ):
            raise ReadError(
                f"{path} draws on {name}, which is no other local file. Copy it here first."
            )
        files.append(source)
        if is_raster:
            files += _check_sources(source, (*within, source.resolve()))
            with rasters.opened(source, _drivers()):
                pass
    return files


def open_raster(path: Path, resources: ExitStack) -> tuple[Any, list[Path]]:
    """Return the dataset, and the files that it draws on."""
    sources = _check_sources(path)
    return resources.enter_context(rasters.opened(path, _drivers())), sources


def _data_file(path: Path) -> Path:
    """An ESRI header stands for its data file."""
    return next(iter(envi_files.partners(path)), path) if path.suffix.lower() == ".hdr" else path


def _recognises(path: Path, start: bytes) -> bool:
    if not start:
        return False
    try:
        with ExitStack() as resources:
            return open_raster(_data_file(path), resources)[0].count > 0
    except (RasterioIOError, ElementTree.ParseError):
        return False


def open_source(request: Request) -> Source:
    dataset, sources = open_raster(_data_file(request.path), request.resources)
    source = rasters.source_of(dataset, request.path)
    source.files[:0] = sources
    return source


def _input_files(path: Path) -> list[Path]:
    with ExitStack() as resources:
        return open_source(Request(path, resources)).files


FORMAT = Format(
    name="gdal",
    title="GDAL raster",
    recognises=_recognises,
    open=open_source,
    input_files=_input_files,
    names_band_axis=True,
    is_last_resort=True,
)
