"""Cosmic rays of any width, told from the real peaks of a lone pixel.

Light has passed through the optics and a ray has not. So a peak is the scene's if the pixels round
it show some of its shape, or if it rises no more steeply than the cube's own lines.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from ldmm.compute import threads
from ldmm.methods.base import Window

_REACH, _STRIDE = 12, 4  # bands to either side of a peak's top
_FOOT, _STEP_NOISE = 1.5, 4.0  # in deviations: where a peak ends, and what chance adds to a step
_NEIGHBOURS_SHARE, _NEIGHBOURS_ERRORS = 0.05, 3.0
_OVER_DIPS = 3
_STEEPER = 1.3  # a peak may be so much steeper than the line that vouches for it, but no higher
# Steepness is the largest step between bands over the height. A broad hump is never a ray, and no
# spectrometer resolves a line that is steeper than the second figure.
_BROAD, _RESOLVED = 0.06, 0.65
_BLENDED = 2.5  # steepness times area over height: 1.5 for a Gaussian, and more for a blend
_LOWEST = 9  # deviations: noise hides the shape of a lower peak
_COMMON = 5  # lone peaks, in as many parts of the spectrum: then they are the instrument's
_BRIGHT = 0.98  # the quantile of each band that shows the lines of rare materials, but no ray
_SOME, _SOME_ROWS = 500, 16  # pixels, and the rows that they come from at least
_PIECE = 200_000  # voxels
_GROSS, _MOST_GROSS_BANDS = 15, 0.35  # usual steps between pixels; and a share of the spectrum


def gross(window: Window, quanta: np.ndarray) -> np.ndarray:
    """Return a mask of the voxels that stand far above all their neighbours, as a ray does.

    This needs no model. A model that had seen such a ray would give it a component of its own.
    """
    rows, columns, bands = window.values.shape
    lines = np.unique(
        np.linspace(0, rows - 1, max(_SOME_ROWS, _SOME // columns)).astype(int)
    ).tolist()
    some = np.concatenate([_excess(window, slice(row, row + 1))[0] for row in lines])
    some = np.sort(np.abs(some[:: len(some) // _SOME + 1]), axis=0)
    counts = np.count_nonzero(np.isfinite(some), axis=0)
    usual = np.maximum(some[counts * 3 // 4 - 1, range(len(counts))], quanta)
    least = (_GROSS * np.maximum(usual, np.median(np.nan_to_num(usual)))).astype(np.float32)
    is_gross = np.empty(window.values.shape, bool)

    def work(span: slice) -> None:
        own = np.greater(_excess(window, span), least, out=is_gross[span])
        if own.any():
            own[own.mean(axis=2) > _MOST_GROSS_BANDS] = False

    threads.each(work, threads.spans(rows, max(_PIECE // (columns * bands), 4)))
    return is_gross


def _excess(window: Window, rows: slice) -> np.ndarray:
    """Return by how much each voxel of these rows exceeds the highest of its four neighbours."""
    near = slice(max(rows.start - 1, 0), rows.stop + 1)
    _, columns, bands = window.values.shape
    cube = np.empty((rows.stop - rows.start + 2, columns + 2, bands), np.float32)
    cube[0] = cube[-1] = cube[:, 0] = cube[:, -1] = np.nan
    values, seen = window.values[near], window.observed[near]
    inner = cube[int(rows.start == 0) :, 1:-1][: len(values)]
    inner[:] = values if seen.all() else np.where(seen, values, np.float32("nan"))
    around = np.fmax(cube[:-2, 1:-1], cube[2:, 1:-1])
    for side in (cube[1:-1, :-2], cube[1:-1, 2:]):
        np.fmax(around, side, out=around)
    return np.subtract(cube[1:-1, 1:-1], around, out=around)


@dataclass(frozen=True)
class Peaks:
    """Peaks of several bands in the deviations, each as the stretch of spectrum round its top."""

    pixels: np.ndarray  # (peaks,)
    bands: np.ndarray  # (peaks, 2·_REACH + 1)
    shapes: np.ndarray  # likewise: the deviations, and zero beyond the peak's feet

    @classmethod
    def none(cls) -> "Peaks":
        shapes = np.zeros((0, 2 * _REACH + 1), np.float32)
        return cls(np.zeros(0, int), shapes.astype(int), shapes)

    @classmethod
    def lone(cls, deviations: np.ndarray, pixels: np.ndarray, tops: np.ndarray) -> "Peaks":
        """Return the peaks at these voxels that no neighbours share. The cube is NaN in gaps."""
        rows, columns, count = deviations.shape
        for _ in range(_REACH // _STRIDE):  # climb from the flanks
            near = (tops.astype(int)[:, None] + np.arange(-_STRIDE, _STRIDE + 1)).clip(0, count - 1)
            highest = np.nanargmax(deviations.reshape(-1, count)[pixels[:, None], near], axis=1)
            pixels, tops = np.divmod(
                np.unique(pixels * count + near[range(len(near)), highest]), count
            )
        bands = (tops[:, None] + np.arange(-_REACH, _REACH + 1)).clip(0, count - 1)

        def beside(down: int, across: int) -> np.ndarray:
            y, x = pixels // columns + down, pixels % columns + across
            inside = (y >= 0) & (y < rows) & (x >= 0) & (x < columns)
            return np.where(
                inside[:, None], deviations[y[:, None] % rows, x[:, None] % columns, bands], np.nan
            )

        own = beside(0, 0)
        sides = (~(side <= _FOOT) for side in (own[:, _REACH::-1], own[:, _REACH:]))
        below, above = (np.logical_and.accumulate(side, axis=1) for side in sides)
        shapes = np.where(np.c_[below[:, :0:-1], above], own, 0)
        known = np.nan_to_num(shapes)

        def shares(other: np.ndarray) -> np.ndarray:
            size = np.sqrt(np.sum(known**2, axis=1, where=np.isfinite(other)))
            least = size * np.maximum(_NEIGHBOURS_SHARE * size, _NEIGHBOURS_ERRORS)
            return np.nansum(known * other, axis=1) > least

        # A track can cross into the next spectrum, but only along one axis.
        down = (rows == 1) | shares(beside(1, 0)) | shares(beside(-1, 0))
        across = (columns == 1) | shares(beside(0, 1)) | shares(beside(0, -1))
        lone = ~(down & across)
        lone[lone] = own[lone, _REACH] > _OVER_DIPS * _dips(deviations, pixels[lone])
        return cls(pixels[lone], bands[lone], shapes[lone])

    def heights(self, units: np.ndarray) -> np.ndarray:
        """Return them in the cube's units, given the size of a deviation in each band."""
        return self.shapes[:, _REACH] * units[self.bands[:, _REACH]]

    def voxels(self, chosen: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Return a cube's mask of the chosen peaks, and of one more band at either foot."""
        peaks, places = np.nonzero(ndimage.maximum_filter1d(self.shapes[chosen] > 0, 3, axis=1))
        mask = np.zeros(shape, bool)
        mask.reshape(-1, shape[2])[
            self.pixels[chosen][peaks], self.bands[chosen][peaks, places]
        ] = True
        return mask


def _dips(deviations: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Return the deepest dip of three bands in or beside these pixels.

    A ray only adds. Where the model misses the scene, there are dips as well as peaks.
    """
    dips, (rows, columns) = np.zeros(len(pixels)), np.divmod(pixels, deviations.shape[1])
    for down, across in np.ndindex(3, 3):
        y, x = (
            (own - 1).clip(0, n - 1)
            for own, n in zip((rows + down, columns + across), deviations.shape, strict=False)
        )
        floors = ndimage.maximum_filter1d(np.nan_to_num(deviations[y, x]), 3, axis=1)
        dips = np.maximum(dips, -floors.min(axis=1))
    return dips


@dataclass(frozen=True)
class LineShapes:
    heights: np.ndarray  # (lines,), in the cube's units
    steepness: np.ndarray
    least_steepness: float  # that is granted to any peak

    @classmethod
    def of(cls, spectra: np.ndarray, peaks: Peaks) -> "LineShapes":
        """Find the lines of some predicted (pixels, bands) spectra."""
        bright = np.quantile(spectra, _BRIGHT, axis=0)
        tops = signal.find_peaks(bright, plateau_size=(1, _REACH))[0]
        heights, starts, ends = signal.peak_prominences(bright, tops, 2 * _REACH + 1)
        # On a line both flanks are steep. Beside an absorption band only one is.
        steps = np.abs(np.diff(bright))
        flanks = zip(starts, tops, ends, strict=True)
        steepest = np.array([min(steps[a:top].max(), steps[top:b].max()) for a, top, b in flanks])
        are_common = len(np.unique(peaks.bands[:, _REACH] // 4)) >= _COMMON
        steepness = np.minimum(_STEEPER * steepest / (heights + 1e-30), _RESOLVED)
        return cls(heights, steepness, _BROAD if are_common else _RESOLVED)

    def judge(self, peaks: Peaks, heights: np.ndarray) -> np.ndarray:
        """Return masks of the rays, and of the peaks that only their rarity speaks for."""
        vouches = self.heights >= heights[:, None]
        shown = np.max(vouches * self.steepness, axis=1, initial=_BROAD)

        def needed(lag: int) -> np.ndarray:
            steps = np.nan_to_num(np.abs(peaks.shapes[:, lag:] - peaks.shapes[:, :-lag]))
            return (steps.max(axis=1) - _STEP_NOISE) / (lag * peaks.shapes[:, _REACH])

        steepness = np.maximum(needed(1), needed(3))  # noise hides the steps of a low peak
        # A line that is steep is narrow too.
        widths = np.nansum(peaks.shapes, axis=1) / peaks.shapes[:, _REACH]
        are_rays = steepness > np.minimum(
            np.maximum(shown, self.least_steepness), _BLENDED / widths
        )
        are_rays &= peaks.shapes[:, _REACH] > _LOWEST
        return np.array([are_rays, (steepness > shown) & ~are_rays])
