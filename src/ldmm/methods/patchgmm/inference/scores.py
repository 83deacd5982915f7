"""A window's scores, stage by stage: each pixel's own patch, the field, the matches.

The costly stages take only the pixels that can gain from them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.inference.misfits import discount_misfits
from ldmm.methods.patchgmm.prior.field import harmonic, solve_field
from ldmm.methods.patchgmm.prior.mixture import LABEL_RANK, Mixture
from ldmm.methods.patchgmm.prior.similarity import Similarity, group_shares
from ldmm.methods.patchgmm.prior.subspace import Likelihood, Moments, Subspace
from ldmm.methods.patchgmm.regime import Regime

# A patch with data in fewer pixels would be drawn to the commonest group. It takes the pooled one.
_FEWEST_PIXELS_TO_LABEL = 4
_LONG_GAPS = 1.8  # times the length of random ones
_REACH = 3  # pixels, over which patches carry evidence
# The field is too sure of itself where a pixel has samples, so its own patch keeps this share.
_PATCH_SHARE = 0.35
_EASY = 0.5  # a dense pixel gains nothing from matches if its scores err by this share of its noise


@dataclass(frozen=True)
class Scores:
    means: np.ndarray  # (pixels, LANES)
    covariances: np.ndarray  # (pixels, rank, LANES), from each pixel's own patch
    surprise: np.ndarray  # (pixels,): the later stages' squared move, over that variance


def estimate_scores(
    grid: Grid, subspace: Subspace, mixture: Mixture, regime: Regime, needed: np.ndarray
) -> Scores:
    """Pixels that are not `needed`, nor beside one that is, rest on their own samples alone."""
    present, rank, effort = grid.inner_counts > 0, subspace.rank, regime.effort
    data, coarse = subspace.likelihood(grid), subspace.leading(LABEL_RANK).likelihood(grid)
    if effort.discounts_misfits:
        discount_misfits(grid, subspace, data, coarse)
    if effort.local_rounds and (regime.denoise or not regime.dense):
        mixture = _adapted(mixture, data, coarse, grid.tilings()[: effort.local_rounds])
    mixture = mixture.with_pooled
    in_patches = _grown(grid, needed, 1)
    labels = _labels(grid, mixture, coarse, in_patches)
    first, covariances = mixture.centres(data, grid.members, labels, in_patches)

    strengths = np.linalg.norm(subspace.loadings, axis=0).astype(np.float32)
    errors = np.einsum("pii,i->p", covariances[..., :rank], strengths**2)
    has_runs = grid.dense & _lacks_runs_of_bands(grid) & (not regime.denoise)
    means, lacking = first.copy(), (~present | has_runs) & needed
    if present.any() and len(deep := np.flatnonzero(~_grown(grid, present, 1))):
        first[deep] = means[deep] = harmonic(grid.shape, deep, first)
    if effort.field_steps and lacking.any():
        free = _grown(grid, lacking, _REACH)
        given = grid, data, mixture, labels, first, covariances, free, effort.field_steps
        kept = np.float32(_PATCH_SHARE) * ~lacking[:, None]
        means += (1 - kept) * (solve_field(*given) - first)

    is_uncertain = errors > _EASY * subspace.noise_variance.sum()
    is_hard = ~grid.dense | regime.denoise | (is_uncertain & ~has_runs)
    wanted = _grown(grid, is_hard & needed, 1) & _grown(grid, present, _REACH)
    shares = group_shares(grid, data, covariances)
    similarity = Similarity(grid, data, mixture, labels, strengths, shares)
    means = similarity.refine(means, wanted, effort.passes)
    moved, expected = (  # blurred, since one pixel's own move is mostly chance
        ndimage.gaussian_filter(squares.reshape(grid.shape), 1).ravel()
        for squares in ((means - first)[:, :rank] ** 2 @ strengths**2, errors)
    )
    return Scores(means, covariances, moved / (expected + np.float32(1e-30)))


def _adapted(
    mixture: Mixture, data: Likelihood, coarse: Likelihood, tilings: list[np.ndarray]
) -> Mixture:
    """Move the scene's groups toward what this tile holds, by a round of EM on each tiling."""
    unused = Moments.empty(len(data.information), mixture.rank)
    for tiling in tilings:
        mixture = mixture.m_step(mixture.e_step(data, coarse, [tiling], unused), twice=False)
    return mixture


def _labels(grid: Grid, mixture: Mixture, coarse: Likelihood, wanted: np.ndarray) -> np.ndarray:
    """A patch with nothing to restore, or too little to go by, takes the last, pooled group."""
    seen = np.count_nonzero(grid.counts[grid.members], axis=1)
    chosen = wanted & (seen >= (_FEWEST_PIXELS_TO_LABEL if grid.is_spatial else 1))
    labels = np.full(len(seen), len(mixture.weights) - 1)
    if chosen.any():
        labels[chosen] = mixture.labels(coarse, grid.members[chosen])
    return labels


def _lacks_runs_of_bands(grid: Grid) -> np.ndarray:
    """Return the pixels whose gaps are much longer than chance would make them."""
    observed, bands = grid.observed, grid.observed.shape[1]
    gaps = np.count_nonzero(observed[:, 1:] < observed[:, :-1], axis=1) + ~observed[:, 0]
    return (bands - grid.inner_counts) * grid.inner_counts > _LONG_GAPS * gaps * bands


def _grown(grid: Grid, mask: np.ndarray, reach: int) -> np.ndarray:
    return ndimage.maximum_filter(mask.reshape(grid.shape), 2 * reach + 1).ravel()
