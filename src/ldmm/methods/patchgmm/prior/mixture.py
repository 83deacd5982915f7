"""The patch prior: groups of patches, each a Gaussian, fitted by EM.

    p(z₁ … z₉) = Σ_k weights[k]·N(means[k], covariances[k])       over PLACES·rank scores

The responsibilities are hard: a patch belongs to its most probable group.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ldmm.compute import threads
from ldmm.compute.clusters import batches, k_means
from ldmm.compute.simd import empty
from ldmm.methods.patchgmm.grid import OFFSETS, PLACES, leading_scores
from ldmm.methods.patchgmm.prior.posterior import Candidates, Prior
from ldmm.methods.patchgmm.prior.subspace import Likelihood, Moments

# Scores start as smooth fields, so that the first E step borrows from the neighbours.
CORRELATION_LENGTH = 4.0  # pixels
START_VARIANCE = 1.5  # the blur has taken some of the scores' own
LABEL_RANK = 4  # components that decide a patch's group: the rest cost much and change few labels
# In the M step a group's old Gaussian counts as so many patches, which steadies small groups.
PRIOR_PATCHES = 30
SPLIT_PRIOR_PATCHES = 5  # fewer at the split, or the new groups would start alike
# One more Gaussian, so much wider than all patches' and of this weight, takes the rare ones.
TAIL_VARIANCE, TAIL_WEIGHT = 10, 0.01

BATCH = 320  # patches to a piece of threaded work


@dataclass(frozen=True)
class Expectations:
    """For each group, the posterior means of its patches and the sum of their covariances."""

    means: list[np.ndarray]  # each (patches, PLACES·rank)
    covariance_sums: np.ndarray  # (groups, PLACES·rank, PLACES·rank)
    log_volume: float  # Σ log |covariance|

    @classmethod
    def joined(cls, parts: Sequence["Expectations"]) -> "Expectations":
        means = [np.concatenate(group) for group in zip(*(p.means for p in parts), strict=True)]
        covariance_sums = np.sum([part.covariance_sums for part in parts], axis=0)
        return cls(means, covariance_sums, sum(part.log_volume for part in parts))


@dataclass(frozen=True)
class Mixture:
    weights: np.ndarray  # (groups,)
    means: np.ndarray  # (groups, PLACES·rank), place by place
    covariances: np.ndarray

    @classmethod
    def smooth_field(cls, rank: int) -> "Mixture":
        """Return one group, in which each component is a field with exponential correlation."""
        distances = np.linalg.norm(OFFSETS[:, None] - OFFSETS, axis=2)
        covariance = START_VARIANCE * np.kron(np.exp(-distances / CORRELATION_LENGTH), np.eye(rank))
        return cls(np.ones(1), np.zeros((1, len(covariance))), covariance[None])

    @property
    def rank(self) -> int:
        return self.means.shape[1] // PLACES

    def prior(self, group: int) -> Prior:
        if group not in self._priors:
            self._priors[group] = Prior.of(self.means[group], self.covariances[group])
        return self._priors[group]

    @cached_property
    def _priors(self) -> dict[int, Prior]:
        return {}

    @cached_property
    def priors(self) -> list[Prior]:
        return threads.each(self.prior, range(len(self.means)))

    def mapped(self, change: np.ndarray) -> "Mixture":
        """Return the mixture of change·z, for a square matrix."""

        def rows_mapped(array: np.ndarray) -> np.ndarray:
            return (array.reshape(-1, self.rank) @ change.T).reshape(array.shape)

        mapped = threads.each(lambda own: rows_mapped(rows_mapped(own).T), self.covariances)
        return Mixture(self.weights, rows_mapped(self.means), np.array(mapped))

    def leading(self, rank: int) -> "Mixture":
        if rank == self.rank:
            return self
        kept = leading_scores(self.rank, rank)
        return Mixture(self.weights, self.means[:, kept], self.covariances[:, kept[:, None], kept])

    def pooled(self) -> "Mixture":
        """Return the one Gaussian of all the patches together."""
        mean = self.weights @ self.means
        between = (self.means - mean).T * self.weights @ (self.means - mean)
        covariance = np.tensordot(self.weights, self.covariances, 1) + between
        return Mixture(np.ones(1), mean[None], covariance[None])

    @cached_property
    def with_pooled(self) -> "Mixture":
        """Return the mixture with two more groups: the pooled Gaussian widened, and as it is.

        The first gives heavy tails, for rare patches. The second has weight zero.
        """
        pooled = self.pooled()
        covariances = np.concatenate(
            [self.covariances, TAIL_VARIANCE * pooled.covariances, pooled.covariances]
        )
        return Mixture(
            np.r_[self.weights, TAIL_WEIGHT, 0],
            np.vstack([self.means, pooled.means, pooled.means]),
            covariances,
        )

    def labels(self, data: Likelihood, members: np.ndarray) -> np.ndarray:
        """Return each patch's most probable group, judged on the components that `data` has."""
        if len(self.weights) == 1:
            return np.zeros(len(members), int)
        count = np.count_nonzero(self.weights)
        candidates = Candidates(self.leading(data.rank).priors[:count])

        def choose(span: slice) -> np.ndarray:
            evidence = candidates.evidence(data, members[span])
            return np.argmax(evidence + np.log(self.weights[:count]), axis=1)

        return np.concatenate(threads.each(choose, threads.spans(len(members), BATCH)))

    def centres(
        self, data: Likelihood, members: np.ndarray, labels: np.ndarray, in_patches: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each centre pixel's posterior mean and covariance.

        Those that are not `in_patches` are solved alone, under the last group, at far less cost.
        """
        means, covariances = empty(len(members)), empty(len(members), self.rank)
        centre = slice(-self.rank, None)
        alone = Prior.of(self.means[-1, centre], self.covariances[-1, centre, centre])

        def solve(batch: np.ndarray) -> None:
            if in_patches[batch[0]]:
                solved = self.prior(labels[batch[0]]).centres(data, members[batch])
            else:
                solved = alone.centres(data, members[batch, -1:])
            means[batch], covariances[batch] = solved

        threads.each(solve, batches(np.where(in_patches, labels, -1), BATCH))
        return means, covariances

    def e_step(
        self, data: Likelihood, coarse: Likelihood, tilings: list[np.ndarray], moments: Moments
    ) -> Expectations:
        """Label the patches by `coarse`, find their posteriors, and add to the pixels' `moments`.

        Patches of one tiling are disjoint, so threads never share a pixel.
        """
        means = [[np.empty((0, self.means.shape[1]), np.float32)] for _ in self.weights]
        covariance_sums, log_volume = np.zeros_like(self.covariances), 0.0
        ends = np.cumsum([len(members) for members in tilings])
        all_labels = np.split(self.labels(coarse, np.concatenate(tilings)), ends[:-1])

        def solve(job: tuple[int, np.ndarray]) -> tuple[np.ndarray, np.ndarray, float]:
            return self.prior(job[0]).e_step(data, job[1], moments)

        for members, labels in zip(tilings, all_labels, strict=True):
            jobs = [(labels[batch[0]], members[batch]) for batch in batches(labels, BATCH)]
            done = threads.stream(solve, jobs)
            for (group, _), (found, posterior_covariance, own) in zip(jobs, done, strict=True):
                means[group].append(found)
                covariance_sums[group] += posterior_covariance
                log_volume += own
        return Expectations([np.concatenate(found) for found in means], covariance_sums, log_volume)

    def divergence(self, expected: Expectations) -> float:
        """Return twice the Kullback–Leibler divergence of the posteriors from the prior."""

        def of_group(k: int) -> float:
            prior, means = self.prior(k), expected.means[k]
            whitened = (means - self.means[k].astype("f4")) @ prior.whitening.T.astype("f4")
            inverse = prior.precision[-means.shape[1] :, -means.shape[1] :]
            squares = np.sum(whitened**2) + np.vdot(inverse, expected.covariance_sums[k])
            each = -2 * np.log(np.diag(prior.whitening)).sum() - 2 * np.log(self.weights[k])
            return squares + len(means) * (each - means.shape[1])

        return sum(threads.each(of_group, range(len(self.weights)))) - expected.log_volume

    def m_step(self, expected: Expectations, twice: bool) -> "Mixture":
        """Move each Gaussian toward the mean and covariance of its patches' posteriors.

        With few samples, the step from C to S is too short. S·C⁻¹·S takes it `twice`.
        """
        counts = np.array([len(found) for found in expected.means])
        means, covariances = self.means.copy(), self.covariances.copy()

        def update(k: int) -> None:
            step = counts[k] / (counts[k] + PRIOR_PATCHES)
            centred = expected.means[k] - self.means[k].astype(np.float32)
            drift = step * centred.mean(axis=0)
            scatter = (_gram(centred) + expected.covariance_sums[k]) / counts[k]
            covariances[k] += step * (scatter - covariances[k]) - np.outer(drift, drift)
            if twice:
                root = self.prior(k).whitening @ covariances[k]
                covariances[k] = root.T @ root
            covariances[k] += np.diag(1e-5 * np.diag(covariances[k]) + 1e-8)
            means[k] += drift

        threads.each(update, np.flatnonzero(counts).tolist())
        return Mixture((counts + 1) / np.sum(counts + 1), means, covariances)

    def split(
        self, expected: Expectations, groups: int, scales: np.ndarray, rng: np.random.Generator
    ) -> "Mixture":
        """Turn one group into several, by k-means on the patches with components so scaled."""
        (patches,), (posterior_covariance,) = (
            expected.means,
            expected.covariance_sums / len(expected.means[0]),
        )
        labels = k_means(patches * np.tile(scales, PLACES).astype(np.float32), groups, rng)
        parts = [patches[labels == label] for label in np.unique(labels)]
        means = np.array([part.mean(axis=0) for part in parts], float)
        covariances = [
            (_gram(part - mean) + SPLIT_PRIOR_PATCHES * self.covariances[0])
            / (len(part) + SPLIT_PRIOR_PATCHES)
            + posterior_covariance
            for part, mean in zip(parts, means, strict=True)
        ]
        weights = np.array([len(part) for part in parts]) / len(patches)
        return replace(self, weights=weights, means=means, covariances=np.array(covariances))


def _gram(rows: np.ndarray) -> np.ndarray:
    rows = rows.astype(float)  # float32 sums can leave a covariance indefinite
    return rows.T @ rows
