"""The one fitter of stripes: it separates the lines' mean values into the scene's and the stripes'.

    level_l = design·z_l + c_l + e_l         (bands,): what line l shows on average
    z_{l+1} − z_l ~ Student's t              (rank,): the scene goes on from line to line
    c_lb ~ N(0, τ_b²), or N(0, T_b²) in a share π_b of the lines

τ is the flat field, which every line has, and T the stripes, which few have: a spike-and-slab prior
(George and McCulloch, 1993), fitted by EM. A stripe makes two opposite steps and an edge only one,
which the heavy tails allow for. With one band and a design of one, this destripes a single profile.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage, special

from ldmm.compute import normal

_STEP_FREEDOM = 4.0  # of Student's t
_WINDOW = 9  # lines: a median over so many ignores up to four adjacent stripes
_MISSED_SHARE = 0.04  # of the scene's step, that the components miss
_SURE, _SUSPECT = 6.0, 3.0  # standard errors: a band has stripes if one line reaches the first
_MOST_BANDS = 0.6
_ROUNDS = 8


@dataclass(frozen=True)
class Separation:
    """Each array is (lines, bands), but for the scores."""

    sizes: np.ndarray  # c
    is_stripe: np.ndarray  # whether a cell belongs to the slab
    rest: np.ndarray  # the levels less the scene
    scores: np.ndarray  # z, (lines, rank)


def separate(
    residuals: np.ndarray,
    errors: np.ndarray,
    scores: np.ndarray,
    design: np.ndarray,
    precisions: np.ndarray,
    flat: np.ndarray,
    spared: np.ndarray | None = None,
) -> Separation:
    """Separate the levels residuals + scores·designᵀ, whose variances are the `errors`.

    `precisions` are those of the scene's steps, (lines − 1,), and `flat` is τ². A `spared` line
    that is odd in most bands is given to the scene: no other band can show what is wrong with it.
    """
    levels, is_scene = residuals + scores @ design.T, np.zeros(len(scores), bool)
    # A running median follows an edge but not a stripe, and so starts both off.
    scores = ndimage.median_filter(scores, (_WINDOW if len(design) == 1 else 5, 1), mode="mirror")
    if flat.any():  # nor may it follow lines that alternate
        scores = ndimage.correlate1d(scores, [0.25, 0.5, 0.25], axis=0, mode="mirror")
    unsure = np.sum(design**2, axis=1) / _either_side(precisions, np.maximum)[:, None]
    rest = high_pass(levels - scores @ design.T)
    chances = 1.0 * (rest**2 > _SUSPECT**2 * (errors + unsure + flat))
    for _ in range(_ROUNDS):
        steps = np.diff(scores, axis=0)
        sizes = _either_side(np.mean((steps @ design.T) ** 2, axis=1), np.minimum)
        noise = errors + _MISSED_SHARE**2 * sizes[:, None]
        slab = np.sum(chances * rest**2, axis=0) / (chances.sum(axis=0) + 1e-9)
        weights = (1 - chances) / (noise + flat) + chances / (
            noise + flat + np.maximum(slab, rest**2)
        )
        links = (_STEP_FREEDOM + len(steps.T)) / (
            _STEP_FREEDOM / precisions + np.sum(steps**2, axis=1)
        )
        links = np.minimum(links, precisions) * np.where(is_scene[1:] | is_scene[:-1], 1e-3, 1)
        scores, spreads = smoothed(levels, weights, design, links)

        # Each cell is judged by what the others predict for it.
        fitted, share = levels - scores @ design.T, np.maximum(1 - spreads * weights, 1e-4)
        rest, null = high_pass(fitted) / share, noise + flat + spreads / share
        squares, ratio = rest**2 / null, 1 + np.maximum(slab / null, _SUSPECT**2)
        odds = (chances.sum(axis=0) + 0.1) / len(chances)
        chances = special.expit((squares * (1 - 1 / ratio) - np.log(ratio)) / 2 + np.log(odds))
        chances *= squares.max(axis=0) > _SURE**2
        if spared is not None:
            is_scene |= spared & (chances.mean(axis=1) > _MOST_BANDS)
            chances[is_scene] = 0
        if not (chances.any() or flat.any()):
            break
    centred = fitted - np.sum(fitted * weights, axis=0) / (weights.sum(axis=0) + 1e-30)
    is_stripe = chances > 0.5
    return Separation(
        np.where(is_stripe, rest * share, centred * flat / (flat + noise)),
        is_stripe,
        fitted,
        scores,
    )


def nugget(profiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the variance that each line has to itself, and that which it shares with the next.

    The variogram of a scene grows with the lag, and that of a flat field does not (Matheron, 1963).
    Medians leave out the few strong stripes.
    """
    near, far = (
        np.median((profiles[lag:] - profiles[:-lag]) ** 2, axis=0) / (2 * normal.MEDIAN_SQUARE)
        for lag in (1, 2)
    )
    shared = (far - near).clip(0)
    return (near - shared).clip(0), shared


def high_pass(profiles: np.ndarray) -> np.ndarray:
    """Take off a running median: what is wider than a few lines is the scene's."""
    padded = np.pad(profiles.T, ((0, 0), (_WINDOW, _WINDOW)), mode="reflect")
    wide = ndimage.median_filter(padded.ravel(), 2 * _WINDOW + 1)  # far faster in one line
    return profiles - wide.reshape(padded.shape)[:, _WINDOW:-_WINDOW].T


def _either_side(steps: np.ndarray, combine: np.ufunc) -> np.ndarray:
    padded = np.pad(steps, 1, mode="edge")
    return combine(padded[1:], padded[:-1])


def smoothed(
    levels: np.ndarray, weights: np.ndarray, design: np.ndarray, links: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise Σ weights·(levels − design·z)² + Σ links·‖z_{l+1} − z_l‖².

    Return z, and each cell's variance of design·z given the adjacent lines.
    """
    (lines, _), rank, ends = levels.shape, design.shape[1], np.pad(links, 1)
    outer = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    blocks = (weights @ outer).reshape(lines, rank, rank)
    blocks += (ends[1:] + ends[:-1] + 1e-9 * blocks.max() + 1e-12)[:, None, None] * np.eye(rank)
    banded = np.zeros((rank + 1, lines, rank))
    for k in range(rank):
        banded[k, :, : rank - k] = np.diagonal(blocks, -k, 1, 2)
    banded[rank] = -ends[1:, None]
    scores = linalg.solveh_banded(
        banded.reshape(rank + 1, -1), (weights * levels @ design).ravel(), lower=True
    )
    return scores.reshape(lines, rank), np.linalg.inv(blocks).reshape(lines, -1) @ outer.T
