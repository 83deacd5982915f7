"""The samples less the model's estimate, as images, in standard deviations of each band's noise."""

from dataclasses import dataclass

import numpy as np

from ldmm.compute import threads
from ldmm.compute.simd import LANES, kernel, round_up, zeros
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.instrument.noise.photons import PhotonNoise
from ldmm.methods.patchgmm.prior.subspace import in_lanes

SKEW = 0.5  # of a residual above the mean adds to the count that sets its variance

Box = tuple[slice, slice]


@dataclass(frozen=True)
class Residuals:
    """Both arrays are (blocks of bands, rows, columns, LANES), and zero where no sample is."""

    information: np.ndarray  # weight × residual
    precision: np.ndarray  # weight
    noise: np.ndarray  # (bands,): the unit
    skews: np.ndarray  # (bands,): counts reach further above their mean than below it
    samples: int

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
        return cls(*images, noise, skews, len(samples.values))

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.precision.shape[1], self.precision.shape[2], len(self.noise)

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

    def subtract(self, box: Box, signal: np.ndarray) -> None:
        """Take off a (rows, columns, bands) signal."""
        self.information[:, *box] -= self.precision[:, *box] * _in_blocks(signal)


def _in_blocks(array: np.ndarray) -> np.ndarray:
    """Turn (…, bands) into (blocks of bands, …, LANES)."""
    padded = np.pad(array, [*[(0, 0)] * (array.ndim - 1), (0, -array.shape[-1] % LANES)])
    return np.moveaxis(padded.reshape(*array.shape[:-1], -1, LANES), -2, 0)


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
