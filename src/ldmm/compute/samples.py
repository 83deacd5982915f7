"""The observed voxels of a cube as a list, pixel by pixel."""

from dataclasses import dataclass

import numpy as np

from ldmm.compute import threads

_PIECE = 100_000  # samples


@dataclass(frozen=True)
class Samples:
    starts: np.ndarray  # pixel p has entries starts[p] to starts[p + 1]
    bands: np.ndarray
    values: np.ndarray
    weights: np.ndarray  # each sample's precision, relative to its band's

    @classmethod
    def of(cls, values: np.ndarray, observed: np.ndarray) -> "Samples":
        starts = np.r_[0, np.cumsum(observed.sum(axis=-1, dtype=np.int32), dtype=np.int64)]
        bands = np.broadcast_to(np.arange(observed.shape[-1], dtype=np.uint32), observed.shape)
        return cls(starts, bands[observed], values[observed], np.ones(starts[-1], np.float32))

    @property
    def pieces(self) -> list[slice]:
        """Return runs of pixels for threaded work: shorter ones if pixels have many samples."""
        pixels = len(self.starts) - 1
        return threads.spans(pixels, int(np.clip(_PIECE * pixels // (len(self.bands) + 1), 16, 2048)))

    def keeping(self, kept: np.ndarray) -> "Samples":
        starts = self.starts - np.searchsorted(np.flatnonzero(~kept), self.starts)
        return Samples(starts, self.bands[kept], self.values[kept], self.weights[kept])

    def entries_of(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return these pixels' entries: for each, its pixel's place in `pixels`, and its index."""
        counts = self.starts[pixels + 1] - self.starts[pixels]
        owners = np.repeat(np.arange(len(pixels)), counts)
        return owners, np.arange(len(owners)) + (self.starts[pixels + 1] - counts.cumsum())[owners]

    def within(self, pixels: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a kernel's arguments for this run of pixels."""
        return self.starts[pixels.start : pixels.stop + 1], self.bands, self.values
