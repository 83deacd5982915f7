"""One dark or white reference: a frame, a scan to be averaged, or a value to each pixel."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from ldmm.axes import Axes
from ldmm.compute import normal
from ldmm.cube import Header, find_observed
from ldmm.errors import InputError, notice
from ldmm.io import band_axis, companion
from ldmm.io.companion import EVERYTHING
from ldmm.io.source import Source, Windows
from ldmm.text import band_list, shape_text

NEARBY = 9  # cells
SURE = 3.0  # standard errors
_FEWEST_LINES, _ENOUGH_LINES = 4, 64  # for a scan to show its noise
_NOISY_CELL = 4.0  # times its band's variance: more than a short scan gives by chance
_ALIKE = 0.03  # of a scan's level: lines that differ from it by less are never left out


@dataclass(frozen=True)
class Reference:
    level: Callable[[slice, slice], np.ndarray]  # broadcasts to a window; NaN where unknown
    lines: int = 1  # that it is the mean of
    variance: np.ndarray | None = None  # (columns, bands), of one line
    by_pixel: bool = False  # else it is alike in all rows

    @classmethod
    def of(cls, is_white: bool, source: Source, cube: Source, windows: Windows) -> "Reference":
        """Return the reference on the cube's grid. One date's is repeated for a whole stack."""
        axes = cube.axes
        one_date = Axes.plain((*cube.shape[:2], axes.band_count))
        counts = partial(observed_counts, cube, windows)
        if axes.dates is None or (source.shape[2] == cube.shape[2] or not _fits(source, one_date)):
            return cls._on(axes, is_white, source, counts)
        own = cls._on(one_date, is_white, source, lambda *box: counts(*box)[..., : axes.band_count])
        variance = None if own.variance is None else np.tile(own.variance, axes.date_count)
        return replace(
            own, level=lambda *box: np.tile(own.level(*box), axes.date_count), variance=variance
        )

    @classmethod
    def _on(
        cls, cube: Axes, is_white: bool, source: Source, counts: Callable[..., np.ndarray]
    ) -> "Reference":
        """Spread a frame, keep a staring camera's pixels, or average a scan's steady lines."""
        shape, name = cube.cube_shape, "The white" if is_white else "The dark"
        if not _fits(source, cube):
            raise InputError(
                f"{name} is {shape_text(source.shape)} but the cube is {shape_text(shape)}. Give "
                f"one line or a short scan, of {shape[1]} columns and {cube.band_count} bands."
            )
        if not _is_scan(source, cube) and (spread := companion.spread_over(source, cube)):
            return cls(lambda *box: physical(spread, *box))

        def line(number: int) -> np.ndarray:
            return physical(source, slice(number, number + 1), EVERYTHING)[0]

        brightness = np.array([np.nanmean(line(n)) for n in range(source.shape[0])])
        kept = np.flatnonzero(_steady_lines(brightness, is_white))
        if source.shape == shape and not _has_step(brightness):
            middle = band_axis.middle(shape[:2])
            if _has_pattern(physical(source, *middle), counts(*middle), is_white):
                return cls(lambda *box: physical(source, *box), by_pixel=True)
            if np.nanstd(brightness) > SURE * np.nanstd(np.diff(brightness)):  # as by vignetting
                variance = _variance(line, np.arange(len(brightness)))
                return cls(lambda *box: physical(source, *box), 1, variance, by_pixel=True)
        if len(left := np.setdiff1d(np.flatnonzero(np.isfinite(brightness)), kept)):
            cause = "they are off the tile" if is_white else "light came in"
            notice(
                f"{name} scan's lines {band_list(left)}, counted from 1, are unlike the others, as "
                f"if {cause}. They are left out of the {name[4:]}."
            )
        total, seen = np.zeros((2, *shape[1:]))
        for values in map(line, kept.tolist()):
            total, seen = total + np.nan_to_num(values), seen + np.isfinite(values)
        mean = (total / np.where(seen, seen, np.nan))[None]
        return cls(lambda _, columns: mean[:, columns], max(len(kept), 1), _variance(line, kept))


def _is_scan(source: Source, cube: Axes) -> bool:
    return source.shape[0] > 1 and source.shape[1:] == cube.cube_shape[1:]


def _fits(source: Source, cube: Axes) -> bool:
    if _is_scan(source, cube):
        return True
    spread = companion.spread_over(source, cube)
    return spread is not None and spread.shape[2] == cube.cube_shape[2]


def _steady_lines(brightness: np.ndarray, is_white: bool) -> np.ndarray:
    """Mark the lines near the scan's median brightness. For a white, that of its bright lines."""
    known = brightness[np.isfinite(brightness)]
    if not len(known):
        return np.zeros(len(brightness), bool)
    if (
        is_white
        and (top := np.quantile(known, 0.9, method="lower" if len(known) > 4 else "higher")) > 0
    ):
        known = known[known >= 0.8 * top]
    level = np.quantile(known, 0.5, method="lower")
    flicker = np.median(np.abs(known - level)) / np.sqrt(normal.MEDIAN_SQUARE)
    if len(known) < _FEWEST_LINES and not is_white:  # too few to tell which is odd
        return np.isfinite(brightness)
    return np.abs(brightness - level) <= max(2 * SURE * flicker, _ALIKE * abs(level))


def _has_step(brightness: np.ndarray) -> bool:
    """Tell whether the brightness jumps between lines, as at a tile's edge. Vignetting is slow."""
    step = np.nanmax(np.abs(np.diff(brightness)))
    return bool(
        step > 0.2 * np.nanmax(np.abs(brightness))
        and step > 2 * SURE * np.nanmedian(np.abs(np.diff(brightness)))
    )


def _has_pattern(reference: np.ndarray, counts: np.ndarray, is_white: bool) -> bool:
    """Tell whether a reference's rows differ by a fixed pattern, as a staring camera's do.

    The rows of a scan differ only by noise, which the bands of a pixel do not share. Nor does the
    scene, which was taken at another time.
    """
    if is_white:  # its pattern multiplies the scene
        reference, counts = (np.log(np.where(a > 0, a, np.nan)) for a in (reference, counts))
    steps, of_scene = (np.diff(a, axis=0) for a in (reference, counts))
    steps = np.nan_to_num(steps - np.nanmean(steps, axis=1, keepdims=True))  # less a lamp's flicker
    shared = np.mean(steps.mean(axis=2) ** 2)
    if steps.shape[2] >= 8 and shared > np.mean(steps**2) / 2:
        return True
    products = np.nansum(steps * of_scene, axis=2)
    is_sure = products.sum() > 2 * SURE * np.sqrt(np.sum((products - products.mean()) ** 2))
    return bool(is_sure and products.sum() > np.sum(steps**2 * np.isfinite(of_scene)) / 2)


def _variance(line: Callable[[int], np.ndarray], lines: np.ndarray) -> np.ndarray | None:
    """Return each cell's noise variance, from the differences between successive lines."""
    if len(lines) < _FEWEST_LINES:
        return None
    chosen = np.unique(
        np.linspace(0, len(lines) - 2, min(len(lines) - 1, _ENOUGH_LINES)).astype(int)
    )
    squares = np.zeros(())
    for place in chosen:
        step = line(int(lines[place + 1])) - line(int(lines[place]))
        # A lamp's flicker is alike in all the columns, and is no noise of theirs.
        step -= np.nanmedian(step, axis=0) * (len(step) > NEARBY)
        squares = squares + np.nan_to_num(step) ** 2 / 2
    return _pooled(squares / len(chosen))


def observed_counts(cube: Source, windows: Windows, rows: slice, columns: slice) -> np.ndarray:
    """Return a window of the cube after its scale factors, with NaN where it is not observed."""
    stored, observed = windows(rows, columns)
    return _unpacked(np.where(observed, stored, np.nan), cube.header)


def physical(source: Source, rows: slice, columns: slice) -> np.ndarray:
    """Return a window of a reference after its scale factors, with NaN for its no-data value."""
    stored = source.read(rows, columns)
    known = find_observed(stored, [source.header.nodata], None)
    return _unpacked(np.where(known, np.ma.getdata(stored), np.nan), source.header)


def _unpacked(stored: np.ndarray, header: Header) -> np.ndarray:
    values = stored.astype(float) * (1 if header.scales is None else header.scales)
    return values + (0 if header.offsets is None else header.offsets)


def _pooled(variance: np.ndarray) -> np.ndarray:
    """Give each cell the variance of those near it, unless it is plainly noisier."""
    capped = np.minimum(variance, _NOISY_CELL * np.median(variance, axis=0) / normal.MEDIAN_SQUARE)
    usual = ndimage.uniform_filter(capped, (4 * NEARBY, 3), mode="mirror")
    return np.where(variance > _NOISY_CELL**2 * usual, variance, usual)
