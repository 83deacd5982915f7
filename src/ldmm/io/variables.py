"""Files that hold named arrays: which one is the cube, and what the others say about it."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ldmm.cube import Header, Origin
from ldmm.errors import ReadError
from ldmm.io import band_axis, cf, georeference
from ldmm.io.named import BAND_LISTS, Container, Variable, last_part, natural_order
from ldmm.io.record import RECORD, apply_record, load_record
from ldmm.io.source import Request, Source, check_claim, whole_reader, window_reader
from ldmm.text import shape_text

Variables = Mapping[str, Variable]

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
    """Find the cube among `variables`. `order` is how a bands × pixels matrix lists its pixels."""
    record, counts = load_record(request.path, variables), _pixel_counts(variables)
    variables = _with_bands_stacked(variables) if request.variable is None else variables
    name = _choose(request, variables, counts, record.get("variable"))
    chosen, container = variables[name], Container(name)
    check_claim(request.path, chosen.shape, chosen.dtype)
    others = {key: value for key, value in variables.items() if key not in (name, RECORD)}
    lists = _wavelength_lists(name, chosen, others, file_attributes or {})

    is_guess = False
    if counts and _is_matrix(chosen, counts):
        (shape, read), windowed = _matrix_reader(chosen, counts, order), False
    else:
        axis = _band_axis(request, chosen, lists, is_ours=bool(record))
        container.band_axis, is_guess = 2 if axis is None else axis, axis is None
        shape, read = _array_reader(chosen, container.band_axis)
    read = read if windowed else whole_reader(read)

    header = Header(_origin=Origin(file_attributes=file_attributes or {}, details=container))
    attributes = _take_band_lists(header, shape[2], lists, others, chosen.attributes)
    apply_record(record, header)
    decode = cf.Decoder.of(attributes, chosen.dtype, header, shape[2])
    if record:  # our own files have one marker, whatever attributes they inherited
        decode = replace(decode, others=[], low=-math.inf, high=math.inf)
        if record.get("nodata") is None and header.nodata != header.nodata:
            header.nodata = None  # the NaN fill value is for other programs
    axes = [axis for n, axis in enumerate(chosen.axis_names) if n != container.band_axis]
    georeference.locate(header, name, variables, axes)
    container.companions = _companions(others)
    container.attributes |= {key: value.attributes for key, value in others.items()}
    container.axis_names = {key: value.axis_names for key, value in variables.items()}
    files = [request.path]
    return Source(
        shape, decode.dtype, header, lambda *box: decode(read(*box)), files, windowed, is_guess
    )


def _named(variables: Variables, aliases: tuple[str, ...], size: int) -> str | None:
    for key, variable in variables.items():
        fits = variable.is_numeric and math.prod(variable.shape) == size
        if fits and last_part(key).lower() in aliases:
            return key
    return None


def _pixel_counts(variables: Variables) -> tuple[int, int] | None:
    rows, columns = _named(variables, _ROW_COUNTS, 1), _named(variables, _COLUMN_COUNTS, 1)
    if rows is None or columns is None:
        return None
    return int(variables[rows].load().item()), int(variables[columns].load().item())


def _is_matrix(variable: Variable, counts: tuple[int, int] | None) -> bool:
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
    return variables if first.transposed else rest | {"bands": stack}


def _choose(
    request: Request, variables: Variables, counts: tuple[int, int] | None, recorded: str | None
) -> str:
    ranks = (1, 2, 3) if request.takes_lists else (2, 3)
    arrays = {k: v for k, v in variables.items() if v.is_numeric and len(v.shape) in ranks}
    listing = ", ".join(
        f"{key} ({shape_text(value.shape) or 'scalar'}, {value.dtype.name})"
        for key, value in variables.items()
    )
    if request.variable is not None:
        if (name := request.variable.lstrip("/")) in arrays:
            return name
        if len(found := [key for key in arrays if key.endswith(f"/{name}")]) == 1:
            return found[0]
        if found:
            raise ReadError(f"{request.path} has {' and '.join(found)}. Give --variable in full.")
        raise ReadError(
            f"{request.path} has no real 2-D or 3-D array named {request.variable!r}. "
            f"It holds: {listing or 'nothing'}. Choose one with --variable."
        )
    if recorded in arrays:
        return str(recorded)

    def is_extra(key: str) -> bool:
        array, is_picture = arrays[key], "rgb" in key.lower() or arrays[key].dtype == np.uint8
        is_mask = array.dtype == bool or array.attributes.get("dtype") == "bool"  # as xarray has it
        return is_mask or (is_picture and array.shape[-1] in (3, 4))

    cubes = [k for k, v in arrays.items() if len(v.shape) == 3 or _is_matrix(v, counts)]
    images = [k for k, v in arrays.items() if min(v.shape) > 1 < len(v.shape)]
    found = [k for k in cubes if not is_extra(k)] or cubes or images or list(arrays)
    if len(found) == 1:
        return found[0]
    if not found:
        raise ReadError(
            f"{request.path} holds no real 2-D or 3-D array, but: {listing or 'nothing'}. "
            "Save the cube as a plain (rows, columns, bands) array."
        )
    raise ReadError(
        f"{request.path} holds several arrays that could be the cube: {listing}. "
        "Choose one with --variable."
    )


def _wavelength_lists(
    name: str, cube: Variable, others: Variables, file_attributes: dict[str, Any]
) -> dict[str, Variable]:
    """Return the arrays and attributes that may be the cube's wavelengths, the likeliest first."""
    found = dict(others)
    for key, value in (file_attributes | cube.attributes).items():
        if isinstance(value, list) and len(values := np.array(cf.numbers(value))) == len(value):
            found[f"@/{key}"] = Variable(values.shape, values.dtype, values.view)

    def fits(key: str, variable: Variable) -> bool:
        size, own = math.prod(variable.shape), band_axis.words(key)
        if not (variable.is_numeric and size == max(variable.shape, default=1)):
            return False
        if own == {"band"} and size in cube.shape:  # unless it only counts them
            return bool(np.any(np.diff(variable.load().ravel()) != 1))
        return band_axis.are_wavelengths(key)

    def likelihood(key: str) -> tuple[bool, ...]:
        shares_axis = bool(set(found[key].axis_names) & set(cube.axis_names) - {""})
        shares_word = bool(band_axis.words(key) & band_axis.words(name))
        is_near = name.startswith(key.rpartition("/")[0])
        return (
            shares_axis,
            shares_word,
            last_part(key).lower() in BAND_LISTS["wavelengths"],
            is_near,
        )

    keys = [key for key, variable in found.items() if fits(key, variable)]
    return {key: found[key] for key in sorted(keys, key=likelihood, reverse=True)}


def _band_axis(request: Request, cube: Variable, lists: Variables, is_ours: bool) -> int | None:
    """Return None if nothing tells the axis."""
    if len(cube.shape) < 3:
        return 2
    for axis in (request.band_axis, cube.band_axis, band_axis.by_names(cube.axis_names)):
        if axis is not None:
            return axis % 3
    if is_ours and not any(cube.axis_names):
        return 2
    for variable in lists.values():
        if shared := set(variable.axis_names) & set(cube.axis_names) - {""}:
            return cube.axis_names.index(shared.pop())
        if axes := [n for n in (2, 0, 1) if cube.shape[n] == math.prod(variable.shape)]:
            return axes[0] if len(axes) == 1 or axes[0] != 2 else None
    return None


def _take_band_lists(
    header: Header, bands: int, lists: Variables, others: dict[str, Variable], given: dict[str, Any]
) -> dict[str, Any]:
    """Move the band lists from `others` to the header. Return the cube's other attributes."""
    container, attributes = Container.of(header), dict(given)
    key = next((k for k, variable in lists.items() if math.prod(variable.shape) == bands), None)
    if key is not None:
        own = {name.lower(): value for name, value in lists[key].attributes.items()}
        header.wavelengths = cf.unpacked(lists[key].load().ravel(), own)
        header.wavelength_units = own.get("units")
        if last_part(key).lower() in BAND_LISTS["wavelengths"]:  # else outputs have both
            attributes.pop(key.removeprefix("@/"), None)
            if others.pop(key, None):
                container.list_names["wavelengths"] = key
                container.attributes[key] = {
                    k: v
                    for k, v in lists[key].attributes.items()
                    if k not in (*cf.PACKING, "_FillValue")
                }
    for target in ("fwhm", "good_bands"):
        if (key := _named(others, BAND_LISTS[target], bands)) is not None:
            variable, container.list_names[target] = others.pop(key), key
            values = cf.unpacked(variable.load().ravel(), variable.attributes)
            setattr(header, target, values != 0 if target == "good_bands" else values)
    for key in [key for key in attributes if key.lower() == "wavelength_units"]:
        header.wavelength_units = str(attributes.pop(key))
    return attributes


def _array_reader(chosen: Variable, axis: int) -> tuple[Any, Callable[..., np.ndarray]]:
    axes, sizes = [0, 1], list(chosen.shape)
    if len(sizes) == 1:
        return (1, 1, *sizes), lambda *window: chosen.load()[None, None]
    if len(sizes) == 3:
        axes.insert(axis, 2)
        sizes.append(sizes.pop(axis))
    stored = tuple(axes[::-1] if chosen.transposed else axes)
    return (*sizes, 1)[:3], lambda *window: window_reader(chosen.open(), stored)(*window)


def _matrix_reader(chosen: Variable, counts: tuple[int, int], order: Any) -> Any:
    pixels_first = chosen.shape[1] != math.prod(counts)
    shape = (*counts, chosen.shape[pixels_first])

    def read(rows: slice, columns: slice) -> np.ndarray:
        matrix = chosen.load() if pixels_first else chosen.load().T
        return matrix.reshape(shape, order=order)[rows, columns]

    return shape, read


def _companions(variables: Variables) -> dict[str, np.ndarray | None]:
    """Load the small real arrays, which rebuilt outputs carry along. The rest map to None."""
    room = _LARGEST_COMPANION
    companions: dict[str, np.ndarray | None] = dict.fromkeys(variables)
    for key, variable in variables.items():
        size = math.prod(variable.shape) * variable.dtype.itemsize
        if variable.is_numeric and size <= room and (array := variable.load()).dtype.kind != "c":
            companions[key], room = array, room - size
    return companions
