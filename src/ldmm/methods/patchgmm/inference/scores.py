"""A window's scores, stage by stage: each pixel's own patch, the field, the holes, the matches.

The costly stages take only the pixels that can gain from them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.inference import misfits
from ldmm.methods.patchgmm.prior.detail import is_dense
from ldmm.methods.patchgmm.prior.field import solve_field
from ldmm.methods.patchgmm.prior.holes import HOLE_WEIGHT, PATCH_REACH, Holes
from ldmm.methods.patchgmm.prior.mixture import LABEL_RANK, TAIL_WEIGHT, Mixture
from ldmm.methods.patchgmm.prior.similarity import Similarity, group_shares
from ldmm.methods.patchgmm.prior.subspace import Likelihood, Moments, Subspace
from ldmm.methods.patchgmm.regime import Effort

# A patch with data in fewer pixels would be drawn to the commonest group. It takes the pooled one.
FEWEST_PIXELS_TO_LABEL = 4
LONG_GAPS = 1.8  # times the length of random ones
FIELD_REACH = 3  # pixels round those that lack data: the others gain nothing from the field
# The field is too sure of itself where a pixel has samples, so its own patch keeps this share.
PATCH_SHARE = 0.35
EASY = 0.5  # a dense pixel gains nothing if its scores err by under this share of its noise
MATCH_REACH = 3  # pixels from data: deeper in a hole, a patch would only copy its matches
EDGE_RANK = 4  # components that show the edges and the variogram
SURPRISE_BLUR = 1.0  # pixels: one pixel's own move is mostly chance


@dataclass(frozen=True)
class Scores:
    means: np.ndarray  # (pixels, LANES)
    covariances: np.ndarray  # (pixels, rank, LANES), from each pixel's own patch
    surprise: np.ndarray  # (pixels,): the later stages' squared move, over that variance
    holes: Holes | None


def estimate_scores(
    grid: Grid, subspace: Subspace, mixture: Mixture, denoise: bool, effort: Effort
) -> Scores:
    dense, present, rank = is_dense(grid), grid.inner_counts > 0, subspace.rank
    # Where clean pixels are dense, only runs of bands are in doubt, and the field knows best.
    hedges = denoise or dense.mean() < 0.5
    data = subspace.likelihood(grid)
    factors = misfits.noise_factors(grid, subspace, data, grid.members[present & ~dense, -1])
    coarse = subspace.leading(LABEL_RANK).likelihood(grid)
    for likelihood in (data, coarse):
        likelihood.discount(factors)
    if effort.local_rounds and hedges:
        mixture = _adapted(mixture, data, coarse, grid.tilings()[: effort.local_rounds])
    mixture = mixture.with_pooled(TAIL_WEIGHT * hedges)
    labels = _labels(grid, mixture, coarse, denoise)
    first, covariances = mixture.centres(data, grid.members, labels)

    strengths = np.linalg.norm(subspace.loadings, axis=0).astype(np.float32)
    errors = np.einsum("pii,i->p", covariances[..., :rank], strengths**2)
    has_runs = dense & _lacks_runs_of_bands(grid) & (not denoise)
    means, lacking = first.copy(), ~present | has_runs
    if effort.field_steps and lacking.any():
        free = _grown(grid, lacking, FIELD_REACH)
        given = grid, data, mixture, labels, first, covariances, free, effort.field_steps
        kept = np.float32(PATCH_SHARE * hedges) * present[:, None]
        means += (1 - kept) * (solve_field(*given) - first)

    structure = (means[:, :rank] * strengths)[:, :EDGE_RANK].reshape(*grid.shape, -1)
    holes = Holes.of(present.reshape(grid.shape), structure) if effort.fills_holes else None
    if holes is not None:
        ramp = (1, PATCH_REACH), (HOLE_WEIGHT if effort.field_steps else 1, 1)
        weights = np.interp(holes.distance, *ramp).astype(np.float32)[:, None]
        means[holes.pixels] += weights * (holes.interpolate(means) - means[holes.pixels])

    is_hard = ~dense | denoise | ((errors > EASY * subspace.noise.sum()) & ~has_runs)
    wanted = _grown(grid, is_hard, 1) & _grown(grid, present, MATCH_REACH)
    shares = group_shares(grid, data, covariances)
    means = Similarity(grid, data, mixture, labels, strengths, shares).refine(
        means, wanted, effort.passes
    )
    moved, expected = (
        ndimage.gaussian_filter(squares.reshape(grid.shape), SURPRISE_BLUR).ravel()
        for squares in ((means - first)[:, :rank] ** 2 @ strengths**2, errors)
    )
    return Scores(means, covariances, moved / (expected + np.float32(1e-30)), holes)


def _adapted(
    mixture: Mixture, data: Likelihood, coarse: Likelihood, tilings: list[np.ndarray]
) -> Mixture:
    """Move the scene's groups toward what this tile holds, by a round of EM on each tiling."""
    unused = Moments.empty(len(data.information), mixture.rank)
    for tiling in tilings:
        mixture = mixture.m_step(mixture.e_step(data, coarse, [tiling], unused), twice=False)
    return mixture


def _labels(grid: Grid, mixture: Mixture, coarse: Likelihood, denoise: bool) -> np.ndarray:
    """A patch with nothing to restore, or too little to go by, takes the last, pooled group."""
    incomplete = grid.inner_counts < grid.values.shape[1]
    seen = np.count_nonzero(grid.counts[grid.members], axis=1)
    chosen = _grown(grid, incomplete | denoise, 1) & (seen >= FEWEST_PIXELS_TO_LABEL)
    labels = np.full(len(seen), len(mixture.weights) - 1)
    if chosen.any():
        labels[chosen] = mixture.labels(coarse, grid.members[chosen])
    return labels


def _lacks_runs_of_bands(grid: Grid) -> np.ndarray:
    """Return the pixels whose gaps are much longer than chance would make them."""
    observed, bands = grid.observed, grid.observed.shape[1]
    gaps = np.count_nonzero(observed[:, 1:] < observed[:, :-1], axis=1) + ~observed[:, 0]
    return (bands - grid.inner_counts) * grid.inner_counts > LONG_GAPS * gaps * bands


def _grown(grid: Grid, mask: np.ndarray, reach: int) -> np.ndarray:
    return ndimage.maximum_filter(mask.reshape(grid.shape), 2 * reach + 1).ravel()
