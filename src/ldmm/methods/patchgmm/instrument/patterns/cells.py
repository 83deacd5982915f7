"""The offset of each cell of the detector, from the mean spectra of its lines.

    level_l = V·z_l + c_l + e_l          (bands,): a line's mean spectrum
    z_{l+1} − z_l ~ Student's t          (rank,): the scene goes on from line to line
    c_lb ~ N(0, τ_b²), or N(0, T_b²) in a share π_b of the lines

τ is the flat field, which every cell has, and T the stripes, which few have. EM fits them all.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage, special

from ldmm.compute import normal
from ldmm.methods.patchgmm.instrument.patterns.chain import PROFILE_WINDOW, STEP_FREEDOM
from ldmm.methods.patchgmm.instrument.patterns.lines import BROAD_SHARE
from ldmm.methods.patchgmm.instrument.patterns.profiles import (
    FEWEST_SEGMENTS,
    SEGMENT_ROUNDS,
    Steps,
)
from ldmm.methods.patchgmm.instrument.patterns.support import is_supported
from ldmm.methods.patchgmm.instrument.patterns.walk import nuggets

_MISSED_SHARE = 0.04  # of the scene's step, that the subspace misses
_MISSED_ALONG = 0.08, 0.5  # and of what changes along a line, in a smooth and in a rough scene
_MISSED_NARROW = 0.25  # of a band's wide misfit, that the scene has in features of a few lines
_SURE, _SUSPECT = 6.0, 3.0  # standard errors: a band has stripes if one cell reaches the first
_ALIKE_PIXELS = 2  # along a line, whose steps count as one
_DIFFERS = 12  # over the root of the lines: four standard errors of the log of a median square
_ROUNDS = 8


@dataclass(frozen=True)
class Offsets:
    sizes: np.ndarray  # (lines, bands): c
    is_stripe: np.ndarray  # (lines, bands)
    is_flat: np.ndarray  # (bands,): whether a band has a flat field
    variance: np.ndarray  # (bands,): of the flat field's part that passes for the scene


def fit_offsets(
    residuals: np.ndarray, errors: np.ndarray, scene: Steps, loadings: np.ndarray, is_rough: bool
) -> Offsets:
    """Take each cell's mean residual, and the variance of that: infinite if the cell is empty.

    The scene `is_rough` if it has features that the predictions miss.
    """
    line_steps = _line_steps(scene)
    errors = errors + _MISSED_ALONG[is_rough] ** 2 * _activity(scene, line_steps, loadings)
    scores = np.pad(scene.whitened(line_steps).cumsum(axis=0), ((1, 0), (0, 0)))
    design, pairs = loadings @ scene.root, scene.pairs.sum(axis=1).clip(1) / _ALIKE_PIXELS
    levels = residuals + scores @ design.T
    # A running median follows an edge but not a stripe, and so starts both off.
    scores = ndimage.median_filter(scores, (5, 1), mode="mirror")
    unsure = np.sum(design**2, axis=1) / np.median(pairs)
    flat, is_scene = np.zeros(len(design)), np.zeros(len(levels), bool)
    rest = _high_pass(levels - scores @ design.T)
    chances = 1.0 * (rest**2 > _SUSPECT**2 * (errors + unsure))
    for number in range(_ROUNDS):
        steps = np.diff(scores, axis=0)
        sizes = np.pad(np.mean((steps @ design.T) ** 2, axis=1), 1)
        noise = errors + _MISSED_SHARE**2 * np.minimum(sizes[1:], sizes[:-1])[:, None]
        slab = np.sum(chances * rest**2, axis=0) / (chances.sum(axis=0) + 1e-9)
        plain = noise + flat
        weights = (1 - chances) / plain + chances / (plain + np.maximum(slab, rest**2))
        links = (STEP_FREEDOM + len(steps.T)) / (STEP_FREEDOM / pairs + np.sum(steps**2, axis=1))
        links = np.minimum(links, pairs) * np.where(is_scene[1:] | is_scene[:-1], 1e-3, 1)
        scores, spreads = _smoothed(levels, weights, design, links)

        # Each cell is judged by what the others predict for it.
        fitted, share = levels - scores @ design.T, np.maximum(1 - spreads * weights, 1e-3)
        narrow = _high_pass(fitted)
        rest, null = narrow / share, noise + spreads / share
        flat, is_flat = _flat_field(fitted / np.sqrt(share), noise)
        squares = rest**2 / (null + flat)
        ratio = 1 + np.maximum(slab / (null + flat), _SUSPECT**2)
        odds = (chances.sum(axis=0) + 0.1) / len(chances)
        chances = special.expit((squares * (1 - 1 / ratio) - np.log(ratio)) / 2 + np.log(odds))
        missed = _MISSED_NARROW**2 * np.mean((fitted - narrow) ** 2, axis=0)
        chances *= np.max(rest**2 / (null + flat + missed), axis=0) > _SURE**2
        # No other band can vouch for a line that is odd in most. It is a road, or `Broad`'s.
        is_scene |= chances.mean(axis=1) > BROAD_SHARE
        chances[is_scene] = 0
        if number and not (chances.any() or is_flat.any()):
            break

    is_stripe = chances > 0.5
    explained, left = (np.sum(squares, axis=1, where=own) for own in (is_stripe, ~is_stripe))
    is_stripe &= is_supported(explained, left, np.sum(~is_stripe, axis=1))[:, None]
    centred = fitted - np.sum(fitted * weights, axis=0) / (weights.sum(axis=0) + 1e-30)
    own = np.where(is_stripe, rest * share, centred * is_flat * flat / (flat + noise))
    variances = flat + np.median(errors, axis=0)
    shared, unknown = _within_subspace(scores, design, variances, np.median(pairs), any(is_flat))
    # What follows the scene's own changes across the lines has gone into its loadings.
    unknown += is_flat * flat * len(design.T) / (2 * len(levels))
    return Offsets(own + shared, is_stripe, is_flat, unknown)


def _activity(scene: Steps, line_steps: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """Return the variance, along each line, of the scene's steps onto it and off it, by band."""
    shares = scene.pairs / scene.pairs.sum(axis=1, keepdims=True).clip(1)
    misfits = scene.steps - line_steps[:, None]
    covariances = (misfits * shares[..., None]).mT @ misfits
    variances = np.sum(loadings @ covariances * loadings, axis=2)
    # In a sparse scan few pixels are adjacent, and any two may differ as the whole scene does.
    variances[np.count_nonzero(scene.pairs, axis=1) < FEWEST_SEGMENTS] = 2 * np.sum(
        loadings**2, axis=1
    )
    variances = np.pad(variances, ((1, 1), (0, 0)), "edge")
    return (variances[1:] + variances[:-1]) / 2


def _within_subspace(
    scores: np.ndarray, design: np.ndarray, variances: np.ndarray, pairs: float, has_flat: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the offsets that have gone into the scores, and the variance of what stays there."""
    whitened, identity = design / np.sqrt(variances)[:, None], np.eye(len(design.T))
    hidden = np.linalg.inv(whitened.T @ whitened + 1e-6 * identity)
    shared, unknown = nuggets(scores, hidden + identity / (pairs * _ALIKE_PIXELS))
    if has_flat:  # it is seen only where the scene is smooth
        sizes, axes = np.linalg.eigh(hidden)
        unknown += axes * sizes / np.sqrt(1 + sizes * pairs) @ axes.T
    return shared @ design.T, np.sum(design @ unknown * design, axis=1)


def _high_pass(profiles: np.ndarray) -> np.ndarray:
    """What is wider than a few lines is part of the scene that the subspace has missed."""
    padded = np.pad(profiles.T, ((0, 0), (PROFILE_WINDOW, PROFILE_WINDOW)), mode="reflect")
    wide = ndimage.median_filter(padded.ravel(), 2 * PROFILE_WINDOW + 1)  # far faster in one line
    return profiles - wide.reshape(padded.shape)[:, PROFILE_WINDOW:-PROFILE_WINDOW].T


def _flat_field(profiles: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each band's τ², and whether it is supported. It must not reach the next line."""
    steps = [profiles[lag:] - profiles[:-lag] for lag in (1, 2)]
    squares = [np.median(step**2, axis=0) / (2 * normal.MEDIAN_SQUARE) for step in steps]
    own = np.array([*squares, np.median(noise, axis=0)]).clip(1e-30, 1e30)
    # One band's figures are rough, so it takes its neighbours' unless it clearly differs.
    pooled = ndimage.median_filter(own, (1, PROFILE_WINDOW), mode="mirror")
    chance = _DIFFERS / np.sqrt(min(len(profiles), 100))
    near, far, usual = np.where(np.abs(np.log(own[0] / pooled[0])) > chance, own, pooled)
    wider = np.maximum(far - near, 0)
    supported = is_supported(near - usual - wider, wider / 2 + usual / 2, 0)
    return np.maximum(near - usual, 0), supported | (supported.mean() > BROAD_SHARE)


def _smoothed(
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


def _line_steps(steps: Steps) -> np.ndarray:
    """Return each line's step in the scores, (lines − 1, rank), robust to some of its segments."""
    weights = steps.pairs
    for _ in range(SEGMENT_ROUNDS):
        found = np.einsum("ls,lsi->li", weights, steps.steps)
        found /= weights.sum(axis=1, keepdims=True) + 1e-30
        weights = steps.weights(steps.whitened(steps.steps - found[:, None]))
    return found
