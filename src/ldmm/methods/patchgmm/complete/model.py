"""A learnt model of complete pixels, and the steps by which it denoises a window."""

from dataclasses import dataclass, replace

import numpy as np

from ldmm.compute import threads
from ldmm.compute.basis import leaves_noise
from ldmm.compute.windows import Window
from ldmm.methods.base import Estimate, Findings
from ldmm.methods.patchgmm.candidates.faint import Faint
from ldmm.methods.patchgmm.candidates.patches import Patches
from ldmm.methods.patchgmm.complete.axes import with_local_components
from ldmm.methods.patchgmm.complete.blend import Blend, under
from ldmm.methods.patchgmm.complete.gaps import with_gaps_filled
from ldmm.methods.patchgmm.complete.projection import Projection
from ldmm.methods.patchgmm.complete.spectra import ScoreImage, Spectra
from ldmm.methods.patchgmm.counts import make_non_negative
from ldmm.methods.patchgmm.draft import Draft
from ldmm.methods.patchgmm.prior.images import locally_low_rank

# What has been removed from a pixel is noise up to so many standard deviations of its squares.
_CHANCE = 5.0
_REGION = 12.0  # pixels: the width of a blur under which every total is kept


@dataclass(frozen=True)
class CompleteModel:
    projection: Projection
    blend: Blend
    exact: Patches  # for the pixels that show too little
    faint: Faint | None
    outside_variance: np.ndarray  # (bands,): of the scene that lies outside the components
    has_seen_all: bool  # else it was learnt from a sample, and a tile may hold other materials
    findings: Findings

    def restore(self, window: Window) -> Estimate:
        spectra, projection, noise = Spectra.of(window), self.projection, self.exact.noise
        image = projection.image(spectra)
        if not self.has_seen_all:
            projection = with_local_components(projection, spectra, image)
            image = image if projection is self.projection else projection.image(spectra)
        sparse = ~image.is_measured & ~window.border.ravel()
        if sparse.any():
            image, in_gaps = with_gaps_filled(image, spectra, projection, self.exact, sparse)

        means, variances = self._denoised(image)
        _keep_rare_pixels(image, means, variances)
        # Weights that follow the signal would bias the totals, so those take plain sums.
        measured = projection.scores(spectra.values) if noise.photons else image.scores
        _keep_totals(image, measured, means)
        draft = self._draft(spectra, projection, means, variances)
        if sparse.any():
            draft.variance[sparse] += in_gaps
        if self.faint and leaves_noise(projection.rank, len(projection.mean)):
            self.faint.add(spectra.values, spectra.weights, spectra.shape, draft)

        cube, errors = (own.reshape(window.values.shape) for own in (draft.spectra, draft.variance))
        if noise.photons and noise.are_counts:
            make_non_negative(cube, window.is_spatial)
        return Estimate(cube, np.sqrt(errors), None if self.findings.misfit else errors)

    def _denoised(self, image: ScoreImage) -> tuple[np.ndarray, np.ndarray]:
        """The blend takes the scene's components, and a local rank those of this tile alone."""
        if (rank := self.projection.rank) == image.rank:
            return self.blend.denoised(image)
        known, local = (np.ascontiguousarray(own) for own in np.hsplit(image.scores, [rank]))
        first = self.blend.denoised(replace(image, scores=known))
        second = under(locally_low_rank, replace(image, scores=local))
        means, variances = zip(first, second, strict=True)
        return np.hstack(means), np.hstack(variances)

    def _draft(
        self, spectra: Spectra, projection: Projection, means: np.ndarray, variances: np.ndarray
    ) -> Draft:
        cube, variance = (np.empty_like(spectra.values) for _ in range(2))
        draft = Draft(cube, variance, projection.stds**2)
        squares = projection.loadings.T**2

        def work(span: slice) -> None:
            projection.spectra(means[span], out=draft.spectra[span])
            np.matmul(variances[span], squares, out=draft.variance[span])
            draft.variance[span] += self.outside_variance

        threads.each(work, spectra.spans)
        return draft


def _keep_rare_pixels(image: ScoreImage, means: np.ndarray, variances: np.ndarray) -> None:
    """Give back what a pixel has lost beyond all chance, by the rule of James and Stein.

    No group describes a material that only a few pixels hold.
    """
    removed = image.scores - means
    squares = np.einsum("pi,pi->p", removed, removed) / image.levels
    chance = (np.sqrt(image.rank) + _CHANCE / np.sqrt(2)) ** 2
    rare = np.flatnonzero((squares > chance) & image.is_measured)
    shares = (1 - chance / squares[rare, None]).astype(np.float32)
    means[rare] += shares * removed[rare]
    variances[rare] += shares * (image.levels[rare, None] + (1 - shares) * removed[rare] ** 2)


def _keep_totals(image: ScoreImage, measured: np.ndarray, means: np.ndarray) -> None:
    """Give each large region of the `means` the total that the `measured` scores have there."""
    removed = (measured - means) * image.is_measured[:, None]
    means += image.blurred(removed, _REGION) if image.is_spatial else removed.mean(axis=0)
