"""What a pixel has to itself: the bands in which a small target or a rare mineral stands out."""

from dataclasses import dataclass

import numpy as np

from ldmm.compute import threads
from ldmm.methods.patchgmm.candidates.faint.component import band_gains, squared_scores
from ldmm.methods.patchgmm.candidates.faint.residuals import Residuals
from ldmm.methods.patchgmm.candidates.faint.seeds import excess_of, prominence

LONE_CLIP = 5.0  # standard deviations: one sample that lies further counts no more, as if a spike
FEATURE_GOES_ON = 0.75  # the chance that a feature in one band is in the next too

_PIECE = 50_000  # voxels


@dataclass(frozen=True)
class Lone:
    pixels: np.ndarray  # flat indices
    signal: np.ndarray  # (pixels, bands), in the cube's units
    variance: np.ndarray

    @classmethod
    def fit(cls, residuals: Residuals) -> "Lone":
        def of_block(block: int) -> np.ndarray:
            given = residuals.information[block], residuals.weights[block % len(residuals.weights)]
            return excess_of(*given, residuals.skews_of(block), LONE_CLIP**2)[0]

        parts = threads.stream(of_block, range(len(residuals.precision)))
        excess = sum(parts, np.zeros(()))
        image = prominence(excess)
        # One far sample proves nothing, but it widens the error bars of the gaps beside it.
        pixels = np.flatnonzero((image > 1) | (excess[..., 2] > 0))
        signal, variance = np.empty((2, len(pixels), len(residuals.noise)), np.float32)
        beliefs = np.clip(image.ravel()[pixels, None] - 1, 0, 1).astype(np.float32)

        def work(span: slice) -> None:
            signal[span], variance[span] = _signals(residuals, pixels[span], beliefs[span])

        threads.each(work, threads.spans(len(pixels), max(1, _PIECE // len(residuals.noise))))
        return cls(pixels, signal, variance)


def _signals(
    residuals: Residuals, pixels: np.ndarray, belief: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return these pixels' signals and variances, given a (pixels, 1) `belief` in each."""
    information, precision = residuals.at(*np.divmod(pixels, residuals.shape[1]))
    seen, precision = precision > 0, precision + np.float32(1e-20)
    gains = band_gains(squared_scores(information, precision, residuals.skews), seen)
    signal = gains * information / precision * residuals.noise
    between, gap_variance = across_gaps(signal, seen)
    own_variance = belief * gains / precision * residuals.noise**2 + (1 - belief) * signal**2
    variance = np.where(seen, own_variance, gap_variance)
    return belief * between, variance


def across_gaps(signal: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Carry (pixels, bands) signals from the nearest samples on either side into the gaps.

    Return the signal in all bands, and its variance in the gaps: a feature may end anywhere.
    """
    bands, sides = np.arange(signal.shape[1], dtype=np.int32), []
    below = np.maximum.accumulate(np.where(seen, bands, 0), axis=1)
    above = np.minimum.accumulate(np.where(seen, bands, bands[-1])[:, ::-1], axis=1)[:, ::-1]
    for nearest in (below, above):
        reach = np.float32(FEATURE_GOES_ON) ** np.abs(nearest - bands).astype(np.float32)
        sides.append((reach, np.take_along_axis(signal, nearest, axis=1)))
    (low, left), (high, right) = sides
    mean = (low * left + high * right) / np.maximum(low + high, 1)
    return mean, np.maximum(low * left**2, high * right**2) * ~seen
