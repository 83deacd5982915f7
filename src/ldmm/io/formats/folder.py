"""A folder with one image file to a band, stacked in the natural order of their names."""

import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ldmm.cube import PER_BAND, find_observed
from ldmm.errors import ReadError, notice
from ldmm.io.backend import Format
from ldmm.io.formats import gdal, rasters, tiff
from ldmm.io.named import natural_order
from ldmm.io.source import Request, Source
from ldmm.text import shape_text

_IMAGES = {".tif", ".tiff", ".png", ".jp2", ".bmp", ".pgm", ".jpg", ".jpeg", ".img", ".asc"}
_USUAL = {"scales": 1.0, "offsets": 0.0, "good_bands": True}
_MOST_KEPT_OPEN = 200  # files, well under the usual limit of a process


def _images(folder: Path) -> list[Path]:
    found = [p for p in folder.iterdir() if p.suffix.lower() in _IMAGES and p.name[0] != "."]
    return sorted(found, key=lambda path: natural_order(path.stem))


def _band_files(folder: Path) -> list[Path]:
    """Return the largest series of names that differ only in numbers, as B8 and B8A do."""
    series = defaultdict(list)
    for path in (images := _images(folder)):
        series[re.sub(r"\d+(\.\d+)?([a-z](?![a-z]))?", "#", path.name.lower())].append(path)
    largest = max(series.values(), key=len, default=[])
    if len(rivals := [files for files in series.values() if len(files) == len(largest) > 1]) > 1:
        raise ReadError(
            f"{folder} is a folder with several series of bands, such as {rivals[0][0].name} and "
            f"{rivals[1][0].name}. Put one series in a folder of its own."
        )
    return largest if len(largest) > 1 else images


def _open_band(path: Path, resources: ExitStack) -> Source:
    source = rasters.source_of(gdal.open_raster(path, resources)[0], path)
    if source.shape[2] > 1 or tiff.is_stack(path):
        raise ReadError(
            f"{path.parent} is a folder, but {path.name} has several bands. Give that file itself."
        )
    return source


def _reopened(path: Path, rows: slice, columns: slice) -> np.ndarray:
    with ExitStack() as resources:
        return _open_band(path, resources).read(rows, columns)


def open_source(request: Request) -> Source:
    folder, paths = request.path, _band_files(request.path)
    if len(paths) < 2:
        raise ReadError(
            f"{folder} is a folder with no image file to a band. Give a file inside it."
        )
    if left := [path.name for path in _images(folder) if path not in paths]:
        notice(
            f"These are not named like the bands in {folder}, and are left out: {', '.join(left)}."
        )

    bands: list[Source] = []
    readers: list[Callable[[slice, slice], np.ndarray]] = []
    for path in paths:
        is_kept = len(bands) < _MOST_KEPT_OPEN
        with ExitStack() as briefly:
            bands.append(band := _open_band(path, request.resources if is_kept else briefly))
        readers.append(band.read if is_kept else partial(_reopened, path))
        grids = [(b.shape, b.header.crs, b.header.transform) for b in (bands[0], band)]
        if grids[0] != grids[1]:
            raise ReadError(
                f"{path.name} ({shape_text(band.shape[:2])}) is not on the grid of {paths[0].name} "
                f"({shape_text(bands[0].shape[:2])}). Move it out of {folder}, or resample it."
            )

    first, markers = bands[0].header, [band.header.nodata for band in bands]
    header = replace(first, _origin=replace(first._origin, details=None))
    header.metadata = {
        key: value
        for key, value in first.metadata.items()
        if all(band.header.metadata.get(key) == value for band in bands)
    }
    for name in PER_BAND:
        entries, usual = [getattr(band.header, name) for band in bands], _USUAL.get(name)
        given = [usual if entry is None else entry[0] for entry in entries]
        is_known = None not in given and any(entry is not None for entry in entries)
        setattr(header, name, np.array(given) if is_known else None)
    header.band_names = [path.stem for path in paths]
    header.nodata = markers[0] if len(set(map(str, markers))) == 1 else None

    def read(rows: slice, columns: slice) -> np.ndarray:
        planes = [reader(rows, columns) for reader in readers]
        known = [
            find_observed(p, [marker], None) for p, marker in zip(planes, markers, strict=True)
        ]
        return np.ma.array(np.dstack([np.ma.getdata(p) for p in planes]), mask=~np.dstack(known))

    shape, dtype = (*bands[0].shape[:2], len(bands)), np.result_type(*{b.dtype for b in bands})
    return Source(shape, dtype, header, read, [*paths, folder])


FORMAT = Format(
    name="folder",
    title="Folder of bands",
    recognises=lambda path, start: path.is_dir(),
    open=open_source,
    input_files=_band_files,
    names_band_axis=True,
)
