"""The patch prior: groups of patches, each a Gaussian, fitted by EM.

    p(z₁ … z₉) = Σ_k weights[k]·N(means[k], covariances[k])       over PLACES·rank scores

The responsibilities are hard: a patch belongs to its most probable group.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ldmm.compute import threads
from ldmm.compute.simd import empty
from ldmm.methods.patchgmm.grid import OFFSETS, PLACES, leading_scores
from ldmm.methods.patchgmm.prior.posterior import Candidates, Prior
from ldmm.methods.patchgmm.prior.shared import Shared, are_plain, least_squares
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
K_MEANS_ROUNDS = 8  # only a start for EM

_BATCH, _PLAIN_BATCH = 320, 2048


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

    def solver(self, group: int, data: Likelihood, is_plain: bool) -> Prior | Shared:
        """Return what solves a batch of this group's patches."""
        if not is_plain:
            return self.prior(group)
        known = self._shared.get(group)
        if known is None or not np.array_equal(known.noise_covariance, data.plain_noise):
            known = self._shared[group] = Shared.of(
                self.means[group], self.covariances[group], data
            )
        return known

    def prior(self, group: int) -> Prior:
        if group not in self._priors:
            self._priors[group] = Prior.of(self.means[group], self.covariances[group])
        return self._priors[group]

    @cached_property
    def _priors(self) -> dict[int, Prior]:
        return {}

    @cached_property
    def _shared(self) -> dict[int, Shared]:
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
        coarse, groups = self.leading(data.rank), range(np.count_nonzero(self.weights))
        plain, labels = are_plain(data, members), np.empty(len(members), int)
        shared = [
            Shared.of(coarse.means[k], coarse.covariances[k], data) for k in groups if plain.any()
        ]
        candidates = None if plain.all() else Candidates(coarse.priors[: len(groups)])

        def choose(batch: np.ndarray) -> None:
            if candidates is None or plain[batch[0]]:
                fits = np.ones((PLACES * data.rank + 1, len(batch)), np.float32)
                fits[:-1] = least_squares(data, members[batch]).T
                evidence = np.column_stack([own.evidence(fits) for own in shared])
            else:
                evidence = candidates.evidence(data, members[batch])
            labels[batch] = np.argmax(evidence + np.log(self.weights[groups]), axis=1)

        threads.each(choose, batches(plain, plain))
        return labels

    def centres(
        self, data: Likelihood, members: np.ndarray, labels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each centre pixel's posterior mean and covariance."""
        means, covariances = empty(len(members)), empty(len(members), self.rank)
        plain = are_plain(data, members)

        def solve(batch: np.ndarray) -> None:
            solver = self.solver(labels[batch[0]], data, plain[batch[0]])
            means[batch], covariances[batch] = solver.centres(data, members[batch])

        threads.each(solve, batches(labels, plain))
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

        def solve(job: tuple[int, bool, np.ndarray]) -> tuple[np.ndarray, np.ndarray, float]:
            group, is_plain, members = job
            return self.solver(group, data, is_plain).e_step(data, members, moments)

        for members, labels in zip(tilings, all_labels, strict=True):
            plain = are_plain(data, members)
            jobs = [(labels[b[0]], plain[b[0]], members[b]) for b in batches(labels, plain)]
            done = threads.stream(solve, jobs)
            for (group, *_), (found, posterior_covariance, own) in zip(jobs, done, strict=True):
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
        labels = _k_means(patches * np.tile(scales, PLACES).astype(np.float32), groups, rng)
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


def batches(labels: np.ndarray, plain: np.ndarray | bool = False) -> list[np.ndarray]:
    """Return index arrays, each of one label and all `plain` or none, the largest first."""
    kinds = 2 * labels + plain
    groups = {kind: np.flatnonzero(kinds == kind) for kind in np.unique(kinds)}
    pieces = [
        group[span]
        for kind, group in groups.items()
        for span in threads.spans(len(group), _PLAIN_BATCH if kind % 2 else _BATCH)
    ]
    return sorted(pieces, key=len, reverse=True)


def _k_means(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    centres = points[rng.choice(len(points), min(count, len(points)), replace=False)]
    for _ in range(K_MEANS_ROUNDS):
        labels = np.argmin(np.sum(centres**2, axis=1) - 2 * points @ centres.T, axis=1)
        for label in np.unique(labels):
            centres[label] = points[labels == label].mean(axis=0)
    return labels
