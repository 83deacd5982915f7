"""Files that hold named arrays: open the cube, and gather what the others say about it."""

import math
import re
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from ldmm.axes import Axes
from ldmm.cube import Header, Origin
from ldmm.io import band_axis, band_lists, cf, georeference, limits, times
from ldmm.io.choice import choose
from ldmm.io.named import Container, Variable, Variables, find_named, natural_order
from ldmm.io.record import RECORD, apply_record, load_record, recorded_axes
from ldmm.io.source import Reading, Request, Source, whole_reader, window_reader
from ldmm.io.spool import Spool

_ROW_COUNTS = ("nrow", "nrows", "rows", "lines", "height", "h", "nl")
_COLUMN_COUNTS = ("ncol", "ncols", "cols", "columns", "samples", "width", "w", "nc")
_LARGEST_COMPANION = 2**25


def open_cube(
    request: Request,
    variables: Variables,
    *,
    windowed: bool,
    order: str = "C",
    file_attributes: dict[str, Any] | None = None,
) -> Source:
    """Find the cube among `variables`.

    `order` is how a bands × pixels matrix lists its pixels. `file_attributes` is None in a format
    that has no attributes.
    """
    record, counts = load_record(request.path, variables), _pixel_counts(variables)
    has_record = RECORD in variables
    variables = {key: own for key, own in variables.items() if key != RECORD}
    variables = _with_bands_stacked(variables) if request.variable is None else variables
    name = choose(request, variables, partial(_is_matrix, counts), record.get("variable"))
    chosen, container = variables[name], Container(name, is_ours=has_record)
    chosen.check_readable()
    limits.check_claim(request.path, chosen.shape, chosen.dtype, chosen.files)
    others = {key: value for key, value in variables.items() if key != name}
    lists = band_lists.wavelength_lists(name, chosen, others, file_attributes or {})

    if counts and _is_matrix(counts, chosen):
        (axes, read), windowed, is_guess = _matrix_reader(chosen, counts, order), False, False
    else:
        own = record if record.get("variable") == name else {}
        axes, is_guess = _axes(request, chosen, lists, others, own)
        read = array_reader(request, chosen, axes)
    limits.check_bands(request.path, bands := axes.cube_shape[2])
    read = read if windowed else whole_reader(read)

    names = chosen.axis_names if len(chosen.shape) > 2 else []  # a table's axis of time is no date
    dates = times.of_variables(others, axes, names, record.get("time_attributes", {}))
    header = Header(_origin=Origin(None, file_attributes or {}, container, axes=axes, times=dates))
    attributes = dict(chosen.attributes)
    apply_record(record, header, None if file_attributes is None else attributes, bands)
    band_lists.take(header, axes, lists, others, attributes)
    decode = cf.Decoder.of(attributes, chosen.dtype, header, bands, chosen.default_fill)
    decode = decode.minding_unpacked(header, lambda: read(*band_axis.middle(axes.cube_shape[:2])))
    if record and cf.is_nan(header.nodata) and not cf.is_nan(record.get("nodata")):
        header.nodata = None  # the NaN fill value is for other programs
    spatial = [chosen.axis_name(axis) for axis in (axes.rows, axes.columns)]
    georeference.locate(header, name, variables, spatial)
    others = {key: own for key, own in others.items() if not _is_anothers_list(key, variables)}
    container.companions = _companions(others)
    container.images = [key for key, own in others.items() if own.is_numeric and own.long_axes > 1]
    container.attributes |= {key: value.attributes for key, value in others.items()}
    container.axis_names = {key: value.axis_names for key, value in variables.items()}
    files = dict.fromkeys(file for variable in variables.values() for file in variable.files)
    return Source(
        axes.cube_shape,
        decode.dtype,
        header,
        lambda *box: decode(read(*box)),
        [*files, request.path],
        windowed,
        is_guess,
        math.prod(chosen.chunks or [0]) * chosen.dtype.itemsize,
    )


def _is_anothers_list(key: str, variables: Variables) -> bool:
    """A backend may describe each array's axis as `array/wavelengths`."""
    return key.rpartition("/")[0] in variables


def _pixel_counts(variables: Variables) -> tuple[int, int] | None:
    rows, columns = find_named(variables, _ROW_COUNTS, 1), find_named(variables, _COLUMN_COUNTS, 1)
    if rows is None or columns is None:
        return None
    return int(variables[rows].load().item()), int(variables[columns].load().item())


def _is_matrix(counts: tuple[int, int] | None, variable: Variable) -> bool:
    two_axes = len(variable.shape) == 2 and min(variable.shape) > 1
    return counts is not None and two_axes and math.prod(counts) in variable.shape


class _Stack:
    def __init__(self, planes: list[Variable]) -> None:
        self._planes = [plane.open() for plane in planes]

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        return np.stack([plane[index[1:]] for plane in self._planes])


def _with_bands_stacked(variables: Variables) -> Variables:
    """Join `Band1`, `Band2` and so on, as which GDAL writes a raster's bands."""
    names = sorted(filter(re.compile(r"Band\d+").fullmatch, variables), key=natural_order)
    planes = [variables[name] for name in names]
    kinds = {(plane.shape, plane.dtype, plane.transposed) for plane in planes}
    if len(planes) < 2 or len(kinds) > 1 or any(len(v.shape) == 3 for v in variables.values()):
        return variables
    first, rest = planes[0], {key: value for key, value in variables.items() if key not in names}
    shared = {
        key: value
        for key, value in first.attributes.items()
        if all(str(plane.attributes.get(key)) == str(value) for plane in planes)
    }
    for key, usual in (("scale_factor", 1), ("add_offset", 0)):
        if any(key in plane.attributes for plane in planes):
            shared[key] = [plane.attributes.get(key, usual) for plane in planes]
    shape, axes = (len(planes), *first.shape), ["band", *first.axis_names]
    stack = Variable(shape, first.dtype, partial(_Stack, planes), False, 0, shared, axes)
    stack.default_fill = first.default_fill
    stack.chunks = first.chunks and (1, *first.chunks)
    return variables if first.transposed else rest | {"bands": stack}


def _axes(
    request: Request, cube: Variable, lists: Variables, others: Variables, record: dict[str, Any]
) -> tuple[Axes, bool]:
    """Return how the array is folded, and whether that is only a guess."""
    if axes := request.axes_for(cube.shape):
        return axes, False
    axis = request.band_axis
    if axis is None and (axes := recorded_axes(record, cube.shape, cube.axis_names)):
        return axes, False
    if axis is None:
        # Beside a cube, an image's side may match the wavelengths by chance.
        may_count = cube.long_axes > 2 or all(other.long_axes < 3 for other in others.values())
        axis = _told_band_axis(cube, lists, may_count)
    return band_axis.arranged(str(request.path), cube.shape, cube.axis_names, axis), axis is None


def _told_band_axis(cube: Variable, lists: Variables, may_count: bool) -> int | None:
    names = cube.axis_names
    shared = (names.index(n) for own in lists.values() for n in own.axis_names if n and n in names)
    for axis in (
        cube.band_axis,
        band_axis.by_spectral_name(names, cube.shape),
        next(shared, None),
        band_axis.by_other_names(names, cube.shape),
    ):
        if axis is not None:
            return axis
    last = len(cube.shape) - 1
    for variable in lists.values() if may_count else ():
        if axes := [n for n in (last, *range(last)) if cube.shape[n] == variable.size]:
            is_clear = len(axes) == 1 or axes[0] != last
            return axes[0] if is_clear and (last > 1 or variable.size > 1) else None
    return None


def array_reader(request: Request, chosen: Variable, axes: Axes) -> Reading:
    stored = axes.reversed if chosen.transposed else axes
    if not chosen.chunks:
        return lambda *window: window_reader(chosen.open(), stored)(*window)
    chunks = chosen.chunks
    spool: Callable[[], Spool] = cache(
        lambda: Spool(chosen.open(), stored.shape, chosen.dtype, chunks, request.resources)
    )
    return lambda *window: window_reader(spool(), stored)(*window)


def _matrix_reader(chosen: Variable, counts: tuple[int, int], order: Any) -> tuple[Axes, Reading]:
    pixels_first = chosen.shape[1] != math.prod(counts)
    shape = (*counts, chosen.shape[pixels_first])

    def read(rows: slice, columns: slice) -> np.ndarray:
        matrix = chosen.load() if pixels_first else chosen.load().T
        return matrix.reshape(shape, order=order)[rows, columns]

    return Axes.plain(shape), read


def _companions(variables: Variables) -> dict[str, np.ndarray | None]:
    """Load the small real arrays, which rebuilt outputs carry along. The rest map to None."""
    room = _LARGEST_COMPANION
    companions: dict[str, np.ndarray | None] = dict.fromkeys(variables)
    for key, variable in variables.items():
        size, is_readable = variable.size * variable.dtype.itemsize, not variable.problem
        fits = variable.is_numeric and is_readable and size <= room
        if fits and (array := variable.load()).dtype.kind != "c":
            companions[key], room = array, room - size
    return companions
