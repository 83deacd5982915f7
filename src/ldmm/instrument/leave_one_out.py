"""The kernel of `predictor.py`: each pixel's posterior, and its samples' leave-one-out residuals.

All is in units of the noise. A pixel's scores fill the lanes of one vector, and so does each block
of sixteen bands.
"""

import numpy as np

from ldmm.compute.simd import (
    LANES,
    Lanes,
    any_below,
    as_lanes,
    helper,
    kernel,
    maximum,
    product,
    routine,
    splat,
    sqrt,
    total,
)

# The rows of the scratch arrays, which have an entry for each band.
_RESIDUALS, _WEIGHTS, _NOISE, _SPREADS, _SIZES = range(5)
_TINY = 1e-3  # the least pivot, and the least share of a sample that its own fit may leave


@kernel
def solve_pixels(
    values: np.ndarray,
    observed: np.ndarray,
    in_fit: np.ndarray,
    weights: np.ndarray,
    pulls_: np.ndarray,
    mean: np.ndarray,
    scales: np.ndarray,
    loadings_: np.ndarray,
    by_block_: np.ndarray,
    precisions_: np.ndarray,
    cut: float,
    most: int,
    matrix_: np.ndarray,
    rows_: np.ndarray,
    by_band: np.ndarray,
    scores_: np.ndarray,
    covariances_: np.ndarray,
    deviations: np.ndarray,
    suspects: np.ndarray,
) -> None:
    """Solve each pixel exactly. Each suspect is then taken out by a downdate of rank one.

    `precisions` holds the prior's, that of a complete pixel, and the identity. `by_band` is a flat
    view of `rows`.
    """
    by_block, matrix, rows = as_lanes(by_block_), as_lanes(matrix_), as_lanes(rows_)
    pulls, scores, covariances = as_lanes(pulls_), as_lanes(scores_), as_lanes(covariances_)
    rank, bands, holds_complete = by_block.shape[1], len(mean), False
    for pixel in range(len(values)):
        own, count, unusual = weights[min(pixel, len(weights) - 1)], 0, 0
        for band in range(bands):
            by_band[_RESIDUALS, band] = (values[pixel, band] - mean[band]) * scales[band]
        for band in range(bands):
            by_band[_WEIGHTS, band] = weight = own[band] * in_fit[pixel, band]
            count, unusual = count + observed[pixel, band], unusual + (weight != 1)
        # Complete pixels share their covariance and their spreads, so these can stay.
        if unusual or not holds_complete:
            _covariance(
                by_band[_WEIGHTS, :bands], 3 * unusual < bands, loadings_, precisions_, matrix_
            )
            for block in range(len(by_block) if len(deviations) else 0):
                rows[_SPREADS, block] = _quadratic_form(by_block[block], matrix_)
        holds_complete = not unusual

        matrix[LANES] = pulls[pixel]
        for i in range(rank):
            summed = splat(0)
            for block in range(len(by_block)):
                summed += rows[_WEIGHTS, block] * rows[_RESIDUALS, block] * by_block[block, i]
            matrix_[LANES, i] += total(summed)
        scores[pixel] = product(matrix[:rank], matrix_[LANES])
        for i in range(rank if len(covariances) else 0):
            covariances[pixel, i] = matrix[i]
        if not len(deviations):
            continue

        for band in range(bands):
            by_band[_NOISE, band] = np.float32(1) / own[band]
        for block in range(len(by_block)):
            rows[_RESIDUALS, block] -= product(by_block[block], scores_[pixel])
        for removed in range(most + 1):
            worst = _judge(rows, by_band, cut)
            if worst < 0 or removed == min(most, max(count // 3, 1)):
                break
            suspects[pixel, worst], holds_complete = True, False
            scores[pixel] -= _take_out(worst, loadings_[worst], by_block, matrix_, rows, by_band)
        for band in range(bands):
            size = by_band[_SIZES, band]
            deviations[pixel, band] = size if observed[pixel, band] else np.float32(0)


@routine
def _covariance(
    weights: np.ndarray,
    is_nearly_complete: bool,
    loadings_: np.ndarray,
    precisions_: np.ndarray,
    matrix_: np.ndarray,
) -> None:
    """Set `matrix` to the inverse of prior + Σ w·v·vᵀ, starting from the nearer known sum."""
    loadings, matrix, one = as_lanes(loadings_), as_lanes(matrix_), np.float32(1)
    known, rank = as_lanes(precisions_)[1 if is_nearly_complete else 0], precisions_.shape[1]
    for i in range(rank):
        matrix[i] = known[i]
    for band in range(len(weights)):
        change = weights[band] - (one if is_nearly_complete else np.float32(0))
        if change != 0:
            weighted = splat(change) * loadings[band]
            for i in range(rank):
                matrix[i] += splat(loadings_[band, i]) * weighted
    # Gauss–Jordan inversion, in place. Whole rows are masked: to store one lane would stall.
    for i in range(rank):
        unit = as_lanes(precisions_)[2, i]
        others, pivot = splat(one) - unit, max(matrix_[i, i], np.float32(_TINY))
        row = (matrix[i] * others + unit) * splat(one / pivot)
        for j in range(rank):
            matrix[j] = matrix[j] * others - splat(matrix_[j, i]) * row
        matrix[i] = row


@helper
def _quadratic_form(loadings: Lanes, matrix_: np.ndarray) -> Lanes:
    """Return vᵀ·matrix·v for a block of bands."""
    summed = splat(0)
    for i in range(len(loadings)):
        below = product(loadings[:i], matrix_[i])
        summed += loadings[i] * (below + below + splat(matrix_[i, i]) * loadings[i])
    return summed


@routine
def _judge(rows: Lanes, by_band: np.ndarray, cut: float) -> int:
    """Set the deviations. Return the band of the worst sample in the fit beyond `cut`, or −1."""
    worst, largest = -1, np.float32(cut * cut)
    for block in range(rows.shape[1]):
        spreads, weights = maximum(rows[_SPREADS, block], splat(0)), rows[_WEIGHTS, block]
        rest, noise = maximum(splat(1) - spreads * weights, splat(_TINY)), rows[_NOISE, block]
        sizes = rows[_RESIDUALS, block] / sqrt(rest * (rest * noise + spreads) + splat(1e-30))
        rows[_SIZES, block] = sizes
        if any_below(splat(largest), sizes * sizes * weights * noise):
            for band in range(LANES * block, LANES * (block + 1)):
                if by_band[_WEIGHTS, band] > 0 and by_band[_SIZES, band] ** 2 > largest:
                    worst, largest = band, by_band[_SIZES, band] ** 2
    return worst


@routine
def _take_out(
    band: int,
    own: np.ndarray,
    by_block: Lanes,
    matrix_: np.ndarray,
    rows: Lanes,
    by_band: np.ndarray,
) -> Lanes:
    """Remove a sample with these `own` loadings from the fit. Return what it gave the scores."""
    matrix, rank, weight = as_lanes(matrix_), by_block.shape[1], by_band[_WEIGHTS, band]
    matrix[LANES] = gain = product(matrix[:rank], own)
    factor = weight / max(np.float32(1) - by_band[_SPREADS, band] * weight, np.float32(_TINY))
    step, by_band[_WEIGHTS, band] = splat(by_band[_RESIDUALS, band] * factor), 0
    for i in range(rank):
        matrix[i] += gain * splat(matrix_[LANES, i] * factor)
    for block in range(len(by_block)):
        shared = product(by_block[block], matrix_[LANES])
        rows[_RESIDUALS, block] += shared * step
        rows[_SPREADS, block] += shared * shared * splat(factor)
    return gain * step
