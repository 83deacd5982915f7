"""The samples less the model's estimate, as images, in standard deviations of each band's noise."""

from dataclasses import dataclass

import numpy as np

from ldmm.compute import threads
from ldmm.compute.simd import LANES, as_lanes, in_lanes, kernel, round_up, splat, total, zeros
from ldmm.instrument.noise.photons import PhotonNoise
from ldmm.methods.patchgmm.grid import Grid

SKEW = 0.5  # of a residual above the mean adds to the count that sets its variance

_FEW_GAPS = 50

Box = tuple[slice, slice]


@dataclass(frozen=True)
class Residuals:
    """Both arrays are (blocks of bands, rows, columns, LANES), and zero where no sample is."""

    information: np.ndarray  # weight × residual
    precision: np.ndarray  # weight
    noise: np.ndarray  # (bands,): the unit, a standard deviation
    skews: np.ndarray  # (bands,): counts reach further above their mean than below it
    samples: int
    is_even: bool  # whether all bands have the same weights, but for a few lone gaps
    changed: np.ndarray  # (rows, columns): where a signal has been subtracted

    @classmethod
    def of(
        cls, grid: Grid, spectra: np.ndarray, noise: np.ndarray, photons: PhotonNoise | None
    ) -> "Residuals":
        samples, noise = grid.inner_samples, noise.astype(np.float32)
        blocks = round_up(len(noise)) // LANES
        information, precision = zeros(blocks, len(spectra)), zeros(blocks, len(spectra))

        def work(span: slice) -> None:
            given = *samples.within(span), samples.weights, spectra, noise
            _scatter(span.start, *given, information, precision)
            if photons is not None:
                # The weights came from a blur, which understates a bright pixel's noise.
                relative = _in_blocks(photons.relative_variance(spectra[span], slice(None)))
                excess = np.maximum(precision[:, span] * relative, 1)
                information[:, span] /= excess
                precision[:, span] /= excess

        threads.each(work, samples.pieces)
        shape = blocks, *grid.shape, LANES
        images = information.reshape(shape), precision.reshape(shape)
        skews = SKEW * noise * (0 if photons is None else photons.slopes)
        gaps = len(noise) * np.count_nonzero(grid.inner_counts) - len(samples.values)
        is_even = gaps <= _FEW_GAPS and photons is None and np.all(samples.weights == 1)
        changed = np.zeros(grid.shape, bool)
        return cls(*images, noise, skews, len(samples.values), bool(is_even), changed)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.precision.shape[1], self.precision.shape[2], len(self.noise)

    @property
    def _weights(self) -> np.ndarray:
        """Return the precision. If it is even, one block of bands stands for all."""
        return self.precision[:1] if self.is_even else self.precision

    def skews_of(self, block: int) -> np.ndarray:
        return in_lanes(self.skews[LANES * block : LANES * (block + 1)])

    def at(
        self, rows: slice | np.ndarray, columns: slice | np.ndarray, count: int = 2
    ) -> list[np.ndarray]:
        """Return copies of the information and precision, with the bands on one last axis."""
        parts = (
            np.moveaxis(a[:, rows, columns], 0, -2)
            for a in (self.information, self.precision)[:count]
        )
        padded = LANES * len(self.precision)
        return [part.reshape(*part.shape[:-2], padded)[..., : len(self.noise)] for part in parts]

    def over_pixels(self, box: Box, image: np.ndarray) -> np.ndarray:
        """Return each band's Σ image·information and Σ image²·precision, (2, bands)."""
        sums = zeros(2, len(self.precision))
        _over_pixels(self.information, self._weights, box[0].start, box[1].start, image, sums)
        return sums.reshape(2, -1)[:, : len(self.noise)]

    def over_bands(self, box: Box, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return each pixel's Σ first·information and Σ second·precision, (2, rows, columns)."""
        factors = zeros(2, len(self.precision))
        factors.reshape(2, -1)[:, : len(first)] = first, second
        sums = np.empty((2, *self.precision[0, *box].shape[:2]), np.float32)
        used = np.flatnonzero(factors.any(axis=(0, 2)))
        _over_bands(
            self.information, self._weights, box[0].start, box[1].start, used, factors, sums
        )
        return sums

    def subtract(self, box: Box, image: np.ndarray, spectrum: np.ndarray) -> None:
        if not spectrum.any():
            return
        self.changed[box] |= image != 0
        signal = image[..., None] * _in_blocks(spectrum)[:, None, None]
        signal *= self.precision[:, *box]
        self.information[:, *box] -= signal


def _in_blocks(array: np.ndarray) -> np.ndarray:
    """Turn (…, bands) into (blocks of bands, …, LANES)."""
    padded = np.zeros((*array.shape[:-1], round_up(array.shape[-1])), array.dtype)
    padded[..., : array.shape[-1]] = array
    return np.moveaxis(padded.reshape(*array.shape[:-1], -1, LANES), -2, 0)


@kernel
def _over_pixels(
    information_: np.ndarray,
    precision_: np.ndarray,
    top: int,
    left: int,
    image: np.ndarray,
    sums_: np.ndarray,
) -> None:
    information, precision, sums = as_lanes(information_), as_lanes(precision_), as_lanes(sums_)
    for block in range(len(information)):
        first = second = splat(0)
        own = np.uint64(min(block, len(precision) - 1))
        for y in range(image.shape[0]):
            for x in range(image.shape[1]):
                if image[y, x]:
                    share, row, column = splat(image[y, x]), np.uint64(top + y), np.uint64(left + x)
                    first += share * information[block, row, column]
                    second += share * share * precision[own, row, column]
        sums[0, block], sums[1, block] = first, second


@kernel
def _over_bands(
    information_: np.ndarray,
    precision_: np.ndarray,
    top: int,
    left: int,
    blocks: np.ndarray,
    factors_: np.ndarray,
    sums: np.ndarray,
) -> None:
    information, precision = as_lanes(information_), as_lanes(precision_)
    factors = as_lanes(factors_)
    for y in range(sums.shape[1]):
        for x in range(sums.shape[2]):
            first = second = splat(0)
            row, column = np.uint64(top + y), np.uint64(left + x)
            for k in range(len(blocks)):
                block, own = np.uint64(blocks[k]), np.uint64(min(blocks[k], len(precision) - 1))
                first += factors[0, block] * information[block, row, column]
                second += factors[1, block] * precision[own, row, column]
            sums[0, y, x], sums[1, y, x] = total(first), total(second)


@kernel
def _scatter(
    first: int,
    starts: np.ndarray,
    bands: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    spectra: np.ndarray,
    noise: np.ndarray,
    information: np.ndarray,
    precision: np.ndarray,
) -> None:
    for n in range(len(starts) - 1):
        pixel = np.uint64(first + n)
        for k in range(np.uint64(starts[n]), np.uint64(starts[n + 1])):
            band = bands[k]
            place = np.uint32(band // LANES), pixel, np.uint32(band % LANES)
            information[place] = weights[k] * (values[k] - spectra[pixel, band]) / noise[band]
            precision[place] = weights[k]
