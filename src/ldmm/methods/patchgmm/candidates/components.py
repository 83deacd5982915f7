"""The scene at any rank: every principal component that stands out, under a wide spatial prior.

Each round takes a step toward the samples, and denoises the result (plug-and-play, with momentum):

    u = the samples, and between them x plus a blur of its residuals
    x = u's components above the noise, each denoised as an image by `prior/images.py`

What x still lacks counts as noise. That level falls from round to round, so the rank grows until
the held-out samples gain no more. Their errors also set the shares of the two image priors.
"""

from dataclasses import dataclass, replace

import numpy as np

from ldmm.compute import threads
from ldmm.compute.blur import blur_cube
from ldmm.methods.patchgmm.draft import Draft
from ldmm.methods.patchgmm.grid import CHUNK, Grid
from ldmm.methods.patchgmm.prior import images
from ldmm.methods.patchgmm.prior.basis import Basis, leaves_noise
from ldmm.methods.patchgmm.validation.trial import EXACT, LEAST_GAIN, Trial

_PLAIN_GAIN = 0.04  # of the squared error: if the plain candidates remove more, rank is lacking
_THIN = 3  # samples to a pixel: with fewer, a 3×3 patch holds too few for its components
_MOMENTUM = 0.6
_COOLING, _COOL = 0.72, 0.1  # the heat's factor in each round; above the second, gains may lag
_MOST_ROUNDS, _PATIENCE = 30, 3  # so many rounds must gain something


@dataclass(frozen=True)
class Round:
    heat: float  # falls from one toward zero
    misfit: float  # the variance of what the first estimate lacks, times the heat
    noise_variance: np.ndarray  # (bands,); zero unless the samples are noisy
    local_share: float = 0.5  # of the two image priors


@dataclass(frozen=True)
class Components:
    rounds: tuple[Round, ...]
    rank: int  # in the trial
    # In a fill the variance is the first times the priors' own, plus the second times the squared
    # change nearby: where the draft was far off, some of its error is left.
    variance_shares: tuple[float, float] | None = None

    @classmethod
    def fit(cls, trial: Trial) -> "tuple[Components, Draft] | None":
        """Record the rounds that the held-out samples gain from."""
        is_noisy, draft = trial.is_noisy, trial.draft
        lacks_rank = trial.loss() < (1 - _PLAIN_GAIN) * trial.first_loss
        is_thin = trial.grid.inner_counts.mean() < _THIN
        if not (trial.can_judge and (is_noisy or lacks_rank or is_thin)):
            return None
        noise, state = draft.noise_variance * is_noisy, _State(trial.grid, draft)
        misfit = max(np.mean(trial.errors() ** 2 - noise[trial.bands]), 0)
        rounds, losses = [], []
        for heat in _COOLING ** np.arange(_MOST_ROUNDS):
            state.prepare(Round(heat, heat * misfit, noise))
            wide, local = (state.at(trial.pixels, trial.bands, share) for share in (0, 1))
            change = local - wide
            share = float(np.clip((trial.values - wide) @ change / (change @ change + 1e-30), 0, 1))
            rounds.append(Round(heat, heat * misfit, noise, share))
            if is_noisy and leaves_noise(state.basis.rank, len(noise)):
                noise = state.noise_variance()
            state.advance(share)
            losses.append(np.mean((trial.values - wide - share * change) ** 2))
            if losses[-1] <= min(losses):
                best, proposal = cls(tuple(rounds), state.basis.rank), state.draft(rounds[-1])
            error = losses[-1] - np.mean(noise[trial.bands])
            gain = min(losses[:-_PATIENCE], default=np.inf) - min(losses[-_PATIENCE:])
            is_cool = heat < _COOL or (is_noisy and trial.grid.observed.mean() > 0.8)
            gains = gain > LEAST_GAIN * max(error, LEAST_GAIN * losses[-1])
            if losses[-1] < EXACT or (is_cool and not gains):
                break
        if trial.regime.denoise:
            return best, proposal
        proposal.variance += best.rounds[-1].noise_variance  # a fill misses the noise too
        judges, changes = (trial.pixels, trial.bands), state.squared_change(draft, proposal)
        squares, own = (trial.values - proposal.spectra[judges]) ** 2, proposal.variance[judges]
        usual = float(np.quantile(squares / own, 0.25) / 0.1)  # the quartile of χ²
        rest = max(squares.sum() - usual * own.sum(), 0) / (changes[judges].sum() + 1e-30)
        proposal.variance = np.float32(usual) * proposal.variance + np.float32(rest) * changes
        return replace(best, variance_shares=(usual, float(rest))), proposal

    def propose(self, grid: Grid, draft: Draft) -> Draft:
        state = _State(grid, draft)
        # With no gap to fill, a round does not depend on those before it.
        for own in self.rounds[-1:] if grid.observed.all() else self.rounds:
            state.prepare(own)
            state.advance(own.local_share)
        proposal = state.draft(own)
        if self.variance_shares is not None:
            usual, rest = self.variance_shares
            proposal.variance += own.noise_variance
            proposal.variance *= usual
            proposal.variance += rest * state.squared_change(draft, proposal)
        return proposal


class _State:
    """The estimate of one window, between the rounds."""

    def __init__(self, grid: Grid, draft: Draft) -> None:
        self.grid, self.spectra, self._ahead = grid, draft.spectra.copy(), draft.spectra.copy()
        self._rates = np.maximum(grid.observed.mean(axis=0), 1 / len(grid.observed))
        self._first_noise = draft.noise_variance
        self._spans = threads.spans(len(self.spectra), CHUNK)
        # A blur that reaches a few samples, damped where it finds fewer.
        rate = self._rates.mean()
        self._widths = max((0.05 / rate) ** (1 / 3), 0.6), 0.6
        self._reach = 1 / (self._blurred(grid.observed.astype("f4")) + np.float32(rate / 5))

    def _blurred(self, rows: np.ndarray) -> np.ndarray:
        return blur_cube(rows.reshape(*self.grid.shape, -1), *self._widths).reshape(rows.shape)

    def prepare(self, own: Round) -> None:
        """Step toward the samples, and denoise the components under both priors."""
        grid, rows = self.grid, self._ahead
        # Gaps hold no noise, which lowers the level but leaves less to go by.
        self._levels = own.misfit + own.noise_variance * self._rates ** (1 - own.heat / 2) + 1e-14
        self._scales = np.sqrt(self._levels, dtype="f4")
        if own.misfit and not grid.observed.all():
            spread = self._blurred((grid.values - rows) * grid.observed)
            spread *= self._reach
            spread *= (own.misfit / (own.misfit + own.noise_variance)).astype("f4")
            rows += spread
            del spread
        np.copyto(rows, grid.values, where=grid.observed)
        self._mean = rows.mean(axis=0)
        rows -= self._mean
        rows /= self._scales
        self.basis = Basis.of(rows)
        axes = self.basis.axes
        self._scores = np.concatenate(threads.each(lambda span: rows[span] @ axes, self._spans))
        image = self._scores.reshape(*grid.shape, -1)
        self._wide, self._local = (
            [array.reshape(self._scores.shape) for array in prior(image)]
            for prior in (images.stationary, images.locally_low_rank)
        )

    def _mixed(self, share: float, moment: int) -> np.ndarray:
        return np.float32(1 - share) * self._wide[moment] + np.float32(share) * self._local[moment]

    def at(self, pixels: np.ndarray, bands: np.ndarray, share: float) -> np.ndarray:
        whitened = np.einsum("ni,ni->n", self._mixed(share, 0)[pixels], self.basis.axes[bands])
        return (whitened * self._scales[bands] + self._mean[bands]).astype(float)

    def noise_variance(self) -> np.ndarray:
        """Return what each band's samples show outside the components, by factor analysis."""
        axes, observed = self.basis.axes, self.grid.observed

        def squares(span: slice) -> np.ndarray:
            outside = self._ahead[span] - self._scores[span] @ axes.T
            return np.einsum("pb,pb,pb->b", outside, outside, observed[span])

        counts = self._rates * len(observed)
        leverages = np.sum(axes**2, axis=1) / self._rates, self.basis.rank / counts
        freedom = counts * np.prod(1 - np.minimum(leverages, 0.8), axis=0)
        return (sum(threads.each(squares, self._spans)) + 1) / (freedom + 1) * self._levels

    def advance(self, share: float) -> None:
        scores, loadings = self._mixed(share, 0), self.basis.axes.T * self._scales

        def work(span: slice) -> None:
            spectra = scores[span] @ loadings + self._mean
            self._ahead[span] = spectra + np.float32(_MOMENTUM) * (spectra - self.spectra[span])
            self.spectra[span] = spectra

        threads.each(work, self._spans)

    def squared_change(self, before: Draft, after: Draft) -> np.ndarray:
        return self._blurred((after.spectra - before.spectra) ** 2)

    def draft(self, last: Round) -> Draft:
        shown = np.maximum(self.grid.observed.mean(axis=1, dtype="f4"), self._rates.mean() / 4)
        variance = self._mixed(last.local_share, 1) / np.sqrt(shown, dtype="f4")[:, None]
        variance = variance @ (self.basis.axes**2).T
        variance += np.float32(self.basis.lost(len(variance)) / np.sqrt(self._rates.mean()))
        variance *= (last.misfit + last.noise_variance + 1e-14).astype(np.float32)
        noise = last.noise_variance if last.noise_variance.any() else self._first_noise
        return Draft(self.spectra.copy(), variance, noise)
