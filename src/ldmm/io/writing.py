"""Write a cube in any format, with missing voxels marked as that format allows."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ldmm.cube import Cube, Header, check_array, find_observed, header_of, stored_as
from ldmm.errors import InputError, WriteError, notice
from ldmm.io import atomic, cf, formats, locks, objects
from ldmm.io.backend import Format
from ldmm.io.losses import has_metadata, warn_of_losses
from ldmm.io.named import Container
from ldmm.io.reading import PathLike
from ldmm.io.source import Content, Shape, Strips
from ldmm.text import size_text

_FEWEST_TO_JUDGE, _ENOUGH_TO_JUDGE = 100, 2500  # pixels
_OVERSHOOT = 0.1  # of the values' range: further outside a valid range, that range is not theirs
_WIDER = {"bool": "uint8", "float16": "float32", np.dtype(np.longdouble).name: "float64"}


@dataclass(frozen=True)
class Target:
    """An output file, settled before any work is done."""

    format: Format
    files: list[Path]
    shape: Shape
    dtype: np.dtype
    header: Header

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def disk_bytes(self) -> int:
        """Return the room that writing takes: a copy of the input needs that of the input too."""
        original = Container.of(self.header).original
        is_copy = original and self.header._origin.format == self.format.name
        return self.nbytes + (original.stamp[0] if original and is_copy else 0)

    @property
    def stale(self) -> list[Path]:
        return self.format.sidecars(self.files[0])

    def write(self, strips: Strips, stand_in: Callable[[Path], Path]) -> None:
        content = Content(self.shape, self.dtype, self.header, strips)
        assert self.format.write is not None
        self.format.write([stand_in(path) for path in self.files], content)

    def encode(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Convert to the stored type. A known voxel never ends up equal to the no-data value."""
        stored = cast(values, self.dtype)
        low, high = cf.valid_range(self.header, self.dtype)
        for end, beyond in ((low, np.less), (high, np.greater)):  # else readers would mask them
            if self.format.masks_ranges and math.isfinite(end):
                stored[known & beyond(stored, end)] = cast(np.array([end], float), self.dtype)[0]
        marker = stored_as(self.header.nodata, self.dtype)
        if marker is not None:
            clash = known & (stored == marker)
            stored[clash] = _beside(marker, values[clash] >= marker)
        missing = ~known
        if self.header.good_bands is not None:
            # The bad-band list already marks these, so what they hold is kept.
            missing &= self.header.good_bands | ~np.isfinite(values)
        if missing.any():
            stored[missing] = (
                marker if marker is not None else np.nan if self.dtype.kind == "f" else 0
            )
        return stored


def cast(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return a copy in `dtype`: rounded and clipped, never wrapped."""
    if values.dtype == dtype or values.dtype == bool:
        return values.astype(dtype)
    if dtype.kind == "f":
        largest = np.finfo(dtype).max
        return (
            values if np.can_cast(values.dtype, dtype) else values.clip(-largest, largest)
        ).astype(dtype)
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    if values.dtype.kind != "f":
        own = np.iinfo(values.dtype)
        return values.clip(max(low, own.min), min(high, own.max)).astype(dtype)
    top = float(high) if float(high) <= high else np.nextafter(float(high), 0)
    return np.rint(np.nan_to_num(values.astype(np.float64)).clip(low, top)).astype(dtype)


def _beside(marker: Any, upward: np.ndarray) -> np.ndarray:
    """Return the storable value next to the marker, on the side asked for if there is one."""
    dtype = marker.dtype
    limits: Any = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    if dtype.kind == "f":
        below, above = np.nextafter(marker, limits.min), np.nextafter(marker, limits.max)
    else:
        below, above = max(int(marker) - 1, limits.min), min(int(marker) + 1, limits.max)
    upward = (upward | (marker == limits.min)) & (marker != limits.max)
    return np.where(upward, dtype.type(above), dtype.type(below))


def plan_target(
    path: Path,
    shape: Shape,
    dtype: Any,
    header: Header,
    *,
    format: str | None = None,
    gaps: np.ndarray | bool = False,
    extremes: tuple[float, float] = (0, 0),
) -> Target:
    """Settle the format, type and no-data value. `gaps` marks bands with missing voxels."""
    entry = formats.of_output(path, format)
    header, origin = header_of(header), header._origin
    if format is None and entry.variant and origin.format == entry.variant:
        variant = formats.find(entry.variant)
        entry = (
            variant
            if variant.holds_metadata or not (has_metadata(header) or header.metadata)
            else entry
        )
    if entry.needs and not find_spec(entry.needs[0]):
        raise WriteError(f"{path} would be a {entry.title} file. To write it: {entry.needs[1]}")
    dtype = _storable(dtype, entry)
    warn_of_losses(path, entry, header)
    if entry.masks_ranges and extremes != (0, 0):
        _check_valid_range(header, dtype, extremes)
    if stored_as(header.nodata, dtype) is None and not (
        dtype.kind == "f" and header.nodata != header.nodata
    ):
        header.nodata = None
    if dtype.kind == "f" and not entry.marks_floats:
        header.nodata = None
    if not entry.holds_metadata:
        header.nodata = header.good_bands = None
    if header.good_bands is not None:
        gaps = gaps & header.good_bands
    if np.any(gaps) and header.nodata is None and dtype.kind != "f":
        limits = np.iinfo(dtype)
        unused = [n for n in (limits.min, limits.max) if n and not extremes[0] <= n <= extremes[1]]
        if unused and entry.holds_metadata and dtype.itemsize < 8:
            header.nodata = unused[0]
        else:  # no integer is free to mark them, so NaN does
            dtype = np.promote_types(dtype, np.float32)

    size = math.prod(shape) * dtype.itemsize
    too_large = size > entry.most_bytes
    if entry.larger and format is None and too_large:
        entry = formats.find(entry.larger)
    elif too_large:
        raise WriteError(
            f"{entry.title} holds {size_text(entry.most_bytes)}, not {size_text(size)}. "
            f"Use --format {entry.larger}."
        )
    if shape[2] > entry.most_bands:
        raise WriteError(
            f"{entry.title} holds {entry.most_bands} bands, not {shape[2]}. Write ENVI."
        )
    return Target(entry, entry.output_files(path), shape, dtype, header)


def _check_valid_range(header: Header, dtype: np.dtype, extremes: tuple[float, float]) -> None:
    low, high = cf.valid_range(header, dtype)
    excess = max(low - extremes[0], extremes[1] - high)
    if excess > _OVERSHOOT * (extremes[1] - extremes[0]):
        notice(
            f"The values lie far outside the valid range, {low:g} to {high:g}, so it is dropped."
        )
        header.metadata = {k: v for k, v in header.metadata.items() if k not in cf.RANGE_KEYS}
    elif excess > 0:
        notice(f"Values outside the valid range, {low:g} to {high:g}, are clipped to it.")


def _storable(requested: Any, format: Format) -> np.dtype:
    try:
        dtype = np.dtype(requested)
    except (TypeError, ValueError):
        dtype = np.dtype(object)
    if dtype.kind not in "biuf":
        raise InputError(f"{requested!r} is not a real number type. Try float32 or uint16.")
    wider = _WIDER | dict(format.stored_types)
    return np.dtype(wider.get(dtype.name, dtype.name))


def write(
    path: PathLike,
    cube: Cube | np.ndarray | Any,
    *,
    like: Cube | Any = None,
    dtype: Any = None,
    format: str | None = None,
    overwrite: bool = True,
) -> None:
    """Write a cube atomically, in the format that the file's name tells.

    Parameters
    ----------
    cube
        A `Cube`, or a (rows, columns, bands) array in which NaN marks missing voxels.
    like
        A cube whose metadata and type the array is to have: anything that `restore` takes. The
        array may then have that object's order of axes, as the result of `restore` has.
    dtype
        The type to store. Integers are rounded and clipped.
    format
        One of envi, geotiff, tiff, mat, mat73, npy, npz, hdf5, hspy, netcdf, fits and table.
    overwrite
        If False, refuse to replace a file.

    Examples
    --------
    >>> import numpy as np, ldmm
    >>> ldmm.write("cube.hdr", ldmm.Cube(np.ones((20, 30, 2)), wavelengths=[450, 550]))
    >>> ldmm.read("cube.hdr").wavelengths
    array([450., 550.])
    """
    if like is not None and not isinstance(like, Cube):
        like, labels = _as_cube(like)
        if not isinstance(cube, Cube) and labels.axes and np.shape(cube) == labels.axes.shape:
            cube = labels.bands_last(cube)
    elif like is None and objects.is_labelled(cube):
        cube = _as_cube(cube)[0]
    is_given_whole = isinstance(cube, Cube)
    if not isinstance(cube, Cube):
        cube = _dressed(check_array(cube), like)
    if dtype is None:
        dtype = (like or cube).data.dtype
        if dtype.kind != "f" and _lost_by_rounding(cube):
            notice(
                "The cube is finer than whole numbers, so it is written as floats. "
                f"To round it, pass dtype={dtype.name!r}."
            )
            dtype = cube.data.dtype
    observed = cube._known() if is_given_whole else cube.observed
    known = cube.data[observed]
    target = plan_target(
        Path(path),
        cube.data.shape,
        dtype,
        cube,
        format=format,
        gaps=np.count_nonzero(~observed, axis=(0, 1)) > 0,
        extremes=(known.min().item(), known.max().item()) if known.size else (0, 0),
    )
    atomic.check_writable(target.files, target.disk_bytes, overwrite=overwrite)
    with locks.locked(target.files), atomic.staged(stale=target.stale) as stand_in:
        target.write([(slice(0, len(cube.data)), target.encode(cube.data, observed))], stand_in)


def _as_cube(given: Any) -> tuple[Cube, objects.Labels]:
    source, known, labels = objects.unwrap(given)
    return Cube(source.read(slice(None), slice(None)), known, **source.header._entries()), labels


def _lost_by_rounding(cube: Cube) -> bool:
    """Tell whether these are fractions, of which most bands vary by less than a whole number."""
    pixels = cube.data.shape[0] * cube.data.shape[1]
    if cube.data.dtype.kind != "f" or pixels < _FEWEST_TO_JUDGE or not cube.observed.any():
        return False
    step = max(1, math.isqrt(pixels // _ENOUGH_TO_JUDGE))
    some: Any = np.ma.array(cube.data[::step, ::step], float, mask=~cube.observed[::step, ::step])
    return bool(np.ma.median(some.std(axis=(0, 1))) < 1 and np.ma.any(some % 1))


def _dressed(array: np.ndarray, like: Cube | None) -> Cube:
    """Give an array the metadata of `like`. Only its own NaNs say what is missing."""
    if like is None:
        return Cube(array)
    if like.good_bands is not None and array.shape == like.data.shape:
        # Bands that were left missing keep what they held, as the bad-band list marks them.
        left = ~like.good_bands & ~find_observed(array, [], None).any(axis=(0, 1))
    else:
        left = np.zeros(array.shape[2], bool)
    entries = like._entries()
    entries.update(nodata=None, good_bands=None)
    cube = Cube(array, **entries)
    cube.nodata = like.nodata
    if left.any():
        cube.data = np.where(left, like.data, cube.data)
    if like.good_bands is not None:
        cube.good_bands = like.good_bands | cube.observed.any(axis=(0, 1))
    return cube
