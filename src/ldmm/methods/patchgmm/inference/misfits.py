"""Heavy tails for the noise: a pixel that no plausible scores can fit is taken to be noisier.

    samples ~ N(mean, s·V·Vᵀ + τ·ψ),      s = TAIL_VARIANCE

A pixel with few samples can be fitted exactly by wild scores, which then spoil all its other bands.
The factor τ under which its samples are most probable prevents that, and widens its error bars.
"""

import numpy as np

from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.prior.mixture import TAIL_VARIANCE
from ldmm.methods.patchgmm.prior.posterior import Prior
from ldmm.methods.patchgmm.prior.subspace import Likelihood, Subspace

# A pixel's noise is reconsidered if the squares of its scores, which usually sum to the rank, sum
# to more than the first figure, and its spectrum strays further from ½ than the second.
WILD_SCORES, PLAUSIBLE_REACH = 60, 0.7
MISFIT_PENALTY = 6  # more noise must make its samples this much likelier, in twice the log

_FACTORS = 2.0 ** np.arange(20)


def discount_misfits(grid: Grid, subspace: Subspace, data: Likelihood, coarse: Likelihood) -> None:
    """Divide both likelihoods by τ, which is one for all but a few sparse pixels."""
    rank, candidates = subspace.rank, grid.members[(grid.inner_counts > 0) & ~grid.dense, -1]
    wide = Prior.of(np.zeros(rank), TAIL_VARIANCE * np.eye(rank))
    alone = wide.centres(data, candidates[:, None])[0]
    rare = np.einsum("pi,pi->p", alone, alone) > WILD_SCORES
    reach = np.abs(subspace.spectra(alone[rare]) - 0.5).max(axis=1)
    pixels = candidates[rare][reach > PLAUSIBLE_REACH]

    owners, entries = grid.samples.entries_of(pixels)
    samples, bands = grid.samples, grid.samples.bands[entries]
    terms = samples.weights[entries] * (samples.values[entries] - subspace.mean[bands]) ** 2
    squares = np.bincount(owners, terms / subspace.noise_variance[bands], len(pixels))
    precisions, axes = np.linalg.eigh(data.precision[pixels, :, :rank].astype(float))
    information = np.einsum("pi,pij->pj", data.information[pixels, :rank], axes)

    def loss(factor: float) -> np.ndarray:
        """Return −2·log p(samples, τ)."""
        gains = 1 + TAIL_VARIANCE * precisions.clip(0) / factor
        explained = TAIL_VARIANCE * np.sum(information**2 / gains, axis=1) / factor
        volume = np.log(gains).sum(axis=1) + grid.counts[pixels] * np.log(factor)
        return (squares - explained) / factor + volume + MISFIT_PENALTY * (factor > 1)

    factors = _FACTORS[np.argmin([loss(factor) for factor in _FACTORS], axis=0)]
    for likelihood in (data, coarse):
        likelihood.precision[pixels] /= factors[:, None, None]
        likelihood.information[pixels] /= factors[:, None]
