"""The observed voxels of a cube as a list, pixel by pixel."""

from dataclasses import dataclass

import numpy as np

from ldmm.compute import threads
from ldmm.compute.simd import kernel, routine

_PIECE = 100_000  # samples


@dataclass(frozen=True)
class Samples:
    starts: np.ndarray  # pixel p has entries starts[p] to starts[p + 1]
    bands: np.ndarray
    values: np.ndarray
    weights: np.ndarray  # each sample's precision, relative to its band's

    @classmethod
    def of(cls, values: np.ndarray, observed: np.ndarray) -> "Samples":
        values, observed = (
            np.ascontiguousarray(a).reshape(-1, a.shape[-1]) for a in (values, observed)
        )
        spans = threads.spans(len(values), max(1, 4 * _PIECE // values.shape[1]))
        counts = threads.each(lambda span: observed[span].sum(axis=1, dtype=np.int32), spans)
        starts = np.concatenate([[0], *counts]).cumsum(dtype=np.int64)
        found = cls(starts, *(np.empty(starts[-1], dtype) for dtype in ("u4", values.dtype, "f4")))

        def work(span: slice) -> None:
            _gather(values[span], observed[span], *found.within(span), found.weights)

        threads.each(work, spans)
        return found

    @property
    def pieces(self) -> list[slice]:
        """Return runs of pixels for threaded work: shorter ones if pixels have many samples."""
        pixels = len(self.starts) - 1
        return threads.spans(
            pixels, int(np.clip(_PIECE * pixels // (len(self.bands) + 1), 16, 2048))
        )

    def keeping(self, kept: np.ndarray) -> "Samples":
        starts = self.starts - np.searchsorted(np.flatnonzero(~kept), self.starts)
        return Samples(starts, self.bands[kept], self.values[kept], self.weights[kept])

    def voxels(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the pixels and bands of these entries."""
        return np.searchsorted(self.starts, entries, side="right") - 1, self.bands[entries]

    def entries_of(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return these pixels' entries: for each, its pixel's place in `pixels`, and its index."""
        counts = self.starts[pixels + 1] - self.starts[pixels]
        owners = np.repeat(np.arange(len(pixels)), counts)
        return owners, np.arange(len(owners)) + (self.starts[pixels + 1] - counts.cumsum())[owners]

    def within(self, pixels: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a kernel's arguments for this run of pixels."""
        return self.starts[pixels.start : pixels.stop + 1], self.bands, self.values


@kernel
def _gather(
    dense: np.ndarray,
    observed: np.ndarray,
    starts: np.ndarray,
    bands: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
) -> None:
    for pixel in range(len(dense)):
        k = np.uint64(starts[pixel])
        if starts[pixel + 1] - starts[pixel] == dense.shape[1]:  # this loop is vectorised
            for band in range(np.uint64(dense.shape[1])):
                bands[k + band], values[k + band], weights[k + band] = band, dense[pixel, band], 1
            continue
        for band in range(np.uint64(dense.shape[1])):
            if observed[pixel, band]:
                bands[k], values[k], weights[k] = band, dense[pixel, band], 1
                k += np.uint64(1)


@routine
def reaches(entries: np.ndarray, size: float) -> bool:
    """Tell whether any is larger. This loop is vectorised, so a kernel can skip a pixel fast."""
    found = False
    for k in range(len(entries)):
        found |= abs(entries[k]) > size
    return found


@routine
def take(by_band: np.ndarray, bands: np.ndarray, out: np.ndarray) -> None:
    """Copy out the columns of one pixel's bands, so that a loop over its samples is vectorised."""
    for row in range(len(by_band)):
        if len(bands) == by_band.shape[1]:
            for k in range(len(bands)):
                out[row, k] = by_band[row, k]
        else:
            for k in range(len(bands)):
                out[row, k] = by_band[row, bands[k]]


@routine
def add_by_band(terms: np.ndarray, bands: np.ndarray, sums: np.ndarray) -> None:
    """The reverse of `take`: add each sample's column of terms to that of its band."""
    for row in range(len(terms)):
        if len(bands) == sums.shape[1]:
            for k in range(len(bands)):
                sums[row, k] += terms[row, k]
        else:
            for k in range(len(bands)):
                sums[row, bands[k]] += terms[row, k]
