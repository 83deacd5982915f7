"""TIFF files of many pages, as ImageJ, OME and tifffile write them. GDAL sees only the first."""

import math
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ldmm.axes import Axes
from ldmm.cube import Header, Origin
from ldmm.errors import ReadError, notice, silenced
from ldmm.io import band_axis, limits, raw
from ldmm.io.backend import Format
from ldmm.io.formats import ome, rasters
from ldmm.io.source import Content, Request, Source, window_reader
from ldmm.text import exact_number, shape_text

SIGNATURES = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
_GDAL_NODATA = 42113
_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")
_IMAGEJ_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack", "min", "max")
_AXIS_NAMES = {"C": "channel", "E": "wavelength", "T": "time", "Y": "y", "X": "x"}


@dataclass(frozen=True)
class Details:
    letters: str = "CYX"  # of the stored axes
    imagej: dict[str, Any] | None = None
    ome: str | None = None  # the XML, which holds for this shape and type
    ome_for: tuple[Any, ...] = ()
    resolution: dict[str, Any] = field(default_factory=dict)


def _full_series(file: tifffile.TiffFile) -> list[Any]:
    """Return the series that make up the largest array: not overviews, masks or thumbnails."""
    alike: dict[Any, list[Any]] = {}
    for series in file.series:
        if not (series.keyframe.is_reduced or series.keyframe.is_mask):
            alike.setdefault((series.shape, series.dtype), []).append(series)
    return max(alike.values(), key=lambda own: len(own) * own[0].size, default=file.series[:1])


def is_stack(path: Path) -> bool:
    """Tell whether the cube lies beyond the first page, which is all that GDAL would read."""
    try:
        # Most files go on to GDAL, and what tifffile cannot parse in those does not matter.
        with silenced("tifffile"), tifffile.TiffFile(path) as file:
            series = _full_series(file)
            is_later = series[0] is not file.series[0]
            return is_later or len(series) > 1 or series[0].size > series[0].keyframe.size
    except Exception:  # GDAL may do better, and else says what is wrong
        return False


def open_source(request: Request) -> Source:
    path, file = request.path, request.resources.enter_context(tifffile.TiffFile(request.path))
    series = _full_series(file)
    first, page = series[0], series[0].keyframe
    sides = [
        (len(series), "Q" if "C" in first.axes else "C"),
        *zip(first.shape, first.axes, strict=True),
    ]
    sizes, letters = zip(*((n, a) for n, a in sides if n > 1 or a in "YX"), strict=True)
    limits.check_claim(path, sizes, first.dtype, files := _files_of(series))
    windowed = len(series) == 1 and first.dataoffset is not None and len(files) == 1

    @cache
    def array() -> Any:
        if windowed:
            dtype = first.dtype.newbyteorder(file.byteorder)
            return raw.RawArray(path, first.dataoffset, sizes, dtype)
        return np.stack([_decoded(part) for part in series]).reshape(sizes)

    names, axis = [_AXIS_NAMES.get(letter, letter) for letter in letters], request.band_axis
    # Given a bare array, tifffile calls its first axis Q and the others Y and X, whatever they are.
    if axis is None and letters == ("Q", "Y", "X") and first.kind == "shaped":
        axis = _guessed_axis(path, sizes, array()[band_axis.middle(sizes)])
    elif axis is None and len(sizes) == 3:
        axis = next((n for n, letter in enumerate(letters) if letter not in "YX"), 0)
    elif axis is None and len(sizes) > 3:
        axis = band_axis.by_spectral_name(names)
    axes = request.axes_for(sizes) or band_axis.arranged(str(path), sizes, names, axis)
    limits.check_bands(path, axes.cube_shape[2])

    details = Details(
        "".join(letters),
        file.imagej_metadata,
        _ome_in_order(file, series, "".join(letters), math.prod(sizes[:-2])),
        (sizes, first.dtype),
        {"resolution": page.resolution, "resolutionunit": page.resolutionunit},
    )
    nodata = exact_number(str(page.tags.valueof(_GDAL_NODATA)))
    header = Header(nodata=nodata, _origin=Origin(details=details, axes=axes))
    if file.is_geotiff:
        with rasters.opened(path, ["GTiff"]) as dataset:
            header.crs, header.transform = rasters.place_of(dataset)

    def read(rows: slice, columns: slice) -> np.ndarray:
        return window_reader(array(), axes)(rows, columns)

    return Source(axes.cube_shape, first.dtype, header, read, [*files, path], windowed)


def _ome_in_order(
    file: tifffile.TiffFile, series: list[Any], letters: str, pages: int
) -> str | None:
    """Return the description that an output needs, which has this series alone and in order."""
    if not file.ome_metadata or len(series) > 1:
        return None
    is_in_order = [page.index for page in series[0]] == list(range(pages))
    if is_in_order and len(file.series) == 1 and "FileName=" not in file.ome_metadata:
        return file.ome_metadata
    return ome.for_pages_in_order(file.ome_metadata, file.series.index(series[0]), letters, pages)


def _files_of(series: list[Any]) -> list[Path]:
    """An OME series can go on in other files. tifffile reads zeros for those that are missing."""
    pages = [page for part in series for page in (part if part.kind == "ome" else [part.keyframe])]
    if any(page is None for page in pages):
        raise ReadError(
            f"{series[0].parent.filename} describes planes that are missing. Put all the files "
            "of its series in one folder."
        )
    return list(dict.fromkeys(Path(page.parent.filehandle.path) for page in pages))


def _decoded(series: Any) -> np.ndarray:
    """GDAL has the codecs that tifffile would need the package imagecodecs for."""
    key = series.keyframe
    if key.compression in (1, 8, 32946) and key.predictor < 3:
        return series.asarray()
    stack = np.empty((len(series), *key.shape), series.dtype)
    for plane, page in zip(stack, series, strict=True):
        path, place = Path(page.parent.filehandle.path), f"GTIFF_DIR:off:{page.offset}:"
        with rasters.opened(path, ["GTiff"], place) as dataset:
            plane[:] = np.moveaxis(dataset.read(), 0, -1 if key.axes[-1] == "S" else 0).reshape(
                key.shape
            )
    return stack


def _guessed_axis(path: Path, sizes: tuple[int, ...], middle: np.ndarray) -> int:
    axis = band_axis.by_content(middle, np.isfinite(middle))
    axis = axis if axis is not None else 0 if sizes[1] == sizes[2] or sizes[0] < sizes[2] else 2
    notice(
        f"{path.name} does not name its axes, so the bands are guessed to be axis {axis} of "
        f"{shape_text(sizes)}. If they are not, pass --band-axis."
    )
    return axis


def _layout(content: Content, details: Details) -> tuple[Axes, str]:
    """Return the output's axes, and their letters."""
    given = content.header._origin.axes
    axes = content.axes(
        2 if given and given.bands == 2 and content.header._origin.format == "tiff" else 0
    )
    letters = dict(zip(axes.roles, "YXCT" if axes.columns is not None else "YCXT", strict=True))
    if len(details.letters) == len(axes.shape) and details.letters.endswith("YX"):
        is_usable = set(details.letters[:-2]) <= set("CZT") and axes.rows == len(axes.shape) - 2
        letters = dict(enumerate(details.letters)) if is_usable else letters
    return axes, "".join(letters.get(n, "Q") for n in range(len(axes.shape)))


def write(paths: list[Path], content: Content) -> None:
    details = content.header._origin.details_as(Details)
    axes, letters = _layout(content, details)
    options: dict[str, Any] = {"metadata": {"axes": letters}, "ome": False}
    if details.ome and letters.endswith("YX"):
        options["ome"] = True
        if details.ome_for == (axes.shape, content.dtype) and letters == details.letters:
            options = {"description": details.ome.encode(), "metadata": None, "ome": False}
    elif details.imagej and letters.endswith("YX") and content.dtype.name in _IMAGEJ_TYPES:
        kept = {k: _for_imagej(k, v) for k, v in details.imagej.items() if k not in _IMAGEJ_LAYOUT}
        options = {"imagej": True, "metadata": kept | {"axes": letters}}
    options |= details.resolution | {"photometric": "minisblack", "returnoffset": True}
    extent: Any = tifffile.imwrite(paths[0], shape=axes.shape, dtype=content.dtype, **options)
    with paths[0].open("r+b") as file:
        file.seek(extent[0])
        raw.write(file, content.strips, axes)


def _for_imagej(key: str, value: Any) -> Any:
    """Its description is ASCII, with Java's escapes. Capitalised keys have a tag of their own."""
    if not isinstance(value, str) or key[:1].isupper():
        return value
    return "".join(c if c.isascii() else f"\\u{ord(c):04X}" for c in value)


FORMAT = Format(
    name="tiff",
    title="TIFF stack",
    recognises=lambda path, start: start.startswith(SIGNATURES) and is_stack(path),
    open=open_source,
    write=write,
    holds_metadata=False,
)
