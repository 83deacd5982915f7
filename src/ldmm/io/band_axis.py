"""Which axis of an array holds the bands: by its names, and failing that by its content."""

import re
from collections.abc import Sequence

import numpy as np

_SPECTRAL_WORDS = {"wavelength", "wl", "wvl", "wave", "lambda", "cw", "wavenumber"}
_BAND_WORDS = _SPECTRAL_WORDS | {"band", "channel", "spectral", "energy", "frequency", "shift"}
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


def by_navigation(navigates: Sequence[object]) -> int | None:
    """Return the odd one out of HyperSpy's axes: a spectrum image's signal, or a stack's index."""
    flags = [bool(flag) for flag in navigates]
    return next((n for n, flag in enumerate(flags) if flags.count(flag) == 1), None)


def by_names(names: Sequence[str]) -> int | None:
    """Return the one axis that is named like bands, or else the one not named like space."""
    spectral = [n for n, name in enumerate(names) if words(name) & _BAND_WORDS or "band" in name]
    rest = [n for n, name in enumerate(names) if not words(name) & (ROW_WORDS | COLUMN_WORDS)]
    return next((axes[0] for axes in (spectral, rest) if len(axes) == 1 and len(names) == 3), None)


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
