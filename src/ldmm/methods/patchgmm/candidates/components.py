"""The scene at any rank: every principal component that stands out, under wide spatial priors.

The held-out samples set the number of rounds, and the shares of the two priors in each. Every
window then takes the same rounds, and finds its own components.
"""

from dataclasses import dataclass, replace

import numpy as np

from ldmm.compute.basis import leaves_noise
from ldmm.methods.patchgmm.draft import Draft
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.inference.iteration import Iteration, Round
from ldmm.methods.patchgmm.validation.trial import EXACT, Trial

_PLAIN_GAIN = 0.04  # of the squared error: if the plain candidates remove more, rank is lacking
_THIN = 3  # samples to a pixel: with fewer, a 3×3 patch holds too few for its components
_COOLING, _COOL = 0.72, 0.1  # the heat's factor in each round; above the second, gains may lag
_MOST_ROUNDS, _PATIENCE = 30, 3  # so many rounds must gain something


@dataclass(frozen=True)
class Components:
    rounds: tuple[Round, ...]
    rank: int  # in the trial
    seams: tuple[int, ...]
    # In a fill the variance is the first times the priors' own, plus the second times the squared
    # change nearby: where the draft was far off, some of its error is left.
    variance_shares: tuple[float, float] | None = None

    @classmethod
    def fit(cls, trial: Trial) -> "tuple[Components, Draft] | None":
        """Record the rounds that the held-out samples gain from."""
        is_noisy, draft, seams = trial.is_noisy, trial.draft, trial.regime.seams
        lacks_rank = trial.loss() < (1 - _PLAIN_GAIN) * trial.first_loss
        is_thin = trial.grid.inner_counts.mean() < _THIN
        if not (trial.can_judge and (is_noisy or lacks_rank or is_thin)):
            return None
        noise, state = draft.noise_variance * is_noisy, Iteration(trial.grid, draft, seams)
        if is_noisy and trial.noise.declared is not None:  # the draft's holds what it lacks too
            noise = np.minimum(noise, trial.noise.least_variance)
        misfit = max(np.mean(trial.errors() ** 2 - noise[trial.bands]), 0)
        rounds, losses, least = [], [], trial.regime.effort.least_gain
        for heat in _COOLING ** np.arange(_MOST_ROUNDS):
            state.prepare(Round(heat, heat * misfit, noise))
            wide, local = (state.at(trial.pixels, trial.bands, share) for share in (0, 1))
            change = local - wide
            share = float(np.clip((trial.values - wide) @ change / (change @ change + 1e-30), 0, 1))
            rounds.append(Round(heat, heat * misfit, noise, share))
            if is_noisy and leaves_noise(state.basis.rank, len(noise)):
                noise = np.maximum(state.noise_variance(), trial.noise.least_variance)
            state.advance(share)
            losses.append(np.mean((trial.values - wide - share * change) ** 2))
            if losses[-1] <= min(losses):
                proposal = None  # freed first
                best, proposal = (
                    cls(tuple(rounds), state.basis.rank, seams),
                    state.draft(rounds[-1]),
                )
            error = losses[-1] - np.mean(noise[trial.bands])
            gain = min(losses[:-_PATIENCE], default=np.inf) - min(losses[-_PATIENCE:])
            is_cool = heat < _COOL or (is_noisy and trial.grid.observed.mean() > 0.8)
            gains = gain > least * max(error, least * losses[-1])
            if losses[-1] < EXACT or (is_cool and not gains):
                break
        assert proposal is not None
        if not trial.regime.denoise:
            best = best._fitting(trial, proposal, state)
            best._add_to_variance(state, draft, proposal)
        return best, proposal

    def _fitting(self, trial: Trial, proposal: Draft, state: Iteration) -> "Components":
        """Return the candidate with the shares of variance that explain the held-out errors."""
        judges = trial.pixels, trial.bands
        squares = (trial.values - proposal.spectra[judges]) ** 2
        own = proposal.variance[judges] + self.rounds[-1].noise_variance[trial.bands]
        usual = float(np.quantile(squares / own, 0.25) / 0.1)  # the quartile of χ²
        usual = max(usual, float(1e-3 * squares.sum() / own.sum()))  # empty bands have no error
        changes = state.squared_change(trial.draft, proposal)[judges].sum() + 1e-30
        rest = float(max(squares.sum() - usual * own.sum(), 0) / changes)
        return replace(self, variance_shares=(usual, rest))

    def _add_to_variance(self, state: Iteration, draft: Draft, proposal: Draft) -> None:
        if self.variance_shares is not None:
            proposal.variance += self.rounds[-1].noise_variance  # a fill misses the noise too
            proposal.variance *= self.variance_shares[0]
            proposal.variance += self.variance_shares[1] * state.squared_change(draft, proposal)

    def propose(self, grid: Grid, draft: Draft) -> Draft:
        state = Iteration(grid, draft, self.seams)
        # With no gap to fill, a round does not depend on those before it.
        for own in self.rounds[-1:] if np.all(grid.trust == 1) else self.rounds:
            state.prepare(own)
            state.advance(own.local_share)
        proposal = state.draft(self.rounds[-1])
        self._add_to_variance(state, draft, proposal)
        return proposal
