"""Dark and white references: counts become reflectance, and show their dead cells and noise.

reflectance = (counts − dark) / gain,      gain = white − dark
variance = (dark's + (white's − dark's)·reflectance) / gain²
"""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ldmm.compute import threads
from ldmm.cube import Header
from ldmm.errors import InputError, notice
from ldmm.instrument.stored.piles import is_piled
from ldmm.io import cf
from ldmm.io.companion import EVERYTHING
from ldmm.io.reference import NEARBY, SURE, Reference, observed_counts
from ldmm.io.source import Reading, Source, Windows

_DEAD_SHARE = 0.25  # of the gain of the cells nearby: a cell with less is dead
_LEAST_NOISE = 0.05  # of the white's variance, which even black has
_STRIP_VOXELS, _END_LEVELS = 500_000, 4
_COUNTS = (*cf.RANGE_KEYS, "reflectance scale factor", "units", "BUNIT")  # what no longer holds


@dataclass(frozen=True)
class _Calibration:
    windows: Windows
    cube: Source
    dark: Reference | None
    white: Reference | None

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
        nearby = ndimage.median_filter(np.nan_to_num(gain), (1, NEARBY, 1), mode="nearest")
        errors = [
            own.variance / own.lines
            for own in (self.dark, self.white)
            if own and own.variance is not None
        ]
        least = np.maximum(_DEAD_SHARE * nearby, SURE * np.sqrt(sum(errors)))
        return np.where(gain > np.maximum(least, 0), gain, np.nan)

    def _dark(self, rows: slice, columns: slice) -> np.ndarray:
        return self.dark.level(rows, columns) if self.dark else np.zeros(1)

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        counts = observed_counts(self.cube, self.windows, rows, columns)
        with np.errstate(over="ignore"):
            return ((counts - self._dark(rows, columns)) / self.gain(rows, columns)).astype("f4")

    def declared(self, rows: slice, columns: slice) -> np.ndarray:
        """Return the cube's own variance, in the new units."""
        assert self.cube.variance is not None
        scales = 1 if self.cube.header.scales is None else self.cube.header.scales
        return self.cube.variance[1].read(rows, columns) * (scales / self.gain(rows, columns)) ** 2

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
        references = [
            Reference.of(is_white, _packed_like(own, cube), cube, windows) if own else None
            for is_white, own in ((False, dark), (True, white))
        ]
    own = _Calibration(windows, cube, *references)
    if own.white:
        _check_white(own, own.white)
    header = replace(cube.header, nodata=None, scales=None, offsets=None)
    header.metadata = {key: value for key, value in header.metadata.items() if key not in _COUNTS}
    others = [source for source in (dark, white) if source]
    variance = None
    if cube.variance:  # which knows more than the references do, such as the sky's noise
        variance = cube.variance[0], Source(cube.shape, np.dtype(float), Header(), own.declared, [])
    elif own.white and own.white.variance is not None and own.white.variance.any():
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
    # For a stack they are those of its first date.
    count = cube.shape[2] if reference.shape[2] == cube.shape[2] else cube.axes.band_count
    scales, offsets = (None if a is None else a[:count] for a in (other.scales, other.offsets))
    return replace(reference, header=replace(own, scales=scales, offsets=offsets))


def _check_white(calibration: _Calibration, white: Reference) -> None:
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
    if max(NEARBY, 0.002 * level.size) < clipped < level.size / 2:
        notice(
            f"The white is saturated in {clipped:,} cells, where the reflectance is too high. "
            "Scan it again with a shorter exposure."
        )
