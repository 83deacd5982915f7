"""A folder with one image file to a band, stacked in the natural order of their names."""

from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ldmm.axes import Axes
from ldmm.cube import find_observed
from ldmm.errors import ReadError, notice
from ldmm.io.backend import Format
from ldmm.io.dates import joined_header, joined_variance, on_one_grid
from ldmm.io.formats import gdal, gdal_sources, rasters, series, tiff
from ldmm.io.source import Reading, Request, Source, window_reader
from ldmm.io.spool import Spool
from ldmm.text import shape_text, some_of

_MOST_KEPT_OPEN = 200  # files, well under the usual limit of a process
_OPENING_PIXELS = 2**20
_SMALL_BYTES = 2**24  # of a whole cube


def _open_band(path: Path, resources: ExitStack) -> Source:
    dataset, sources = gdal.open_raster(path, resources)
    source = rasters.source_of(dataset, path, resources)
    source.files[:0] = sources
    if source.shape[2] > 1 or (dataset.driver == "GTiff" and tiff.is_stack(path)):
        raise ReadError(
            f"{path.parent} is a folder, but {path.name} has several bands. Give that file itself."
        )
    return source


def _reopened(path: Path, rows: slice, columns: slice) -> np.ndarray:
    with ExitStack() as resources:
        dataset = resources.enter_context(rasters.opened(path, gdal_sources.local_drivers()))
        return rasters.source_of(dataset, path, resources).read(rows, columns)


def _for_later(band: Source, path: Path, count: int) -> Reading:
    """Return what reads one of so many bands after its file is closed. Small ones are read now."""
    if count * band.shape[0] * band.shape[1] * band.dtype.itemsize > _SMALL_BYTES:
        return partial(_reopened, path)
    plane = band.read(slice(None), slice(None))
    return lambda rows, columns: plane[rows, columns]


@dataclass(frozen=True)
class _Planes:
    """The files as one masked (bands, rows, columns) array."""

    readers: list[Reading]
    markers: list[float | None]
    dtype: np.dtype

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        planes = [read(*index[1:])[..., 0] for read in self.readers[index[0]]]
        pairs = zip(planes, self.markers[index[0]], strict=True)
        known = np.array([find_observed(plane, [marker], None) for plane, marker in pairs])
        return np.ma.array([np.ma.getdata(plane) for plane in planes], self.dtype, mask=~known)


def open_source(request: Request) -> Source:
    folder, paths = request.path, series.band_files(request.path)
    if len(paths) < 2:
        raise ReadError(
            f"{folder} is a folder with no image file to a band. Give a file inside it."
        )
    if left := [path.name for path in sorted(set(series.images(folder)) - set(paths))]:
        notice(
            f"These are not named like the bands in {folder}, and are left out: {some_of(left)}."
        )

    bands: list[Source] = []
    readers: list[Reading] = []
    for path in paths:
        is_kept = len(bands) < _MOST_KEPT_OPEN
        with ExitStack() as briefly:
            bands.append(band := _open_band(path, request.resources if is_kept else briefly))
            readers.append(band.read if is_kept else _for_later(band, path, len(paths)))
        if not on_one_grid(bands[0], band):
            raise ReadError(
                f"{path.name} ({shape_text(band.shape[:2])}) is not on the grid of {paths[0].name} "
                f"({shape_text(bands[0].shape[:2])}). Move it out of {folder}, or resample it."
            )

    header, markers = joined_header(bands), [band.header.nodata for band in bands]
    header.band_names = [path.stem for path in paths]
    shape, dtype = (*bands[0].shape[:2], len(bands)), np.result_type(*{b.dtype for b in bands})
    planes: Any = _Planes(readers, markers, dtype)
    axes = Axes.plain(shape, 0)
    if len(bands) > _MOST_KEPT_OPEN:  # opening a file costs as much as reading many of its rows
        chunks = 1, _OPENING_PIXELS // shape[1] + 1, shape[1]
        planes = Spool(planes, axes.shape, dtype, chunks, request.resources)
    files = [file for band in bands for file in band.files]
    source = Source(shape, dtype, header, window_reader(planes, axes), [*files, folder])
    if len(bands) <= _MOST_KEPT_OPEN:
        source.variance = joined_variance(bands)
    elif variance := bands[0].variance:
        notice(f"{variance[0]} is not used, since {folder} has too many files to keep open.")
    return source


FORMAT = Format(
    name="folder",
    title="Folder of bands",
    recognises=lambda path, start: path.is_dir(),
    open=open_source,
    input_files=series.band_files,
    names_band_axis=True,
)
