"""A prior that sees further than a 3×3 patch, for (rows, columns, rank) scores with unit noise."""

import numpy as np

from ldmm.compute import threads

_BLOCK = 8  # pixels a side


def locally_low_rank(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shrink the singular values of overlapping blocks (Gavish and Donoho, 2017).

    A small block holds few materials, or a flat piece of a curved manifold, whatever the rank.
    Return the denoised scores and their variance.
    """
    height, width = (min(_BLOCK, length) for length in scores.shape[:2])
    tops, lefts = (
        np.unique(np.r_[0 : length - side : _BLOCK // 2, length - side])
        for length, side in zip(scores.shape, (height, width), strict=False)
    )
    columns = lefts[:, None] + np.arange(width)
    taper = np.outer(*(np.sin(np.pi * (np.arange(n) + 0.5) / n) for n in (height, width)))

    def work(top: int) -> np.ndarray:
        blocks = scores[top : top + height, columns].swapaxes(0, 1)
        means, variance = _shrunk(blocks.reshape(len(lefts), height * width, -1))
        weights = taper.reshape(-1, 1) / variance.mean(axis=(1, 2), keepdims=True)
        weighted = np.concatenate([weights * means, weights * variance, weights], axis=2)
        row = np.zeros((height, scores.shape[1], weighted.shape[2]))
        for left, block in zip(lefts, weighted, strict=True):
            row[:, left : left + width] += block.reshape(height, width, -1)
        return row

    sums = np.zeros((*scores.shape[:2], 2 * scores.shape[2] + 1), np.float32)
    for top, row in zip(tops, threads.stream(work, tops), strict=True):
        sums[top : top + height] += row
    means, variance = np.split(sums[..., :-1] / sums[..., -1:], 2, axis=2)
    return means, variance


def _shrunk(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Denoise (blocks, pixels, rank) matrices, by the eigenvectors of their shorter side."""
    pixels, rank = blocks.shape[1:]
    mean = blocks.mean(axis=1, keepdims=True)
    tall = (blocks - mean if pixels >= rank else (blocks - mean).mT).astype(float)
    squares, right = np.linalg.eigh(tall.mT @ tall)
    squares, edge = squares[:, None], (np.sqrt(pixels) + np.sqrt(rank)) ** 2
    kept = np.maximum(squares, edge)
    gains = np.sqrt(((kept - pixels - rank) ** 2 - 4 * pixels * rank).clip(0)) / kept
    left = tall @ right
    estimate = (left * gains) @ right.mT
    # Each singular vector that is kept carries noise, on either side.
    variance = np.sum(gains * left**2 / kept, axis=2, keepdims=True) + (right**2 @ gains.mT).mT
    if pixels < rank:
        estimate, variance = estimate.mT, variance.mT
    return mean + estimate, np.minimum(variance + 1 / pixels, 1)
