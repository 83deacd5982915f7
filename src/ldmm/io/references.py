"""Dark and white references: counts become reflectance, and show their dead cells and noise.

reflectance = (counts − dark) / gain,      gain = white − dark
variance = (dark's + (white's − dark's)·reflectance) / gain²
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ldmm.axes import Axes
from ldmm.compute import normal, threads
from ldmm.cube import Header, find_observed
from ldmm.errors import InputError, notice
from ldmm.instrument.stored.piles import is_piled
from ldmm.io import cf, companion
from ldmm.io.companion import EVERYTHING
from ldmm.io.source import Reading, Source, Windows
from ldmm.text import shape_text

_FEWEST_LINES, _ENOUGH_LINES = 4, 64  # for a scan to show its noise
_DEAD_SHARE, _NEARBY = 0.25, 9  # of the gain of so many cells round it: a cell with less is dead
_SURE = 3.0  # standard errors
_NOISY_CELL = 4.0  # times its band's variance: more than a short scan gives by chance
_LEAST_NOISE = 0.05  # of the white's variance, which even black has
_STRIP_VOXELS, _END_LEVELS = 500_000, 4
_COUNTS = (*cf.RANGE_KEYS, "reflectance scale factor", "units", "BUNIT")  # what no longer holds


@dataclass(frozen=True)
class _Reference:
    level: Callable[[slice, slice], np.ndarray]  # broadcasts to a window; NaN where unknown
    lines: int = 1  # that it is the mean of
    variance: np.ndarray | None = None  # (columns, bands), of one line
    by_pixel: bool = False  # else it is alike in all rows

    @classmethod
    def of(cls, name: str, source: Source, cube: Axes) -> "_Reference":
        """Take a frame, a scan of any length or, from a camera that does not scan, a whole cube."""
        shape = cube.cube_shape
        is_scan = source.shape[0] > 1 and source.shape[1:] == shape[1:]
        if not is_scan:
            if (spread := companion.spread_over(source, cube)) is None or spread.shape[2] < shape[
                2
            ]:
                raise InputError(
                    f"{name} is {shape_text(source.shape)} but the cube is {shape_text(shape)}. "
                    f"Give one line or a short scan, of {shape[1]} columns and {shape[2]} bands."
                )
            return cls(lambda *box: _physical(spread, *box))
        lines = source.shape[0]
        chosen = np.unique(np.linspace(0, lines - 2, min(lines - 1, _ENOUGH_LINES)).astype(int))
        total, counts, squares = np.zeros((3, *shape[1:]))
        brightness = []
        for line in range(lines):
            values = _physical(source, slice(line, line + 1), EVERYTHING)[0]
            total, counts = total + np.nan_to_num(values), counts + np.isfinite(values)
            brightness.append(np.nanmean(values))
        for line in chosen.tolist():
            step = np.diff(_physical(source, slice(line, line + 2), EVERYTHING), axis=0)[0]
            # A lamp's flicker is alike in all the columns, and is no noise of theirs.
            step -= np.nanmedian(step, axis=0) * (shape[1] > _NEARBY)
            squares += np.nan_to_num(step) ** 2 / 2
        mean = (total / np.where(counts, counts, np.nan))[None]
        variance = _pooled(squares / len(chosen)) if lines >= _FEWEST_LINES else None
        chance = np.std(np.diff(brightness))
        if lines == shape[0] and np.std(brightness) > _SURE * chance:  # it varies down the rows
            return cls(lambda *box: _physical(source, *box), 1, variance, by_pixel=True)
        return cls(lambda _, columns: mean[:, columns], lines, variance)


def _physical(source: Source, rows: slice, columns: slice) -> np.ndarray:
    stored = source.read(rows, columns)
    known = find_observed(stored, [source.header.nodata], None)
    return _unpacked(np.where(known, np.ma.getdata(stored), np.nan), source.header)


def _unpacked(stored: np.ndarray, header: Header) -> np.ndarray:
    values = stored.astype(float) * (1 if header.scales is None else header.scales)
    return values + (0 if header.offsets is None else header.offsets)


def _pooled(variance: np.ndarray) -> np.ndarray:
    """Give each cell the variance of those near it, unless it is plainly noisier."""
    capped = np.minimum(variance, _NOISY_CELL * np.median(variance, axis=0) / normal.MEDIAN_SQUARE)
    usual = ndimage.uniform_filter(capped, (4 * _NEARBY, 3), mode="mirror")
    return np.where(variance > _NOISY_CELL**2 * usual, variance, usual)


@dataclass(frozen=True)
class _Calibration:
    windows: Windows
    cube: Source
    dark: _Reference | None
    white: _Reference | None

    def gain(self, rows: slice, columns: slice) -> np.ndarray:
        """Return white less dark, and NaN in the dead cells."""
        if self.white is None:
            return np.ones(1)
        by_pixel = any(own and own.by_pixel for own in (self.dark, self.white))
        gain = self._gain_of(rows) if by_pixel else self._gain_of_any_row
        return gain[:, columns] if gain.shape[1] > 1 else gain

    @cached_property
    def _gain_of_any_row(self) -> np.ndarray:
        return self._gain_of(slice(0, 1))

    def _gain_of(self, rows: slice) -> np.ndarray:
        assert self.white is not None
        gain = self.white.level(rows, EVERYTHING) - self._dark(rows, EVERYTHING)
        nearby = ndimage.median_filter(np.nan_to_num(gain), (1, _NEARBY, 1), mode="nearest")
        errors = [
            own.variance / own.lines
            for own in (self.dark, self.white)
            if own and own.variance is not None
        ]
        least = np.maximum(_DEAD_SHARE * nearby, _SURE * np.sqrt(sum(errors)))
        return np.where(gain > np.maximum(least, 0), gain, np.nan)

    def _dark(self, rows: slice, columns: slice) -> np.ndarray:
        return self.dark.level(rows, columns) if self.dark else np.zeros(1)

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        stored, observed = self.windows(rows, columns)
        counts = _unpacked(np.where(observed, stored, np.nan), self.cube.header)
        with np.errstate(over="ignore"):
            return ((counts - self._dark(rows, columns)) / self.gain(rows, columns)).astype("f4")

    def variance(self, rows: slice, columns: slice) -> np.ndarray:
        assert self.white is not None and self.white.variance is not None
        bright, dark = self.white.variance[columns], self.dark.variance if self.dark else None
        floor = np.maximum(0 if dark is None else dark[columns], _LEAST_NOISE * bright)
        # The bands beside a sample give its signal: weights from its own noise would bias it.
        values, taps = self.read(rows, columns).clip(0, 2), [1.0, 1.0, 0.0, 1.0, 1.0]
        sums, counts = (
            ndimage.convolve1d(terms, taps, axis=2, mode="mirror")
            for terms in (np.nan_to_num(values), np.isfinite(values).astype("f4"))
        )
        signal = (sums + 0.05) / (counts + 0.1)
        return (floor + np.maximum(bright - floor, 0) * signal) / self.gain(rows, columns) ** 2


def calibrated(cube: Source, windows: Windows, dark: Source | None, white: Source | None) -> Source:
    """Return the cube as reflectance or, with no `white`, less its dark. Dead cells are NaN."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of empty lines
        given = {"The dark": dark, "The white": white}.items()
        references = [
            _Reference.of(name, _packed_like(own, cube), cube.axes) if own else None
            for name, own in given
        ]
    own = _Calibration(windows, cube, *references)
    if own.white:
        _check_white(own, own.white)
    header = replace(cube.header, nodata=None, scales=None, offsets=None)
    header.metadata = {key: value for key, value in header.metadata.items() if key not in _COUNTS}
    others = [source for source in (dark, white) if source]
    variance = None
    if own.white and own.white.variance is not None and own.white.variance.any():
        variance = (
            "The references' noise",
            Source(cube.shape, np.dtype(float), Header(), own.variance, []),
        )
    return replace(
        cube,
        dtype=np.dtype(np.float32),
        header=header,
        read=own.read,
        files=[*(file for source in others for file in source.files), *cube.files],
        windowed=True,
        chunk_bytes=sum(source.resident_bytes for source in (cube, *others)) // 2,
        variance=variance,
        clipped=_clipping(cube, windows, has_dark=dark is not None),
    )


def _clipping(cube: Source, windows: Windows, has_dark: bool) -> Reading | None:
    """Find the detector's limits in the counts: calibration gives each cell's another value.

    Without a dark reference, a pile of the lowest value could be photon counts of zero.
    """
    ends = [np.zeros((2, 0))] * 2  # the lowest and the highest distinct values, over their counts
    for rows in threads.spans(cube.shape[0], _STRIP_VOXELS // (cube.shape[1] * cube.shape[2]) + 1):
        stored, observed = windows(rows, EVERYTHING)
        found = np.array(np.unique(stored[observed], return_counts=True), float)
        for side, own in enumerate((np.s_[:_END_LEVELS], np.s_[-_END_LEVELS:])):
            values, counts = np.c_[ends[side], found[:, own]]
            values, places = np.unique(values, return_inverse=True)
            ends[side] = np.array([values, np.bincount(places, counts, len(values))])[:, own]
    floor = ends[0][0, 0] if has_dark and is_piled(ends[0][1]) else np.nan
    ceiling = ends[1][0, -1] if is_piled(ends[1][1, ::-1]) else np.nan

    def read(rows: slice, columns: slice) -> np.ndarray:
        stored = windows(rows, columns)[0]
        return (stored == ceiling).astype(np.int8) - (stored == floor)

    return None if np.isnan([floor, ceiling]).all() else read


def _packed_like(reference: Source, cube: Source) -> Source:
    """A reference with no scale factors of its own is in the cube's stored units."""
    own, other = reference.header, cube.header
    if own.scales is not None or own.offsets is not None:
        return reference
    return replace(reference, header=replace(own, scales=other.scales, offsets=other.offsets))


def _check_white(calibration: _Calibration, white: _Reference) -> None:
    middle = slice(calibration.cube.shape[0] // 2, calibration.cube.shape[0] // 2 + 1), EVERYTHING
    dead, level = np.isnan(calibration.gain(*middle)), white.level(*middle)
    if dead.mean() > 0.9:
        raise InputError(
            "The white is no brighter than the dark. Check that they are not swapped, and that "
            "the white was taken with the lamp on."
        )
    if dead.any():
        notice(
            f"{np.count_nonzero(dead):,} of the detector's {dead.size:,} cells are dead: their "
            "white is hardly above their dark. Their voxels count as missing."
        )
    clipped = np.count_nonzero(level == np.nanmax(level))
    if max(_NEARBY, 0.002 * level.size) < clipped < level.size / 2:
        notice(
            f"The white is saturated in {clipped:,} cells, where the reflectance is too high. "
            "Scan it again with a shorter exposure."
        )
