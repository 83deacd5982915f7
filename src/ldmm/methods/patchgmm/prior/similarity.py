"""Nonlocal self-similarity: solve each patch again, under a prior made of the patches like it.

The mixture knows what is common in the scene, and the matches what is common here. This is the
paper's manifold, a tangent plane at a time. A pass takes every fourth patch, and each pixel becomes
a weighted mean of all the patches so far that hold it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ldmm.compute import threads
from ldmm.compute.clusters import batches
from ldmm.compute.simd import LANES
from ldmm.methods.patchgmm.grid import OFFSETS, Grid
from ldmm.methods.patchgmm.prior import matching, tangent
from ldmm.methods.patchgmm.prior.averaging import Average
from ldmm.methods.patchgmm.prior.mixture import BATCH, Mixture
from ldmm.methods.patchgmm.prior.subspace import Likelihood

# This share of its group's covariance is left to a patch, off the plane of its matches. It grows,
# by the second figure, with the cube of the share of the scores that the samples themselves decide:
# they then show how far off the plane the patch is.
GROUP_SHARE, GROUP_SHARE_GROWTH = 0.09, 14
FIRST_SCORES_KEPT = 0.4  # to the power of the passes made

_PHASES = ((0, 0), (1, 1), (0, 1), (1, 0))  # of the patches' rows and columns in the scene


def group_shares(grid: Grid, data: Likelihood, covariances: np.ndarray) -> np.ndarray:
    """Return the share of its group's covariance that each patch keeps."""
    rows, columns = grid.shape
    precision = data.precision.reshape(rows + 2, columns + 2, -1)[1:-1, 1:-1]
    freedom = np.einsum("rci,rci->rc", precision, covariances.reshape(precision.shape))
    decided = ndimage.uniform_filter(freedom, 3).ravel().clip(0) / covariances.shape[1]
    return GROUP_SHARE + GROUP_SHARE_GROWTH * decided**3


@dataclass(frozen=True)
class Similarity:
    """What the passes over one window share."""

    grid: Grid
    data: Likelihood
    mixture: Mixture
    labels: np.ndarray  # (pixels,)
    strengths: np.ndarray  # (rank,): the length of each component's loadings
    shares: np.ndarray  # (pixels,): see `group_shares`

    def refine(self, first: np.ndarray, wanted: np.ndarray, passes: int) -> np.ndarray:
        """Return better (pixels, LANES) scores than the `first`, from the `wanted` patches."""
        grid, scores, centres = self.grid, first, self.grid.members[:, -1]
        average = Average.empty(len(grid.counts), LANES, OFFSETS)
        for number in range(passes):
            patches = np.flatnonzero(wanted & grid.lattice(_PHASES[number % len(_PHASES)]))
            if len(patches):
                self._add_estimates(grid.extend(scores), patches, average)
            trust = (1 - FIRST_SCORES_KEPT ** (number + 1)) * (average.weights[centres, None] > 0)
            scores = first + trust.astype(np.float32) * (average.means()[centres] - first)
        return scores

    def _add_estimates(self, scores: np.ndarray, patches: np.ndarray, average: Average) -> None:
        grid, labels = self.grid, self.labels[patches]
        scales = np.sqrt(self.strengths[: matching.MATCH_RANK] / (self.strengths.max() + 1e-30))
        features = matching.describe(
            grid.members, scores[:, : len(scales)] * scales.astype(np.float32)
        )
        matches, distances = matching.match(features, grid.shape, patches)
        members, matches = grid.members[patches], grid.members[matches, -1]
        # A patch with close matches has a narrow prior, and is the better guess for its pixels.
        confidence = 1 / np.sqrt(distances.mean(axis=1) + np.float32(1e-8))

        def solve(batch: np.ndarray) -> np.ndarray:
            group, given = labels[batch[0]], (self.data, scores, members[batch], matches[batch])
            precision = self.mixture.prior(group).precision
            return tangent.posterior_means(precision, self.shares[patches[batch]], *given)

        pieces = batches(labels, BATCH)
        for batch, means in zip(pieces, threads.stream(solve, pieces), strict=True):
            average.add(members[batch], means, confidence[batch])
