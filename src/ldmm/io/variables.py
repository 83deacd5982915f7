"""Files that hold named arrays: which one is the cube, and what the others say about it."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ldmm.cube import Header, Origin
from ldmm.errors import ReadError, notice
from ldmm.io.source import Request, Source, check_claim
from ldmm.text import shape_text

RECORD = "ldmm_metadata"
RECORD_VERSION = 1
BAND_LISTS = {
    "wavelengths": ("wavelengths", "wavelength", "wl", "wvl", "wave", "lambda"),
    "fwhm": ("fwhm",),
    "good_bands": ("bbl", "good_wavelengths"),
}
_ROW_COUNTS = ("nrow", "nrows", "rows", "lines", "height", "h", "nl")
_COLUMN_COUNTS = ("ncol", "ncols", "cols", "columns", "samples", "width", "w", "nc")
_RECORDED = ("wavelength_units", "band_names", "nodata", "scales", "offsets", "crs", "transform")
_FROM_JSON: dict[str, Any] = {"scales": np.array, "offsets": np.array, "transform": tuple}
_LARGEST_COMPANION = 2**25


@dataclass
class Variable:
    """An array in a file. `open()` gives something to slice; `transposed` if in reverse order."""

    shape: tuple[int, ...]
    dtype: np.dtype
    open: Callable[[], Any]
    transposed: bool = False
    band_axis: int | None = None  # where the file names its axes
    attributes: dict[str, Any] = field(default_factory=dict)
    axis_names: list[str] = field(default_factory=list)

    def load(self) -> np.ndarray:
        array = np.asarray(self.open()[()])
        return array.T if self.transposed else array

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "biuf" and 0 not in self.shape


@dataclass
class Container:
    """What a file of named arrays holds round its cube."""

    variable: str | None = None  # the cube's name
    band_axis: int = 2  # of the stored cube
    list_names: dict[str, str] = field(default_factory=dict)  # of the `BAND_LISTS` that it has
    companions: dict[str, np.ndarray | None] = field(default_factory=dict)  # None if not loaded
    attributes: dict[str, dict[str, Any]] = field(default_factory=dict)  # of the other arrays
    axis_names: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, header: Header) -> "Container":
        return header._origin.details_as(cls)


def exact_number(text: str) -> Any:
    """Return the number in `text`, as an int if it is whole, or None."""
    try:
        return int(text) if text.lstrip("+-").isdigit() else _whole(float(text))
    except ValueError:
        return None


def _whole(number: float) -> float:
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def window_reader(array: Any, axes: tuple[int, ...]) -> Callable[[slice, slice], np.ndarray]:
    """`axes` names each stored axis: 0 is the rows, 1 the columns and 2 the bands."""

    def read(rows: slice, columns: slice) -> np.ndarray:
        index = (rows, columns, slice(None))
        window = np.asarray(array[tuple(index[axis] for axis in axes)])
        return np.atleast_3d(window.transpose(np.argsort(axes)))

    return read


def open_cube(
    request: Request, variables: Mapping[str, Variable], *, windowed: bool, order: str = "C"
) -> Source:
    """Find the cube among `variables`. `order` is how a bands × pixels matrix lists its pixels."""
    record = _load_record(request, variables)
    counts = _pixel_counts(variables)
    name = _choose(request, variables, counts, record.get("variable"))
    chosen = variables[name]
    check_claim(request.path, chosen.shape, chosen.dtype)
    container = Container(name)
    if counts and _is_matrix(chosen, counts):
        shape, read = _matrix_reader(chosen, counts, order)
        windowed = False
    else:
        container.band_axis = _band_axis(request, chosen, variables)
        shape, read = _array_reader(chosen, container.band_axis)
    if not windowed:
        read = _whole_reader(read)

    header = Header(metadata=record.get("metadata", {}), _origin=Origin(details=container))
    others = {key: value for key, value in variables.items() if key not in (name, RECORD)}
    for target, aliases in BAND_LISTS.items():
        if (key := _named(others, aliases, shape[2])) is not None:
            values = others[key].load().ravel()
            setattr(header, target, values != 0 if target == "good_bands" else values.astype(float))
            container.list_names[target] = key
            if target == "wavelengths":
                header.wavelength_units = _lower(others[key].attributes).get("units")
            del others[key]
    for key in _RECORDED:
        if (value := record.get(key)) is not None:
            setattr(header, key, _FROM_JSON[key](value) if key in _FROM_JSON else value)
    container.companions = _companions(others)
    container.attributes = {k: v.attributes for k, v in variables.items() if k != name}
    container.axis_names = {key: value.axis_names for key, value in variables.items()}
    return Source(shape, chosen.dtype, header, read, [request.path], windowed)


def _lower(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {key.lower(): value for key, value in attributes.items()}


def _named(variables: Mapping[str, Variable], aliases: tuple[str, ...], size: int) -> str | None:
    for key, variable in variables.items():
        fits = variable.is_numeric and math.prod(variable.shape) == size
        if fits and key.rpartition("/")[2].lower() in aliases:
            return key
    return None


def _pixel_counts(variables: Mapping[str, Variable]) -> tuple[int, int] | None:
    rows, columns = _named(variables, _ROW_COUNTS, 1), _named(variables, _COLUMN_COUNTS, 1)
    if rows is None or columns is None:
        return None
    return int(variables[rows].load().item()), int(variables[columns].load().item())


def _is_matrix(variable: Variable, counts: tuple[int, int] | None) -> bool:
    two_axes = len(variable.shape) == 2 and min(variable.shape) > 1
    return counts is not None and two_axes and math.prod(counts) in variable.shape


def _choose(
    request: Request,
    variables: Mapping[str, Variable],
    counts: tuple[int, int] | None,
    recorded: str | None,
) -> str:
    arrays = {k: v for k, v in variables.items() if v.is_numeric and len(v.shape) in (2, 3)}
    listing = ", ".join(
        f"{key} ({shape_text(value.shape) or 'scalar'}, {value.dtype.name})"
        for key, value in variables.items()
    )
    if request.variable is not None:
        if (name := request.variable.lstrip("/")) in arrays:
            return name
        raise ReadError(
            f"{request.path} has no real 2-D or 3-D array named {request.variable!r}. "
            f"It holds: {listing or 'nothing'}. Choose one with --variable."
        )
    if recorded in arrays:
        return str(recorded)
    cubes = [k for k, v in arrays.items() if len(v.shape) == 3 or _is_matrix(v, counts)]
    previews = [k for k in cubes if arrays[k].dtype == np.uint8 and arrays[k].shape[-1] in (3, 4)]
    masks = [k for k in cubes if arrays[k].dtype == bool]
    images = [k for k, v in arrays.items() if min(v.shape) > 1]
    found = [k for k in cubes if k not in previews + masks] or cubes or images or list(arrays)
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


def _band_axis(request: Request, chosen: Variable, variables: Mapping[str, Variable]) -> int:
    if len(chosen.shape) < 3:
        return 2
    band_axis = request.band_axis if request.band_axis is not None else chosen.band_axis
    if band_axis is not None:
        return band_axis % 3
    aliases = BAND_LISTS["wavelengths"]  # their list tells the axis by its length
    return next((n for n in (2, 0, 1) if _named(variables, aliases, chosen.shape[n])), 2)


def _array_reader(chosen: Variable, band_axis: int) -> Any:
    axes, sizes = [0, 1], list(chosen.shape)
    if len(sizes) == 3:
        axes.insert(band_axis, 2)
        sizes.append(sizes.pop(band_axis))
    stored = tuple(axes[::-1] if chosen.transposed else axes)
    return (*sizes, 1)[:3], lambda *window: window_reader(chosen.open(), stored)(*window)


def _matrix_reader(chosen: Variable, counts: tuple[int, int], order: Any) -> Any:
    pixels_first = chosen.shape[1] != math.prod(counts)
    shape = (*counts, chosen.shape[pixels_first])

    def read(rows: slice, columns: slice) -> np.ndarray:
        matrix = chosen.load() if pixels_first else chosen.load().T
        return matrix.reshape(shape, order=order)[rows, columns]

    return shape, read


def _whole_reader(read: Callable[[slice, slice], np.ndarray]) -> Any:
    """Load on first use, and once only."""
    loaded: list[np.ndarray] = []

    def from_memory(rows: slice, columns: slice) -> np.ndarray:
        if not loaded:
            loaded.append(read(slice(None), slice(None)))
        return loaded[0][rows, columns]

    return from_memory


def _companions(variables: Mapping[str, Variable]) -> dict[str, np.ndarray | None]:
    """Load the small numeric arrays, which outputs carry along. The rest map to None."""
    room = _LARGEST_COMPANION
    companions: dict[str, np.ndarray | None] = dict.fromkeys(variables)
    for key, variable in variables.items():
        size = math.prod(variable.shape) * variable.dtype.itemsize
        if variable.is_numeric and size <= room:
            companions[key], room = variable.load(), room - size
    return companions


def _load_record(request: Request, variables: Mapping[str, Variable]) -> dict[str, Any]:
    if RECORD not in variables:
        return {}
    check_claim(request.path, variables[RECORD].shape, variables[RECORD].dtype)
    record = json.loads(variables[RECORD].load().astype(np.uint8).tobytes())
    if record["version"] > RECORD_VERSION:
        raise ReadError(f"{request.path} was written by a newer hsi-ldmm. Upgrade to read it.")
    return record


def beside_cube(header: Header, rename: Callable[[str], str] = str) -> tuple[str, dict[str, Any]]:
    """Return the name to store the cube under, and the arrays to store beside it."""
    container = Container.of(header)
    name, companions = rename(container.variable or "data"), container.companions
    if dropped := [key for key, array in companions.items() if array is None]:
        notice(f"Only small numeric arrays are copied to the output, so not {', '.join(dropped)}.")
    arrays = {rename(key): array for key, array in companions.items() if array is not None}
    for target, aliases in BAND_LISTS.items():
        if (values := getattr(header, target)) is not None:
            key = rename(container.list_names.get(target, aliases[0]))
            arrays[key] = values.astype(np.uint8) if values.dtype == bool else values
    record = {key: getattr(header, key) for key in _RECORDED}
    record |= {"version": RECORD_VERSION, "variable": name, "metadata": header.metadata}
    arrays[RECORD] = np.frombuffer(json.dumps(record, default=plain).encode(), np.uint8)
    arrays.pop(name, None)
    return name, arrays


def plain(value: Any) -> Any:
    """Return an attribute's value as text, a number or a list of them."""
    if isinstance(value, np.ndarray | np.generic):
        value = (
            value.item() if value.size == 1 and isinstance(value, np.generic) else value.tolist()
        )
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return value if isinstance(value, str | int | float) else str(value)
