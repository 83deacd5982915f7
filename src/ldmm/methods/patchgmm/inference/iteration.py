"""Inference at any rank: step toward the samples, and denoise (plug-and-play, with momentum).

    u = the samples, and between them x plus a blur of its residuals
    x = u's components above the noise, each denoised as an image by `prior/images.py`

What x still lacks counts as noise. That level falls from round to round, and so the rank grows.
"""

from dataclasses import dataclass

import numpy as np

from ldmm.compute import threads, wiener
from ldmm.compute.basis import Basis
from ldmm.compute.blur import blur_cube
from ldmm.methods.patchgmm.draft import Draft
from ldmm.methods.patchgmm.grid import CHUNK, Grid
from ldmm.methods.patchgmm.prior import images

_MOMENTUM = 0.6


@dataclass(frozen=True)
class Round:
    heat: float  # falls from one toward zero
    misfit: float  # the variance of what the first estimate lacks, times the heat
    noise_variance: np.ndarray  # (bands,); zero unless the samples are noisy
    local_share: float = 0.5  # of the two image priors


class Iteration:
    """The estimate of one window, between the rounds."""

    def __init__(self, grid: Grid, draft: Draft, seams: tuple[int, ...] = ()) -> None:
        self._seams = seams
        self.grid, self.spectra, self._ahead = grid, draft.spectra.copy(), draft.spectra.copy()
        self._rates = np.maximum(grid.trust.mean(axis=0, dtype=float), 1 / len(grid.observed))
        self._first_noise, self._relative_noise = draft.noise_variance, grid.relative_noise[:, None]
        self._spans = threads.spans(len(self.spectra), CHUNK)
        # A blur that reaches a few samples, damped where it finds fewer.
        rate = self._rates.mean()
        self._widths = max((0.05 / rate) ** (1 / 3), 0.6), 0.6
        self._reach = 1 / (self._blurred(grid.trust.astype("f4")) + np.float32(rate / 5))

    def _blurred(self, rows: np.ndarray) -> np.ndarray:
        cube = rows.reshape(*self.grid.shape, -1)
        return blur_cube(cube, *self._widths, self._seams).reshape(rows.shape)

    def prepare(self, own: Round) -> None:
        """Step toward the samples, and denoise the components under both priors."""
        grid, rows = self.grid, self._ahead
        # Gaps hold no noise, which lowers the level but leaves less to go by.
        self._levels = own.misfit + own.noise_variance * self._rates ** (1 - own.heat / 2) + 1e-14
        self._scales = np.sqrt(self._levels, dtype="f4")
        if own.misfit and not np.all(grid.trust == 1):
            spread = self._blurred((grid.values - rows) * grid.trust)
            spread *= self._reach
            spread *= (own.misfit / (own.misfit + own.noise_variance)).astype("f4")
            rows += spread
            del spread
        if grid.trust.dtype == bool:
            np.copyto(rows, grid.values, where=grid.observed)
        else:
            rows += (grid.values - rows) * grid.trust
        self._mean = rows.mean(axis=0)
        rows -= self._mean
        rows /= self._scales
        noisy_share = np.float32(1 - np.mean(own.misfit / self._levels))
        self._spreads = np.sqrt(1 + noisy_share * (self._relative_noise - 1))  # by pixel
        rows /= self._spreads
        self.basis = Basis.of(rows)
        axes = self.basis.axes
        self._scores = np.concatenate(threads.each(lambda span: rows[span] @ axes, self._spans))
        image = self._scores.reshape(*grid.shape, -1)
        self._wide, self._local = (
            [array.reshape(self._scores.shape) for array in prior(image)]
            for prior in (wiener.stationary, images.locally_low_rank)
        )

    def _mixed(self, share: float, moment: int) -> np.ndarray:
        mixed = np.float32(1 - share) * self._wide[moment] + np.float32(share) * self._local[moment]
        return mixed * self._spreads ** (moment + 1)

    def at(self, pixels: np.ndarray, bands: np.ndarray, share: float) -> np.ndarray:
        whitened = np.einsum("ni,ni->n", self._mixed(share, 0)[pixels], self.basis.axes[bands])
        return (whitened * self._scales[bands] + self._mean[bands]).astype(float)

    def noise_variance(self) -> np.ndarray:
        """Return what each band's samples show outside the components, by factor analysis."""
        axes, observed = self.basis.axes, self.grid.trust

        def squares(span: slice) -> np.ndarray:
            outside = self._ahead[span] - self._scores[span] @ axes.T
            return np.einsum("pb,pb,pb->b", outside, outside, observed[span])

        counts = self._rates * len(observed)
        leverages = np.sum(axes**2, axis=1) / self._rates, self.basis.rank / counts
        freedom = counts * np.prod(1 - np.minimum(leverages, 0.8), axis=0)
        return (sum(threads.each(squares, self._spans)) + 1) / (freedom + 1) * self._levels

    def advance(self, share: float) -> None:
        """Take the priors' estimates in these shares, and look ahead along the step."""
        scores, loadings = self._mixed(share, 0), self.basis.axes.T * self._scales

        def work(span: slice) -> None:
            spectra = scores[span] @ loadings + self._mean
            self._ahead[span] = spectra + np.float32(_MOMENTUM) * (spectra - self.spectra[span])
            self.spectra[span] = spectra

        threads.each(work, self._spans)

    def squared_change(self, before: Draft, after: Draft) -> np.ndarray:
        change = after.spectra - before.spectra
        return self._blurred(np.square(change, out=change))

    def draft(self, last: Round) -> Draft:
        shown = np.maximum(self.grid.inner_counts / len(self._rates), self._rates.mean() / 4)
        variance = self._mixed(last.local_share, 1) / np.sqrt(shown, dtype="f4")[:, None]
        variance = variance @ (self.basis.axes**2).T
        variance += np.float32(self.basis.lost(len(variance)) / np.sqrt(self._rates.mean()))
        variance *= (last.misfit + last.noise_variance + 1e-14).astype(np.float32)
        noise = last.noise_variance if last.noise_variance.any() else self._first_noise
        return Draft(self.spectra.copy(), variance, noise)
