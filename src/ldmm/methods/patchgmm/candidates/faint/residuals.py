"""The samples less the model's estimate, as images, in standard deviations of each band's noise."""

from dataclasses import dataclass

import numpy as np

from ldmm.compute import threads
from ldmm.compute.simd import (
    LANES,
    as_lanes,
    empty,
    in_blocks,
    in_lanes,
    kernel,
    round_up,
    splat,
    total,
    zeros,
)
from ldmm.instrument.noise.photons import PhotonNoise
from ldmm.methods.patchgmm.draft import Draft

SKEW = 0.5  # of a residual above the mean adds to the count that sets its variance

_FEW_GAPS = 50
_PIECE = 100_000  # voxels

Box = tuple[slice, slice]


@dataclass(frozen=True)
class Residuals:
    """Both arrays are (blocks of bands, rows, columns, LANES), and zero where no sample is."""

    information: np.ndarray  # weight × residual
    weights: np.ndarray  # if all bands have the same, but for a few lone gaps, one block serves
    noise: np.ndarray  # (bands,): the unit, a standard deviation
    skews: np.ndarray  # (bands,): counts reach further above their mean than below it
    samples: int
    changed: np.ndarray  # (rows, columns): where a signal has been subtracted

    @classmethod
    def of(
        cls,
        values: np.ndarray,
        weights: np.ndarray | None,
        shape: tuple[int, int],
        draft: Draft,
        photons: PhotonNoise | None,
    ) -> "Residuals":
        """`values` and `weights` are (pixels, bands). With no weights, all are one."""
        noise, (pixels, bands) = np.sqrt(draft.noise_variance, dtype=np.float32), values.shape
        samples, is_even = values.size, photons is None and bands > LANES
        if weights is not None:
            samples, present = int(np.count_nonzero(weights)), weights.any(axis=1)
            is_even &= bands * present.sum() - np.count_nonzero(weights == 1) <= _FEW_GAPS
        blocks = round_up(bands) // LANES
        information, precision = empty(blocks, pixels), empty(1 if is_even else blocks, pixels)

        def work(span: slice) -> None:
            own = values[span] - draft.spectra[span]
            own /= noise
            trust = np.ones((len(own), 1), np.float32) if weights is None else weights[span]
            if photons is not None:
                # The weights came from a blur, which understates a bright pixel's noise.
                relative = photons.relative_variance(draft.spectra[span], slice(None))
                trust = np.minimum(trust, 1 / relative)
            trust = trust if is_even else np.broadcast_to(trust, own.shape)
            information[:, span] = in_blocks(own if weights is None and is_even else own * trust)
            precision[:, span] = trust.max(axis=1, keepdims=True) if is_even else in_blocks(trust)

        threads.each(work, threads.spans(pixels, _PIECE // bands + 1))
        images = (own.reshape(-1, *shape, LANES) for own in (information, precision))
        skews = SKEW * noise * (0 if photons is None else photons.slopes)
        return cls(next(images), next(images), noise, skews, samples, np.zeros(shape, bool))

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.precision.shape[1], self.precision.shape[2], len(self.noise)

    @property
    def is_even(self) -> bool:
        return len(self.weights) < len(self.information)

    @property
    def precision(self) -> np.ndarray:
        return np.broadcast_to(self.weights, self.information.shape)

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
        _over_pixels(self.information, self.weights, box[0].start, box[1].start, image, sums)
        return sums.reshape(2, -1)[:, : len(self.noise)]

    def over_bands(self, box: Box, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return each pixel's Σ first·information and Σ second·precision, (2, rows, columns)."""
        factors = zeros(2, len(self.precision))
        factors.reshape(2, -1)[:, : len(first)] = first, second
        sums = np.empty((2, *self.precision[0, *box].shape[:2]), np.float32)
        used = np.flatnonzero(factors.any(axis=(0, 2)))
        _over_bands(self.information, self.weights, box[0].start, box[1].start, used, factors, sums)
        return sums

    def subtract(self, box: Box, image: np.ndarray, spectrum: np.ndarray) -> None:
        if not spectrum.any():
            return
        self.changed[box] |= image != 0
        signal = image[..., None] * in_blocks(spectrum)[:, None, None]
        signal *= self.precision[:, *box]
        self.information[:, *box] -= signal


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
