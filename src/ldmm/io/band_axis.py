"""Which axis of an array holds the bands, by its names or its content, and what the others are."""

import re
from collections.abc import Sequence

import numpy as np

from ldmm.axes import Axes
from ldmm.errors import InputError, ReadError
from ldmm.text import shape_text

_SPECTRAL_WORDS = {"wavelength", "wl", "wvl", "wave", "lambda", "cw", "wavenumber"}
_BAND_WORDS = _SPECTRAL_WORDS | {"band", "channel", "spectral", "energy", "frequency", "shift"}
_TIME_WORDS = {"time", "t", "date", "day", "month", "year", "epoch"}
_NORTH_WORDS = {"y", "lat", "latitude", "northing"}
_EAST_WORDS = {"x", "lon", "longitude", "easting"}
ROW_WORDS = _NORTH_WORDS | {"row", "line", "scan", "downtrack", "along", "height"}
COLUMN_WORDS = _EAST_WORDS | {"column", "col", "sample", "pixel", "crosstrack", "across", "width"}
_NOT_CENTRES = {"good", "bad", "fwhm", "width", "flag", "error", "err", "mask", "unit", "bound"}
_SLICES = 48  # along each axis, that are compared
_CLEARLY = 2.0  # times as much left unexplained


def words(name: str) -> set[str]:
    """Return the words of a name's last part, lower case and singular: `nBlueBands` has three."""
    found = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name.rpartition("/")[2])
    return {
        word.lower().removesuffix("s") if word.lower() != "across" else "across" for word in found
    }


def are_wavelengths(name: str) -> bool:
    return bool(words(name) & _SPECTRAL_WORDS) and not words(name) & _NOT_CENTRES


def is_spectral(name: str) -> bool:
    return bool(words(name) & _BAND_WORDS) or "band" in name


def _is_spatial(name: str) -> bool:
    return bool(words(name) & (ROW_WORDS | COLUMN_WORDS))


def is_temporal(name: str) -> bool:
    return bool(words(name) & _TIME_WORDS)


def _only(axes: list[int]) -> int | None:
    return axes[0] if len(axes) == 1 else None


def _in_use(shape: Sequence[int], names: Sequence[str]) -> list[int]:
    """Return the axes, less those of length one that a cube has no place for."""
    names = names or [""] * len(shape)
    short = [n for n, length in enumerate(shape) if length == 1]
    short.sort(key=lambda n: (_is_spatial(names[n]), is_spectral(names[n])))
    return [n for n in range(len(shape)) if n not in short[: max(len(shape) - 3, 0)]]


def by_navigation(navigates: Sequence[object], names: Sequence[str]) -> int | None:
    """Return HyperSpy's one signal axis, or the index of a stack of images.

    An image of time by wavelength has two signal axes and no other, so its names must tell.
    """
    signal, others = ([n for n, flag in enumerate(navigates) if bool(flag) == k] for k in (0, 1))
    axis = _only(others) if len(signal) == 2 else _only(signal)
    return by_spectral_name(names) if axis is None else axis


def by_spectral_name(names: Sequence[str], shape: Sequence[int] = ()) -> int | None:
    """Return the one axis that is named like bands."""
    used = _in_use(shape, names) if shape and names else range(len(names))
    return _only([n for n in used if is_spectral(names[n])])


def by_other_names(names: Sequence[str], shape: Sequence[int]) -> int | None:
    """Return the one axis that is named like neither space nor, in a stack, time."""
    used = _in_use(shape, names) if names else []
    rest = [n for n in used if not _is_spatial(names[n])]
    if len(used) == 4 and len(rest) == 2:
        return _only([n for n in rest if not is_temporal(names[n])])
    return _only(rest) if len(used) == 3 else None


def arranged(what: str, shape: tuple[int, ...], names: Sequence[str], bands: int | None) -> Axes:
    """Return an array's axes. If nothing tells its `bands`, it is an image or has them last."""
    if len(shape) == 2 and bands in (None, 2):
        return Axes(shape, 0, 1, None)
    if bands is not None and not -len(shape) <= bands < len(shape):
        raise InputError(
            f"The band axis is {bands}, but {what} is {shape_text(shape)}. "
            f"Give one from 0 to {len(shape) - 1}."
        )
    used, names = _in_use(shape, names), names or [""] * len(shape)
    # Axes of length one between the first and an image are how microscopes store (C, T, Z, Y, X).
    is_apart = len(used) == 3 and used[0] + 1 < used[1] == used[2] - 1
    axis = used[0 if is_apart else -1] if bands is None else bands % len(shape)
    rest = [n for n in used if n != axis]
    while len(rest) > 2 and (short := [n for n in rest if shape[n] == 1]):
        rest.remove(short[0])
    if len(rest) > 3 or (len(rest) == 3 and bands is None):
        named = f" ({', '.join(names)})" * all(names)
        cure = "For a stack of dates, pass --band-axis" if len(rest) == 3 else "Export a part of it"
        raise ReadError(f"{what} is {shape_text(shape)}{named}, which is not one cube. {cure}.")
    dates = None
    if len(rest) == 3:
        dates = min(rest, key=lambda n: (not is_temporal(names[n]), _is_spatial(names[n])))
        rest.remove(dates)
    return Axes(shape, rest[0], rest[1] if len(rest) > 1 else None, axis, dates)


def middle(shape: Sequence[int]) -> tuple[slice, ...]:
    """Return the part of an array that `by_content` needs."""
    starts = [max((length - 2 * _SLICES) // 2, 0) for length in shape]
    return tuple(slice(s, min(s + 2 * _SLICES, n)) for s, n in zip(starts, shape, strict=True))


def by_content(values: np.ndarray, observed: np.ndarray) -> int | None:
    """Return the axis whose slices are clearly the most alike, if one is.

    A few spectra mix to give all others, but a few rows do not give the other rows.
    """
    if min(values.shape) < _SLICES // 4 or observed.mean() < 0.5:
        return None
    values = np.where(observed, values, 0).astype(float)
    values /= np.abs(values).max() or 1
    unexplained = []
    for axis in range(3):
        slices, known = (
            np.moveaxis(a, axis, 0).reshape(a.shape[axis], -1) for a in (values, observed)
        )
        slices = np.where(
            known, slices, slices.sum(1, keepdims=True) / (known.sum(1, keepdims=True) + 1e-9)
        )
        # Gaps take the values that the components give them.
        for _ in range(1 if known.all() else 8):
            variances, axes = np.linalg.eigh(slices @ slices.T)
            slices = np.where(known, slices, axes[:, -4:] @ (axes[:, -4:].T @ slices))
        unexplained.append(variances[:-4].sum() / (variances.sum() + 1e-30) + 1e-7)
    best, second = np.argsort(unexplained)[:2]
    return int(best) if unexplained[second] > _CLEARLY * unexplained[best] else None
