"""The CF conventions for missing and packed values and for grids, in this one place.

Values stay as they are stored. xarray would unpack them and ignores valid ranges, and netCDF4 would
bring a second HDF5 library, so neither can serve.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ldmm.cube import Header, find_observed
from ldmm.errors import notice
from ldmm.text import exact_number

NODATA_KEYS = ("_fillvalue", "missing_value", "nodata", "data_ignore_value", "data ignore value")
PACKING = ("scale_factor", "add_offset")
RANGE_KEYS = ("valid_range", "valid_min", "valid_max")
_UNBOUNDED = -math.inf, math.inf
_LARGEST_PHYSICAL = 100  # a range up to 1 or 100 is meant for fractions or percentages
# What NetCDF puts where nothing was written. Bytes have too few values to spare one.
DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


def plain(value: Any) -> Any:
    """Return an attribute's value as text, a number or a list of them."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return value if isinstance(value, str | int | float) else str(value)


def plain_attributes(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    values = {str(key): plain(value) for key, value in attributes.items()}
    return {k: v[0] if isinstance(v, list) and len(v) == 1 else v for k, v in values.items()}


def numbers(value: Any) -> list[Any]:
    """Return the numbers in an attribute, which some programs write as text."""
    entries = value if isinstance(value, list) else [value]
    found = [exact_number(entry) if isinstance(entry, str) else entry for entry in entries]
    return [entry for entry in found if isinstance(entry, int | float)]


def is_nan(value: Any) -> bool:
    return isinstance(value, float | np.floating) and math.isnan(value)


def unpacked(values: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    """Return a coordinate's physical values."""
    scale, offset = (numbers(attributes.get(key)) for key in PACKING)
    return values.astype(float) * (scale or [1])[0] + (offset or [0])[0]


def valid_range(header: Header, dtype: np.dtype) -> tuple[float, float]:
    """Return the lowest and the highest stored value that is valid."""
    both, low, high = (numbers(header.metadata.get(key)) for key in RANGE_KEYS)
    ends = both if len(both) == 2 else [*low[:1], *high[:1]]
    low, high = both if len(both) == 2 else ((low or [-math.inf])[0], (high or [math.inf])[0])
    # Against the conventions, some give a packed integer's range in physical units, as floats.
    if dtype.kind != "f" and header.scales is not None and float in map(type, ends):
        scale, offset = header.scales[0], 0 if header.offsets is None else header.offsets[0]
        stored = np.sort((np.array([low, high]) - offset) / (scale or 1))
        if not np.any(np.isfinite(stored) & (np.abs(stored) > np.iinfo(dtype).max + 1)):
            return tuple(np.rint(stored).tolist())
    return low, high


@dataclass(frozen=True)
class Decoder:
    """Turns stored windows into the cube's, masked where a value other than `nodata` is missing."""

    dtype: np.dtype
    others: list[Any]
    low: float
    high: float

    @classmethod
    def of(
        cls,
        attributes: Mapping[str, Any],
        stored: np.dtype,
        header: Header,
        bands: int,
        default_fill: float | None = None,
    ) -> "Decoder":
        """Also put what the attributes say into the header.

        A `default_fill` is no `nodata`: outputs would hold it with nothing to declare it.
        """
        dtype, attributes = stored, dict(attributes)
        sign = {"true": "u", "false": "i"}.get(str(attributes.pop("_Unsigned", "")).lower())
        ends = [*numbers(attributes.get("valid_range")), *numbers(attributes.get("valid_max"))]
        is_packed = any(key in attributes for key in PACKING) and float in map(type, ends)
        if stored.str[1:] == "i1" and ends and min(ends) >= 0 and 127 < max(ends) < 256:
            sign = sign or (None if is_packed else "u")  # NetCDF-3 has no unsigned byte
        if sign and stored.kind in "iu":
            dtype = np.dtype(f"{stored.byteorder}{sign}{stored.itemsize}")

        def as_read(value: Any) -> Any:
            """Markers and ranges are stored with the voxels' sign."""
            if dtype == stored or not all(isinstance(n, int) for n in numbers(value) or [None]):
                return value
            return np.array(numbers(value)).astype(dtype).squeeze().tolist()

        marked = sorted((k for k in attributes if k.lower() in NODATA_KEYS), key=_precedence)
        markers = [number for key in marked for number in numbers(as_read(attributes[key]))]
        if header.nodata is None and markers:
            header.nodata = exact_number(str(markers[0]))
        for key, value in attributes.items():
            if key in PACKING and len(numbers(value)) in (1, bands):
                factors = np.broadcast_to(np.array(numbers(value), float), bands).copy()
                setattr(header, "scales" if key == "scale_factor" else "offsets", factors)
            elif key in RANGE_KEYS:
                header.metadata[key] = as_read(value)
            elif key not in marked:
                header.metadata.setdefault(key, value)
        others = [marker for marker in markers if marker != header.nodata and marker == marker]
        others += [] if default_fill is None else [as_read(default_fill)]
        has_range = any(key in attributes for key in RANGE_KEYS)
        return cls(dtype, others, *(valid_range(header, dtype) if has_range else _UNBOUNDED))

    def minding_unpacked(self, header: Header, some: Callable[[], np.ndarray]) -> "Decoder":
        """Drop a range of packed integers that xarray has left on `some` values it unpacked.

        Those are fractions that take up little of the range, or mostly lie outside it.
        """
        ends = [end for key in RANGE_KEYS for end in numbers(header.metadata.get(key))]
        if self.dtype.kind != "f" or header.scales is not None or set(map(type, ends)) != {int}:
            return self
        values, reach = some(), max(map(abs, ends))
        values = values[find_observed(values, [header.nodata, *self.others], None)]
        if reach <= _LARGEST_PHYSICAL or not np.any(values % 1):
            return self
        low, high = valid_range(header, self.dtype)
        outside = np.mean((values < low) | (values > high))
        if outside < 0.5 and np.quantile(np.abs(values), 0.99) > reach / 2:
            return self
        if outside:
            notice(f"The valid range, {low} to {high}, fits only packed values. It is ignored.")
        header.metadata = {k: v for k, v in header.metadata.items() if k not in RANGE_KEYS}
        return replace(self, low=-math.inf, high=math.inf)

    def __call__(self, window: np.ndarray) -> np.ndarray:
        if {window.dtype.kind, self.dtype.kind} == {"i", "u"}:
            window = window.astype(self.dtype)
        if not self.others and (self.low, self.high) == _UNBOUNDED:
            return window
        valid = find_observed(window, self.others, None)
        return np.ma.array(window, mask=~(valid & (window >= self.low) & (window <= self.high)))


def _precedence(key: str) -> int:
    return NODATA_KEYS.index(key.lower())


def packing(header: Header) -> dict[str, float]:
    """Return the attributes that unpack a cube: one scale and offset for all bands, or none."""
    given = {"scale_factor": header.scales, "add_offset": header.offsets}
    factors = {key: values for key, values in given.items() if values is not None}
    if any(np.ptp(values) for values in factors.values()):
        return {}
    return {key: float(values[0]) for key, values in factors.items()}


def cube_attributes(header: Header) -> dict[str, Any]:
    """Return the metadata and the packing, less other formats' tags that CF readers would obey."""
    obeyed = (*PACKING, "_FillValue", "missing_value")
    kept = {
        key: value
        for key, value in header.metadata.items()
        if key not in obeyed and not (key in RANGE_KEYS and isinstance(value, str))
    }
    return kept | packing(header)


def grid_mapping(header: Header) -> dict[str, str]:
    mapping = {"crs_wkt": header.crs, "spatial_ref": header.crs} if header.crs else {}
    if header.transform:
        mapping["GeoTransform"] = " ".join(str(float(term)) for term in header.transform)
    return mapping


def centres(header: Header, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """Return the pixel centres, which exist as two lists only if the grid is not rotated."""
    if header.transform is None or header.transform[2] or header.transform[4]:
        return {}
    left, dx, _, top, _, dy = header.transform
    return {
        "y": top + dy * (np.arange(shape[0]) + 0.5),
        "x": left + dx * (np.arange(shape[1]) + 0.5),
    }
