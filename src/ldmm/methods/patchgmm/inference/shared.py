"""The posterior that all the plain patches of a group share, so that matrix products solve them.

    Σ = (C⁻¹ + I ⊗ A)⁻¹,      mean = Σ·(C⁻¹·μ + h)

A patch is plain if its pixels show every band at full weight: they then have one precision, A.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ldmm.methods.patchgmm.inference.posterior import Prior
from ldmm.methods.patchgmm.prior.subspace import Likelihood

FEWEST_PATCHES = 32  # fewer are solved sooner one by one


def are_plain(data: Likelihood, members: np.ndarray) -> np.ndarray:
    plain = data.is_plain[members].sum(axis=1) == members.shape[1]
    return plain & (np.count_nonzero(plain) >= FEWEST_PATCHES)


@dataclass(frozen=True)
class Shared:
    root: np.ndarray  # R, with Σ = Rᵀ·R
    information: np.ndarray  # the prior's
    constant: float  # log |Σ| less the prior's constant

    @classmethod
    def of(cls, prior: Prior, data: Likelihood, patch: np.ndarray) -> "Shared":
        """`patch` holds the pixels of any plain patch."""
        rank = data.precision.shape[1]
        precision = prior.whitening.T @ prior.whitening
        for start in range(0, len(precision), rank):
            precision[start : start + rank, start : start + rank] += data.precision[
                patch[0], :, :rank
            ]
        root = linalg.lapack.dtrtri(np.linalg.cholesky(precision), lower=True)[0]
        constant = 2 * np.log(np.diag(root)).sum() - prior.constant
        return cls(root, prior.information[-len(root) :], constant)

    def centres(self, data: Likelihood, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the (patches, rank) means of the centre pixels, and their one covariance."""
        rank = data.precision.shape[1]
        gain = self.root.T @ self.root[:, -rank:]
        return (data.stacked(members) + self.information) @ gain, gain[-rank:]

    def evidence(self, stacked: np.ndarray) -> np.ndarray:
        """As `Candidates.evidence`, from the patches' `stacked` information."""
        whitened = (stacked + self.information) @ self.root.T
        return (np.einsum("pi,pi->p", whitened, whitened) + self.constant) / 2
