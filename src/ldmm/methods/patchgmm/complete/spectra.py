"""A window as a matrix of pixels × bands, and its scores as an image."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ldmm.compute import threads
from ldmm.compute.blur import blur_cube, local_mean
from ldmm.compute.windows import Window

_PIECE = 100_000  # voxels, which stay in the cache between the products


@dataclass(frozen=True)
class Spectra:
    window: Window
    values: np.ndarray  # (pixels, bands), with a first guess in the gaps
    weights: np.ndarray | None  # like `values`, and zero in the gaps. None if all are one

    @classmethod
    def of(cls, window: Window) -> "Spectra":
        values, weights, bands = window.values, window.weights, window.values.shape[2]
        if not (observed := window.observed).all():
            values = np.where(observed, values, local_mean(values, observed))
            weights = observed.astype(np.float32) if weights is None else weights * observed
        flat = None if weights is None else weights.reshape(-1, bands)
        return cls(window, values.reshape(-1, bands), flat)

    @property
    def shape(self) -> tuple[int, int]:
        return self.window.values.shape[0], self.window.values.shape[1]

    @property
    def frame(self) -> Window:
        """Return the window without its samples, which an image of scores need not keep."""
        old = self.window
        present = np.asarray(old.observed.any(axis=2, keepdims=True))
        return Window(present.astype(np.float32), present, old.places, is_spatial=old.is_spatial)

    @property
    def spans(self) -> list[slice]:
        """Return runs of pixels for threaded work."""
        return threads.spans(len(self.values), max(_PIECE // self.values.shape[1], 64))


@dataclass(frozen=True)
class ScoreImage:
    """Noisy scores, in units of the noise of a sample of weight one."""

    frame: Window  # of one band: only its shape and its places are read
    scores: np.ndarray  # (pixels, rank)
    levels: np.ndarray  # (pixels,): the variance of each pixel's noise
    is_measured: np.ndarray  # (pixels,): whether its own samples decide its scores

    @classmethod
    def stacked(cls, parts: Sequence["ScoreImage"]) -> "ScoreImage":
        arrays = zip(*((own.scores, own.levels, own.is_measured) for own in parts), strict=True)
        return cls(Window.stacked([own.frame for own in parts]), *map(np.concatenate, arrays))

    @property
    def shape(self) -> tuple[int, int]:
        return self.frame.values.shape[0], self.frame.values.shape[1]

    @property
    def is_spatial(self) -> bool:
        return self.frame.is_spatial

    @property
    def rank(self) -> int:
        return self.scores.shape[1]

    @property
    def best_known(self) -> np.ndarray:
        """Return a mask of the measured pixels, or of all if none is."""
        return self.is_measured | ~self.is_measured.any()

    @cached_property
    def is_typical(self) -> np.ndarray:
        """Return the pixels to learn from: measured, and not where two windows of a stack meet."""
        is_inner = np.ones(self.shape, bool)
        for piece in self.frame.pieces[1:] if self.is_spatial else ():
            is_inner[piece.start - 1] = False
        return self.best_known & is_inner.ravel()

    def rows(self, chosen: np.ndarray) -> "ScoreImage":
        """Return the image of the rows in this mask, stacked."""
        pixels, frame = np.repeat(chosen, self.shape[1]), self.frame.part(chosen)
        return ScoreImage(frame, self.scores[pixels], self.levels[pixels], self.is_measured[pixels])

    def blurred(self, rows: np.ndarray, width: float) -> np.ndarray:
        """Return the local means of a (pixels, n) array over the measured pixels."""
        weights = np.where(self.is_measured, np.float32(1), np.float32(1e-6))[:, None]
        sums, totals = (
            blur_cube(own.reshape(*self.shape, -1), width, 0) for own in (rows * weights, weights)
        )
        return np.divide(sums, totals, out=sums).reshape(rows.shape)
