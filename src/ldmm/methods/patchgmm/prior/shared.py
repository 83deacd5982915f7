"""The posterior that all the plain patches of a group share, so that matrix products solve them.

A patch is plain if its pixels show every band at full weight. They then have one precision, A, and
their samples amount to the least-squares scores y = A⁻¹·h, with noise of covariance N = I ⊗ A⁻¹:

    gain = C·(C + N)⁻¹,      mean = μ + gain·(y − μ),      covariance = gain·N
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ldmm.compute.simd import as_lanes, in_lanes, kernel, splat
from ldmm.methods.patchgmm.grid import PLACES
from ldmm.methods.patchgmm.prior.subspace import Likelihood, Moments

_FEWEST_PATCHES = 200  # fewer are solved sooner one by one


def are_plain(data: Likelihood, members: np.ndarray) -> np.ndarray:
    if np.count_nonzero(data.is_plain) < _FEWEST_PATCHES:
        return np.zeros(len(members), bool)
    return data.is_plain[members].all(axis=1)


def least_squares(data: Likelihood, members: np.ndarray) -> np.ndarray:
    """Return y for these plain patches, (patches, PLACES·rank)."""
    information = data.information.take(members.ravel(), axis=0)[:, : data.rank]
    return (information @ data.plain_noise.astype(np.float32)).reshape(len(members), -1)


@dataclass(frozen=True)
class Shared:
    """Stands in for a `Prior`, where patches are plain."""

    mean: np.ndarray  # μ
    noise_covariance: np.ndarray  # A⁻¹
    prior_covariance: np.ndarray  # C
    total_covariance: np.ndarray  # C + N

    @classmethod
    def of(cls, mean: np.ndarray, covariance: np.ndarray, data: Likelihood) -> "Shared":
        noise, rank, summed = data.plain_noise.copy(), data.rank, covariance.copy()
        summed.reshape(PLACES, rank, PLACES, rank)[range(PLACES), :, range(PLACES)] += noise
        return cls(mean.astype(np.float32), noise, covariance, summed)

    def root_of(self, kept: np.ndarray | slice) -> np.ndarray:
        """Return the lower triangular R with Rᵀ·R = (C + N)⁻¹, for these scores alone."""
        factor = np.linalg.cholesky(self.total_covariance[kept][:, kept])
        return linalg.lapack.dtrtri(factor, lower=True)[0]

    @cached_property
    def root(self) -> np.ndarray:
        return self.root_of(slice(None))

    @cached_property
    def _inverse(self) -> np.ndarray:
        return self.root.T @ self.root

    @cached_property
    def gain(self) -> np.ndarray:
        return (self.prior_covariance @ self._inverse).astype(np.float32)

    @cached_property
    def _covariance(self) -> tuple[np.ndarray, float]:
        """Return the posterior's, and its log determinant: that of C·(C + N)⁻¹·N."""
        gain = self.prior_covariance @ self._inverse
        covariance = (gain.reshape(-1, len(self.noise_covariance)) @ self.noise_covariance).reshape(
            gain.shape
        )
        log_prior_root = np.log(np.diag(np.linalg.cholesky(self.prior_covariance))).sum()
        log_noise = PLACES * np.linalg.slogdet(self.noise_covariance)[1]
        return (covariance + covariance.T) / 2, 2 * (log_prior_root + self._log_root) + log_noise

    def evidence(self, fits: np.ndarray) -> np.ndarray:
        """As `Candidates.evidence`, from columns of the patches' `least_squares` and a one."""
        whitened = self._whitening @ fits
        return self._log_root - np.einsum("ip,ip->p", whitened, whitened) / 2

    @cached_property
    def _whitening(self) -> np.ndarray:
        return np.c_[self.root, -self.root @ self.mean].astype(np.float32)

    @cached_property
    def _log_root(self) -> float:
        return float(np.log(np.diag(self.root)).sum())

    def centres(self, data: Likelihood, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        centre = slice(-data.rank, None)
        gain = self.prior_covariance[centre] @ self._inverse
        means = self.mean[centre] + (least_squares(data, members) - self.mean) @ gain.T.astype(
            np.float32
        )
        return in_lanes(means), in_lanes(gain[:, centre] @ self.noise_covariance)

    def e_step(
        self, data: Likelihood, members: np.ndarray, moments: Moments
    ) -> tuple[np.ndarray, np.ndarray, float]:
        (covariance, log_volume), rank, count = self._covariance, data.rank, len(members)
        means = self.mean + (least_squares(data, members) - self.mean) @ self.gain.T
        blocks = covariance.reshape(PLACES, rank, PLACES, rank)[range(PLACES), :, range(PLACES)]
        given = members, in_lanes(means.reshape(count, PLACES, rank)), in_lanes(blocks)
        _add_moments(*given, moments.patches, moments.first, moments.second)
        return means, count * covariance, count * log_volume


@kernel
def _add_moments(
    members: np.ndarray,
    means_: np.ndarray,
    covariances_: np.ndarray,
    patches: np.ndarray,
    first_: np.ndarray,
    second_: np.ndarray,
) -> None:
    means, covariances = as_lanes(means_), as_lanes(covariances_)
    first, second = as_lanes(first_), as_lanes(second_)
    for patch in range(len(members)):
        for place in range(PLACES):
            pixel, mean = np.uint64(members[patch, place]), means[patch, place]
            patches[pixel] += 1
            first[pixel] += mean
            for i in range(second.shape[1]):
                second[pixel, i] += covariances[place, i] + splat(means_[patch, place, i]) * mean
