"""A fitted model, and how it restores a window: scores, faint signals, detail, error bars.

    x̂_b = mean_b + v_bᵀ·ẑ,      variance_b = v_bᵀ·Σ·v_b + unexplained_b       (pixels, bands)

ẑ and Σ are the posterior mean and covariance of a pixel's scores, and v_b is band b's loadings.
"""

from dataclasses import dataclass

import numpy as np

from ldmm.compute import threads
from ldmm.methods.base import Estimate, Fault, Findings, Window
from ldmm.methods.patchgmm.grid import CHUNK, Grid
from ldmm.methods.patchgmm.inference import misfits
from ldmm.methods.patchgmm.inference.scores import Scores, estimate_scores
from ldmm.methods.patchgmm.instrument.examiner import Examiner
from ldmm.methods.patchgmm.instrument.noise import PhotonNoise
from ldmm.methods.patchgmm.instrument.outliers.spikes import CROWDED_SPIKES
from ldmm.methods.patchgmm.prior.detail import Detail, is_dense
from ldmm.methods.patchgmm.prior.faint import add_faint_signals
from ldmm.methods.patchgmm.prior.faint.lone import across_gaps
from ldmm.methods.patchgmm.prior.faint.residuals import Residuals
from ldmm.methods.patchgmm.prior.holes import Holes
from ldmm.methods.patchgmm.prior.mixture import Mixture
from ldmm.methods.patchgmm.prior.subspace import Subspace
from ldmm.methods.patchgmm.regime import FULL, Effort

# Noisy samples say little about the error of a noise-free cube, so denoising holds none out. The
# later stages move a pixel by about this share of its patch's variance, and leave this share of it.
USUAL_SURPRISE, FINAL_VARIANCE = 0.12, 0.67
SURPRISE_RANGE = (0.02, 50)  # relative to the usual: this bounds how much a bar changes
# Noise and fine detail cannot be told apart. Detail is taken to be this share of the noise, and at
# most this share of the squared range: 52 dB, about the noise of a good instrument.
DETAIL_IN_NOISE, MOST_DETAIL = 0.06, 6e-6
# Smoothing removes the rest of the variance that the M step gives the loadings.
LOADING_VARIANCE_KEPT = 0.5
# The factor that restores the total. With fewer counts, a dark tile's is mostly chance.
TOTAL_RANGE, COUNTS_FOR_A_TOTAL = (0.7, 1.4), 400

# The kinds of pixel, whose errors behave differently.
EMPTY, SPARSE, DENSE = KINDS = range(3)


@dataclass(frozen=True)
class Calibration:
    """What held-out voxels say about the stages and the error bars."""

    detail_weight: float = 0.0
    peak: float = 1.0  # the range of the cube without its faults
    exponent: float = 0.0  # the variance grows as this power of a pixel's uncertainty
    largest_uncertainty: float = np.inf  # beyond which the power law is not followed
    std_factors: tuple[float, ...] = (1.0, 1.0, 1.0)  # by kind of pixel
    mse_factors: tuple[float, ...] | None = None  # true over predicted squared error, by kind

    def inflation(self, uncertainty: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        """Return a factor on each pixel's variance."""
        return np.where(
            kinds == EMPTY, 1, np.minimum(uncertainty, self.largest_uncertainty) ** self.exponent
        )


@dataclass
class Draft:
    """A window after the patch stages, as (pixels, bands) matrices."""

    grid: Grid
    spectra: np.ndarray
    variance: np.ndarray
    uncertainty: np.ndarray  # (pixels,): the variance, in units of the noise

    @property
    def kinds(self) -> np.ndarray:
        return np.where(is_dense(self.grid), DENSE, np.where(self.present.ravel(), SPARSE, EMPTY))

    def keep_counts(self, denoise: bool) -> None:
        """No count is negative, and denoising keeps the total, which the weights bias."""
        np.maximum(self.spectra, 0, out=self.spectra)
        if denoise and (restored := self.spectra.sum(where=self.grid.observed, dtype=float)) > 0:
            values = self.grid.samples.values
            ratio = np.clip(values.sum(dtype=float) / restored, *TOTAL_RANGE)
            trust = min(np.count_nonzero(values) / COUNTS_FOR_A_TOTAL, 1)
            self.spectra *= np.float32(ratio**trust)

    @property
    def present(self) -> np.ndarray:
        return self.grid.inner_counts.reshape(self.grid.shape) > 0


@dataclass(frozen=True)
class Model:
    subspace: Subspace
    mixture: Mixture
    denoise: bool
    examiner: Examiner | None = None
    detail: Detail | None = None
    calibration: Calibration = Calibration()
    effort: Effort = FULL
    spikes: np.ndarray | None = None  # among the samples of a scene that was learnt from whole

    @property
    def photons(self) -> PhotonNoise | None:
        return self.examiner.faults.photons if self.examiner else None

    @property
    def findings(self) -> Findings:
        families = self.examiner.faults.families if self.examiner else ()
        striped = {
            family.lines.course: np.flatnonzero((family.cells.flags == Fault.STRIPE).any(axis=0))
            for family in families
            if family.has_stripes and Fault.STRIPE in family.cells.flags
        }
        return Findings(np.sqrt(self.subspace.noise), self.photons is not None, striped)

    def draft(self, grid: Grid) -> Draft:
        scores = estimate_scores(grid, self.subspace, self.mixture, self.denoise, self.effort)
        unexplained, means, holes = self._unexplained(), scores.means, scores.holes
        spectra, variance = self._expand(grid, scores, unexplained)
        del scores
        uncertainty = variance.sum(axis=1) / unexplained.sum()
        if self.effort.finds_faint:
            noise = np.sqrt(self.subspace.noise)
            add_faint_signals(Residuals.of(grid, spectra, noise, self.photons), spectra, variance)
        if not self.denoise:
            np.copyto(spectra, grid.values, where=grid.observed)
        if holes is not None:
            self._fill_holes(holes, means, spectra, variance)
        return Draft(grid, spectra, variance, uncertainty)

    def _expand(
        self, grid: Grid, scores: Scores, unexplained: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the spectra and their variance."""
        subspace, photons = self.subspace, self.photons
        spectra, variance = np.empty((2, len(scores.means), len(subspace.mean)), np.float32)
        unexplained, factors = unexplained.astype(np.float32), np.ones(len(spectra), "f4")
        least = np.float32(self.denoise)  # detail does not fade in the dark, as noise does
        extremes = grid.samples.values.min(initial=0), grid.samples.values.max(initial=1)
        if self.denoise:
            # A group's covariance is an average. Where the stages agree, they are right.
            ratios = (scores.surprise / USUAL_SURPRISE).clip(*SURPRISE_RANGE)
            np.copyto(factors, FINAL_VARIANCE * np.sqrt(ratios), where=grid.inner_counts > 0)

        def work(span: slice) -> None:
            spectra[span], outside = subspace.spectra(scores.means[span]), unexplained
            if photons is not None:
                relative = photons.relative_variance(spectra[span], slice(None))
                outside = outside * relative.clip(least)
            variance[span] = subspace.variances(scores.covariances[span]) * factors[span, None]
            variance[span] += outside
            if not self.denoise:
                misfits.draw_into(extremes, spectra[span], variance[span])

        threads.each(work, threads.spans(len(spectra), CHUNK))
        return spectra, variance

    def _fill_holes(
        self, holes: Holes, scores: np.ndarray, spectra: np.ndarray, variance: np.ndarray
    ) -> None:
        """Give the holes what lies outside the subspace round them, and their wider variance."""
        kriged = self.subspace.spectra(holes.weights @ scores)
        spectra[holes.pixels] += (1 - holes.remoteness) * (holes.weights @ spectra - kriged)
        scene = np.sum(self.subspace.loadings**2, axis=1).astype(np.float32)
        variance[holes.pixels] += holes.remoteness * np.maximum(scene - variance[holes.pixels], 0)

    def _unexplained(self) -> np.ndarray:
        """Return each band's variance outside the subspace that belongs to the wanted cube."""
        noise, covariance = self.subspace.noise, self.subspace.loading_covariance
        if not self.denoise:
            return noise
        assert covariance is not None
        detail = np.minimum(DETAIL_IN_NOISE * noise, MOST_DETAIL * self.calibration.peak**2)
        return detail + LOADING_VARIANCE_KEPT * noise * np.trace(covariance, axis1=1, axis2=2)

    def _cleaned(self, window: Window) -> tuple[Grid, np.ndarray | None]:
        """Return the window's sound samples, and each voxel's `Fault`."""
        if self.examiner is None:
            return Grid.of(window), None
        if self.spikes is None or self.examiner.faults.needs_predictions:
            found = self.examiner.examine(window).corrected
        else:
            found = self.examiner.faults.correct(window)
            found.flags[self.spikes] = Fault.SPIKE
        flags = np.zeros(window.values.shape, np.uint8)
        faulty = np.flatnonzero(found.flags)
        flags.reshape(found.grid.observed.shape)[found.samples.voxels(faulty)] = found.flags[faulty]
        return found.cleaned(), flags

    def _doubt_spikes(self, window: Window, flags: np.ndarray, draft: Draft) -> None:
        """Widen the bars in the gaps beside a rare spike: it may be all that shows of a feature."""
        values, observed, flags = (
            array.reshape(draft.spectra.shape) for array in (window.values, window.observed, flags)
        )
        assert self.examiner is not None and self.examiner.law is not None
        rare = (flags == Fault.SPIKE) & (self.examiner.law.shares < CROWDED_SPIKES)
        doubted = np.flatnonzero(rare.any(axis=1) & ~observed.all(axis=1))
        for span in threads.spans(len(doubted), CHUNK):
            pixels = doubted[span]
            sizes = rare[pixels] * (values[pixels].clip(0, 1) - draft.spectra[pixels])
            draft.variance[pixels] += across_gaps(sizes, observed[pixels])[1]

    def restore(self, window: Window) -> Estimate:
        (grid, flags), shape = self._cleaned(window), window.values.shape
        draft, calibration = self.draft(grid), self.calibration
        if self.detail is not None:
            self.detail.refine(grid, draft.spectra, draft.variance, calibration.detail_weight)

        if self.examiner and self.photons and self.examiner.faults.levels.has_floor:
            draft.keep_counts(self.denoise)

        kinds, variance = draft.kinds, draft.variance
        missing = ~window.observed.reshape(variance.shape)
        if not self.denoise:
            variance *= missing
        errors = None
        if calibration.mse_factors is not None:
            sums = np.c_[np.einsum("pb,pb->p", variance, missing), variance.sum(axis=1)]
            errors = (sums * np.take(calibration.mse_factors, kinds)[:, None]).reshape(
                *shape[:2], 2
            )
        if flags is not None:
            self._doubt_spikes(window, flags, draft)
        std = np.sqrt(variance, out=variance)
        factors = np.take(calibration.std_factors, kinds)
        factors *= np.sqrt(calibration.inflation(draft.uncertainty, kinds))
        std *= factors.astype(np.float32)[:, None]
        return Estimate(draft.spectra.reshape(shape), std.reshape(shape), errors, flags)
