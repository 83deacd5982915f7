"""Nonlocal self-similarity: solve each patch again, under a prior made of the patches like it.

The mixture knows what is common in the scene, and the matches what is common here. This is the
paper's manifold, a tangent plane at a time. A pass takes every fourth patch, and each pixel becomes
a weighted mean of all the patches so far that hold it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ldmm.compute import threads
from ldmm.compute.simd import as_lanes, kernel, splat, zeros
from ldmm.methods.patchgmm.grid import OFFSETS, Grid
from ldmm.methods.patchgmm.prior import matching, tangent
from ldmm.methods.patchgmm.prior.mixture import Mixture, batches
from ldmm.methods.patchgmm.prior.plain_tangent import PlainTangent
from ldmm.methods.patchgmm.prior.shared import Shared, are_plain
from ldmm.methods.patchgmm.prior.subspace import Likelihood

MATCH_RANK = 5  # components that are compared
# This share of its group's covariance is left to a patch, off the plane of its matches. It grows,
# by the second figure, with the cube of the share of the scores that the samples themselves decide:
# they then show how far off the plane the patch is.
GROUP_SHARE, GROUP_SHARE_GROWTH = 0.09, 14
FIRST_SCORES_KEPT = 0.4  # to the power of the passes made
WEIGHT_BY_STEP = 0.6  # of a patch's estimate, for each step from its centre

_PHASES = ((0, 0), (1, 1), (0, 1), (1, 0))  # of the patches' rows and columns in the scene
_PLACE_WEIGHTS = (WEIGHT_BY_STEP ** np.abs(OFFSETS).sum(axis=1)).astype(np.float32)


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
        sums, weights = zeros(len(grid.counts)), np.zeros(len(grid.counts), np.float32)
        for number in range(passes):
            patches = np.flatnonzero(wanted & grid.lattice(_PHASES[number % len(_PHASES)]))
            if len(patches):
                self._add_estimates(grid.extend(scores), patches, sums, weights)
            trust = (1 - FIRST_SCORES_KEPT ** (number + 1)) * (weights[centres, None] > 0)
            mean = sums[centres] / np.maximum(weights[centres, None], np.float32(1e-30))
            scores = first + trust.astype(np.float32) * (mean - first)
        return scores

    @cached_property
    def _plain(self) -> dict[int, PlainTangent]:
        """The plain patches of a group keep its mean share, from which theirs hardly differ."""
        plain, mixture = are_plain(self.data, self.grid.members), self.mixture
        labels, shares = self.labels[plain], self.shares[plain]

        def of_group(k: int) -> PlainTangent:
            covariance = shares[labels == k].mean() * mixture.covariances[k]
            return PlainTangent.of(Shared.of(mixture.means[k], covariance, self.data))

        return {k: of_group(k) for k in np.unique(labels)}

    def _add_estimates(
        self, scores: np.ndarray, patches: np.ndarray, sums: np.ndarray, weights: np.ndarray
    ) -> None:
        grid, labels = self.grid, self.labels[patches]
        scales = np.sqrt(self.strengths[:MATCH_RANK] / (self.strengths.max() + 1e-30))
        features = matching.describe(grid, scores[:, : len(scales)] * scales.astype(np.float32))
        matches, distances = matching.match(features, grid.shape, patches)
        members, matches = grid.members[patches], grid.members[matches, -1]
        # A patch with close matches has a narrow prior, and is the better guess for its pixels.
        confidence = 1 / np.sqrt(distances.mean(axis=1) + np.float32(1e-8))

        plain = are_plain(self.data, members)

        def solve(batch: np.ndarray) -> np.ndarray:
            group, given = labels[batch[0]], (self.data, scores, members[batch], matches[batch])
            if plain[batch[0]]:
                return self._plain[group].posterior_means(*given)
            precision = self.mixture.prior(group).precision
            return tangent.posterior_means(precision, self.shares[patches[batch]], *given)

        pieces = batches(labels, plain)
        for batch, means in zip(pieces, threads.stream(solve, pieces), strict=True):
            _add_patches(members[batch], means, confidence[batch], _PLACE_WEIGHTS, sums, weights)


@kernel
def _add_patches(
    members: np.ndarray,
    means_: np.ndarray,
    patch_weights: np.ndarray,
    place_weights: np.ndarray,
    sums_: np.ndarray,
    weights: np.ndarray,
) -> None:
    means, sums = as_lanes(means_), as_lanes(sums_)
    for patch, place in np.ndindex(members.shape):
        weight = patch_weights[patch] * place_weights[place]
        sums[members[patch, place]] += splat(weight) * means[patch, place]
        weights[members[patch, place]] += weight
