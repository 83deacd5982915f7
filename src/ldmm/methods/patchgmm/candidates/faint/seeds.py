"""The places where the residuals, summed over a blob of some width, stand out in some bands.

    t = G∗(w·r) / √(G²∗w)                  standard normal in each band, if there is only noise
    excess = Σ_bands max(t² − hinge, 0)    a low hinge suits many weak bands, a high one a few

Real noise is correlated and has heavy tails, so both are judged against the rest of the window.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ldmm.compute import threads
from ldmm.compute.blur import blur, gaussian_taps
from ldmm.compute.simd import LANES, any_below, as_lanes, kernel, maximum, splat, total, zeros
from ldmm.methods.patchgmm.candidates.faint.residuals import Residuals

BLOBS = ((1.0, 1), (2.0, 2), (4.0, 3), (8.0, 6))  # widths, each with its step in pixels
HINGES = (2.0, 8.0)
# A band's spread ignores what lies beyond the first figure. It is at most the second times that of
# the bands beside it, or a wide plume in one band would pass for that band's noise.
SPREAD_CLIP, MOST_SPREAD = 4.0, 1.3
# A place stands out if its excess passes the median by so many times the gap up to the top tenth,
# and by this much more. A seed needs only the last share of that, since its fit tests it again.
EXCESS_SPREADS, LEAST_EXCESS, SEED_PROMINENCE = 2.0, 12.0, 0.6

_SOME = 400  # places that show a band's spread


@dataclass(frozen=True)
class Seed:
    row: int
    column: int
    width: float
    spreads: np.ndarray  # (bands,): of t at this width


def find_seeds(residuals: Residuals, blobs: tuple[tuple[float, int], ...] = BLOBS) -> list[Seed]:
    """Return the seeds, the most prominent first."""
    found = []
    for width, step in blobs:
        excess, spreads = _excess(residuals, width, step)
        image = prominence(excess)
        peaks = (image > SEED_PROMINENCE) & (image == ndimage.maximum_filter(image, 3))
        found += [
            (-image[row, column], Seed(int(row) * step, int(column) * step, width, spreads))
            for row, column in np.argwhere(peaks)
        ]
    return [seed for _, seed in sorted(found, key=lambda entry: entry[0])]


def prominence(excess: np.ndarray) -> np.ndarray:
    """Given the sum of the blocks' `excess_of`, return an image that is over one if sure."""
    excess = excess[..., :2]
    middle, upper = np.quantile(excess, [0.5, 0.9], axis=(0, 1))
    margin = EXCESS_SPREADS * (upper - middle) + LEAST_EXCESS
    return np.max((excess - middle) / margin, axis=2)


def _excess(residuals: Residuals, width: float, step: int) -> tuple[np.ndarray, np.ndarray]:
    taps = gaussian_taps(width)
    peakedness = (np.sum(taps**3) / np.sum(taps**2) ** 2) ** 2

    even = blur(residuals.weights[0], taps**2, step) if residuals.is_even else None

    def of_block(block: int) -> tuple[np.ndarray, np.ndarray]:
        sums = blur(residuals.information[block], taps, step)
        variances = blur(residuals.weights[block], taps**2, step) if even is None else even
        return excess_of(sums, variances, peakedness * residuals.skews_of(block), np.inf)

    excess, spreads = np.zeros(()), []
    for part, own in threads.stream(of_block, range(len(residuals.precision))):
        excess = excess + part
        spreads.append(own)
    return excess, np.concatenate(spreads)[: len(residuals.noise)]


def excess_of(
    sums: np.ndarray, variances: np.ndarray, skews: np.ndarray, most: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return one block's excess, and its bands' spreads.

    The excess is (rows, columns, 3): over each hinge, with no square counted beyond `most`, and
    then whether any does lie beyond.
    """
    shape, sums, variances = sums.shape, sums.reshape(-1, LANES), variances.reshape(-1, LANES)
    some = slice(None, None, len(sums) // _SOME | 1)
    squares = np.minimum(sums[some] ** 2 / (variances[some] + 1e-20), SPREAD_CLIP**2)
    spreads = np.maximum(
        squares.sum(axis=0) / np.maximum(np.sum(variances[some] > 0, axis=0), 1), 1
    )
    excess, factors = np.empty((len(sums), 3), np.float32), zeros(2)
    factors[0] = np.minimum(spreads, MOST_SPREAD**2 * np.median(spreads))
    factors[1] = skews
    _sum_hinges(sums, variances, factors, *HINGES, most, excess)
    return excess.reshape(*shape[:2], 3), np.sqrt(factors[0])


@kernel
def _sum_hinges(
    sums_: np.ndarray,
    variances_: np.ndarray,
    factors_: np.ndarray,
    low: float,
    high: float,
    most: float,
    excess: np.ndarray,
) -> None:
    sums, variances, factors, zero = (
        as_lanes(sums_),
        as_lanes(variances_),
        as_lanes(factors_),
        splat(0),
    )
    for place in range(len(sums)):
        factor = factors[0] + factors[1] * maximum(sums[place], zero)
        squares = sums[place] * sums[place] / (factor * variances[place] + splat(1e-20))
        excess[place, 2] = any_below(splat(most), squares)
        squares = zero - maximum(zero - squares, splat(-most))
        excess[place, 0] = total(maximum(squares - splat(low), zero))
        excess[place, 1] = total(maximum(squares - splat(high), zero))
