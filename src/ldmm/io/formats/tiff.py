"""TIFF files of many pages, as ImageJ, OME and tifffile write them. GDAL sees only the first."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ldmm.cube import Header, Origin
from ldmm.errors import ReadError, notice
from ldmm.io import band_axis, raw
from ldmm.io.backend import Format
from ldmm.io.formats import rasters
from ldmm.io.source import Content, Request, Source, check_claim, whole_reader, window_reader
from ldmm.text import exact_number, shape_text

SIGNATURES = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
_GDAL_NODATA = 42113
_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")
_IMAGEJ_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack", "min", "max")


@dataclass(frozen=True)
class Details:
    band_axis: int = 0
    axes: str = "CYX"
    imagej: dict[str, Any] | None = None
    ome: str | None = None  # the XML, which holds for this shape and type
    ome_for: tuple[Any, ...] = ()
    resolution: dict[str, Any] = field(default_factory=dict)


def _full_series(file: tifffile.TiffFile) -> list[Any]:
    """Leave out overviews, masks and thumbnails."""
    first = file.series[0]
    alike = [s for s in file.series if (s.shape, s.dtype) == (first.shape, first.dtype)]
    return [s for s in alike if not (s.keyframe.is_reduced or s.keyframe.is_mask)] or [first]


def is_stack(path: Path) -> bool:
    try:
        with tifffile.TiffFile(path) as file:
            series = _full_series(file)
            return len(series) > 1 or math.prod(series[0].shape) > series[0].keyframe.size
    except Exception:  # GDAL may do better, and else says what is wrong
        return False


def open_source(request: Request) -> Source:
    path, file = request.path, request.resources.enter_context(tifffile.TiffFile(request.path))
    series = _full_series(file)
    first, page = series[0], series[0].keyframe
    sides = [(len(series), "C"), *zip(first.shape, first.axes, strict=True)]
    sizes, letters = zip(*((n, a) for n, a in sides if n > 1 or a in "YX"), strict=True)
    if len(sizes) != 3:
        raise ReadError(
            f"{path} holds a stack of {shape_text(sizes)} (axes {''.join(letters)}), which is not "
            "one cube. Export one time point or plane, with a band to a page."
        )
    check_claim(path, sizes, first.dtype)
    windowed = len(series) == 1 and first.dataoffset is not None
    array: Any
    if windowed:
        array = raw.RawArray(
            path, first.dataoffset, sizes, first.dtype.newbyteorder(file.byteorder)
        )

    def load(rows: slice, columns: slice) -> np.ndarray:
        return np.stack([part.asarray() for part in series]).reshape(sizes)

    whole = whole_reader(load)
    axis = request.band_axis
    # Given a bare array, tifffile calls its first axis Q and the others Y and X, whatever they are.
    if axis is None and letters[0] == "Q" and first.kind == "shaped":
        box = band_axis.middle(sizes)
        middle = array[box] if windowed else whole(slice(None), slice(None))[box]
        axis = band_axis.by_content(middle, np.isfinite(middle))
        axis = axis if axis is not None else 0 if sizes[1] == sizes[2] or sizes[0] < sizes[2] else 2
        notice(
            f"{path.name} does not name its axes, so the bands are guessed to be axis {axis} of "
            f"{shape_text(sizes)}. If they are not, pass --band-axis."
        )
    axis = (
        next((n for n, a in enumerate(letters) if a not in "YX"), 0) if axis is None else axis
    ) % 3
    order = [0, 1]
    order.insert(axis, 2)

    def read(rows: slice, columns: slice) -> np.ndarray:
        stored = array if windowed else whole(slice(None), slice(None))
        return window_reader(stored, tuple(order))(rows, columns)

    shape: Any = tuple(sizes[order.index(n)] for n in range(3))
    resolution = {"resolution": page.resolution, "resolutionunit": page.resolutionunit}
    details = Details(
        axis,
        "".join(letters),
        file.imagej_metadata,
        file.ome_metadata,
        (shape, first.dtype),
        resolution,
    )
    header = Header(
        nodata=exact_number(str(page.tags.valueof(_GDAL_NODATA))), _origin=Origin(details=details)
    )
    if file.is_geotiff:
        with rasters.opened(path, ["GTiff"]) as dataset:
            header.crs, header.transform = rasters.place_of(dataset)
    return Source(shape, first.dtype, header, read, [path], windowed)


def write(paths: list[Path], content: Content) -> None:
    details = content.header._origin.details_as(Details)
    if details.band_axis == 1:  # a page cannot be written by rows then
        details = replace(details, band_axis=0)
    rows, columns, bands = content.shape
    shape = content.shape if details.band_axis else (bands, rows, columns)
    axes = (
        "YXC"
        if details.band_axis
        else (details.axes[0] if details.axes[0] in "CZT" else "C") + "YX"
    )
    options: dict[str, Any] = {"metadata": {"axes": axes}, "ome": False}
    if details.ome and not details.band_axis:
        options["ome"] = True
        if details.ome_for == (content.shape, content.dtype) and "FileName=" not in details.ome:
            options = {"description": details.ome.encode(), "metadata": None, "ome": False}
    elif details.imagej and not details.band_axis and content.dtype.name in _IMAGEJ_TYPES:
        kept = {key: value for key, value in details.imagej.items() if key not in _IMAGEJ_LAYOUT}
        options = {"imagej": True, "metadata": kept | {"axes": axes}}
    options |= details.resolution | {"photometric": "minisblack", "returnoffset": True}
    extent: Any = tifffile.imwrite(paths[0], shape=shape, dtype=content.dtype, **options)
    with paths[0].open("r+b") as file:
        file.seek(extent[0])
        if details.band_axis:
            raw.write_rows(file, content.strips)
        else:
            raw.write_planes(file, content.strips, rows)


FORMAT = Format(
    name="tiff",
    title="TIFF stack",
    recognises=lambda path, start: start.startswith(SIGNATURES) and is_stack(path),
    open=open_source,
    write=write,
    holds_metadata=False,
)
