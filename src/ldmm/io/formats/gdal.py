"""Any other local raster that GDAL reads, such as VRT, ERDAS and ESRI. Never a remote source."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from rasterio.errors import RasterioIOError

from ldmm.io.backend import Format
from ldmm.io.formats import envi_files, gdal_sources, rasters
from ldmm.io.source import Request, Source


def open_raster(
    path: Path, resources: ExitStack, drivers: list[str] | None = None
) -> tuple[Any, list[Path]]:
    """Return the dataset, and the files that it draws on."""
    sources = gdal_sources.checked(path)
    dataset = resources.enter_context(rasters.opened(path, drivers or gdal_sources.local_drivers()))
    return dataset, sources + gdal_sources.check_overviews(dataset, path)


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
    source = rasters.source_of(dataset, request.path, request.resources)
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
