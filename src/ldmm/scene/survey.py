"""One pass over a cube, strip by strip, to count what is there."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ldmm.errors import notice

# Given rows and columns, returns the stored values and where they are observed.
Window = Callable[[slice, slice], tuple[np.ndarray, np.ndarray]]

STRIP_VOXELS = 2**21
_COMMON_FILLS = (-32768, -32767, -9999, -999, -99, 32767, 65535, -(2**31), 2**31 - 1, 2**32 - 1)


@dataclass(frozen=True)
class Survey:
    counts: np.ndarray  # observed voxels in each band
    lows: np.ndarray  # each band's extremes
    highs: np.ndarray
    witnesses: np.ndarray  # (bands, 2): a pixel at which each band is observed
    per_pixel: np.ndarray  # (rows, columns): observed bands
    suspects: list[float]  # values that look like undeclared fill
    digest: str  # of the values and the mask

    @property
    def extremes(self) -> tuple[float, float]:
        return float(self.lows.min()), float(self.highs.max())

    def warn_of_suspects(self) -> None:
        for value in self.suspects:
            text = f"{value:.0f}" if abs(value) < 1e15 and value == int(value) else repr(value)
            notice(
                f"The value {text} looks like an undeclared fill value, but counts as data. "
                f"If it marks missing voxels, pass --nodata {text} (in Python, mask it)."
            )


def strips(shape: tuple[int, ...]) -> list[slice]:
    height = max(1, STRIP_VOXELS // (shape[1] * shape[2]))
    return [slice(top, min(top + height, shape[0])) for top in range(0, shape[0], height)]


def survey(window: Window, shape: tuple[int, ...], *, digest: bool = False) -> Survey:
    bands = shape[2]
    counts, witnesses = np.zeros(bands, int), np.zeros((bands, 2), int)
    lows, highs = np.full(bands, np.inf), np.full(bands, -np.inf)
    per_pixel = np.zeros(shape[:2], np.min_scalar_type(bands))
    hashed, tails, blank_pixels = hashlib.sha256(), [], 0
    for rows in strips(shape):
        data, observed = window(rows, slice(None))
        if digest:
            hashed.update(np.ascontiguousarray(data).data)
            hashed.update(np.packbits(observed).data)
        found = observed.sum(axis=(0, 1), dtype=np.int32)
        if not found.any():
            continue
        per_pixel[rows] = observed.sum(axis=2, dtype=per_pixel.dtype)
        for band in np.flatnonzero((found > 0) & (counts == 0)):
            witnesses[band] = np.argwhere(observed[:, :, band])[0] + (rows.start, 0)
        counts += found
        known = np.where(observed, data, np.nan if data.dtype.kind == "f" else np.float64("nan"))
        lows = np.fmin(lows, np.fmin.reduce(known.reshape(-1, bands)))
        highs = np.fmax(highs, np.fmax.reduce(known.reshape(-1, bands)))
        for outermost, beyond in ((np.fmin, np.greater), (np.fmax, np.less)):
            end = outermost.reduce(known, axis=None)
            inner = np.where(beyond(known, end), known, np.nan)
            tails += [float(end), float(outermost.reduce(inner, axis=None))]
        blank_pixels += int((known == 0).all(axis=2).sum())

    suspects = _suspects(np.unique([value for value in tails if value == value]))
    blank_bands = (counts > 100) & (lows == 0) & (highs == 0)
    if (blank_bands.any() or (blank_pixels > 1 and bands > 4)) and (lows < highs).any():
        suspects.append(0.0)
    return Survey(
        counts, lows, highs, witnesses, per_pixel, list(dict.fromkeys(suspects)), hashed.hexdigest()
    )


def _suspects(tails: np.ndarray) -> list[float]:
    """Return the extremes that lie apart from the rest: a little if common fills, else far."""
    if len(tails) < 3:
        return []
    found = []
    for end, inner, other in (tails[[0, 1, -1]], tails[[-1, -2, 0]]):
        gap, spread = abs(end / 2 - inner / 2), abs(inner / 2 - other / 2)
        if gap / (0.05 if end in _COMMON_FILLS else 20) > spread:
            found.append(float(end))
    return found
