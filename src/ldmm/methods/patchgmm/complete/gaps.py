"""Pixels whose own samples do not decide their scores keep their exact posteriors.

The mixture that was learnt from the complete pixels serves as their prior.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ldmm.compute.simd import LANES
from ldmm.methods.patchgmm.candidates.patches import Patches
from ldmm.methods.patchgmm.complete.groups import Groups
from ldmm.methods.patchgmm.complete.projection import Projection
from ldmm.methods.patchgmm.complete.spectra import ScoreImage, Spectra
from ldmm.methods.patchgmm.complete.tiling import Tiling
from ldmm.methods.patchgmm.grid import OFFSETS, PLACES, Grid
from ldmm.methods.patchgmm.prior.mixture import Mixture
from ldmm.methods.patchgmm.prior.subspace import Subspace, noise_floor

# The variance, over that of the noise, of a direction in which a group shows no signal.
_UNSEEN_SIGNAL = 0.05
_REACH = 5  # pixels: rows and columns that lie further from all such pixels are left out


def exact_prior(
    projection: Projection, groups: Groups, image: ScoreImage
) -> tuple[Subspace, Mixture]:
    """Return the leading components and their mixture, in the form that exact posteriors take."""
    filters, offsets = groups.filters[0], Tiling(image, groups.side).offsets
    block, rank = len(filters[0].mean) // len(offsets), min(projection.rank, LANES)
    scales = np.sqrt(np.maximum(image.scores[image.is_measured].var(axis=0) - 1, _UNSEEN_SIGNAL))
    loadings = projection.loadings.astype(float) * scales
    noise = projection.stds.astype(float) ** 2 + noise_floor(loadings)

    # A narrow image has no patches that reach some of the nine places. Those stay independent.
    places = np.argmax(np.all(offsets[:, None] == OFFSETS, axis=2), axis=1)
    target = (places[:, None] * rank + np.arange(rank)).ravel()
    source = np.flatnonzero(np.arange(len(offsets) * block) % block < rank)
    units = np.tile(scales[:rank], len(offsets)).astype(float)
    means = np.zeros((len(filters), PLACES * rank))
    covariances = np.tile(np.eye(PLACES * rank), (len(filters), 1, 1))
    for mean, covariance, own in zip(means, covariances, filters, strict=True):
        root = own.synthesis[:, source] * np.sqrt(own.signal[:, None], dtype=float) / units
        floor = _UNSEEN_SIGNAL / units**2 + 1e-5 * np.sum(root**2, axis=0)
        mean[target] = own.mean[source] / units
        covariance[np.ix_(target, target)] = root.T @ root + np.diag(floor)
    subspace = Subspace(projection.mean.astype(float), loadings, noise).leading(rank)
    return subspace, Mixture(groups.shares, means, covariances)


def with_gaps_filled(
    image: ScoreImage, spectra: Spectra, projection: Projection, exact: Patches, pixels: np.ndarray
) -> tuple[ScoreImage, np.ndarray]:
    """Give the `pixels` of this mask scores that rest on their posterior means.

    Also return the variance of what has been filled in, (those pixels, bands).
    """
    assert spectra.weights is not None
    where = pixels.reshape(spectra.shape)
    rows, columns = (ndimage.maximum_filter1d(where.any(axis), 2 * _REACH + 1) for axis in (1, 0))
    within = where[rows][:, columns].ravel()
    draft = exact.draft(Grid.of(spectra.window.part(rows, columns)), within)
    unseen, values = 1 - spectra.weights[pixels].clip(max=1), spectra.values[pixels]
    scores = image.scores.copy()
    scores[pixels] = projection.scores(values + unseen * (draft.spectra[within] - values))
    return replace(image, scores=scores), unseen * draft.variance[within]
