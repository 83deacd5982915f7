"""The patch prior: groups of patches, each a Gaussian, fitted by EM."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ldmm.compute import threads
from ldmm.compute.simd import zeros
from ldmm.methods.patchgmm.grid import OFFSETS, PLACES
from ldmm.methods.patchgmm.posterior import Prior
from ldmm.methods.patchgmm.subspace import Likelihood, Moments

LABEL_RANK = 4  # components that decide a patch's group
CORRELATION_LENGTH = 4.0  # pixels, at the start
INERTIA = 30  # patches
_BATCH = 320


@dataclass(frozen=True)
class Expectations:
    """For each group, the posterior means of its patches and the sum of their covariances."""

    means: list[np.ndarray]
    spreads: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Expectations"]) -> "Expectations":
        means = [np.concatenate(group) for group in zip(*(p.means for p in parts), strict=True)]
        return cls(means, np.sum([part.spreads for part in parts], axis=0))


@dataclass(frozen=True)
class Mixture:
    shares: np.ndarray  # (groups,)
    means: np.ndarray  # (groups, PLACES·rank), place by place
    covariances: np.ndarray

    @classmethod
    def smooth_field(cls, rank: int) -> "Mixture":
        """Return one group, in which each component is a field with exponential correlation."""
        distances = np.linalg.norm(OFFSETS[:, None] - OFFSETS, axis=2)
        covariance = 1.5 * np.kron(np.exp(-distances / CORRELATION_LENGTH), np.eye(rank))
        return cls(np.ones(1), np.zeros((1, len(covariance))), covariance[None])

    @property
    def rank(self) -> int:
        return self.means.shape[1] // PLACES

    @cached_property
    def priors(self) -> list[Prior]:
        return threads.each(
            lambda k: Prior.of(self.means[k], self.covariances[k]), range(len(self.means))
        )

    def mapped(self, change: np.ndarray) -> "Mixture":
        """Return the mixture of change·z, for a square matrix."""

        def rows_mapped(array: np.ndarray) -> np.ndarray:
            return (array.reshape(-1, self.rank) @ change.T).reshape(array.shape)

        covariances = rows_mapped(rows_mapped(self.covariances).mT)
        return Mixture(self.shares, rows_mapped(self.means), covariances)

    def leading(self, rank: int) -> "Mixture":
        kept = np.flatnonzero(np.arange(PLACES * self.rank) % self.rank < rank)
        return Mixture(self.shares, self.means[:, kept], self.covariances[:, kept[:, None], kept])

    def with_pooled(self) -> "Mixture":
        """Return the mixture with one more group: the Gaussian of all the patches together."""
        mean = self.shares @ self.means
        between = (self.means - mean).T * self.shares @ (self.means - mean)
        covariance = np.tensordot(self.shares, self.covariances, 1) + between
        covariances = np.concatenate([self.covariances, covariance[None]])
        return Mixture(np.r_[self.shares, 0], np.vstack([self.means, mean]), covariances)

    def labels(self, data: Likelihood, members: np.ndarray) -> np.ndarray:
        """Return each patch's most probable group, judged on the components that `data` has."""
        if len(self.shares) == 1:
            return np.zeros(len(members), int)
        priors = self.leading(data.precision.shape[1]).priors

        def choose(span: slice) -> np.ndarray:
            evidence = np.array([prior.evidence(data, members[span]) for prior in priors])
            return np.argmax(evidence + np.log(self.shares)[:, None], axis=0)

        return np.concatenate(threads.each(choose, threads.spans(len(members), _BATCH)))

    def centres(
        self, data: Likelihood, members: np.ndarray, labels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each centre pixel's posterior mean and covariance."""
        means, covariances, priors = (
            zeros(len(members)),
            zeros(len(members), self.rank),
            self.priors,
        )

        def solve(batch: np.ndarray) -> None:
            means[batch], covariances[batch] = priors[labels[batch[0]]].centres(
                data, members[batch]
            )

        threads.each(solve, _batches(labels))
        return means, covariances

    def expect(
        self, data: Likelihood, coarse: Likelihood, tilings: list[np.ndarray], moments: Moments
    ) -> Expectations:
        """The E step. Patches of one tiling are disjoint, so threads never share a pixel."""
        means = [[np.empty((0, self.means.shape[1]), np.float32)] for _ in self.shares]
        spreads, priors = np.zeros_like(self.covariances), self.priors
        ends = np.cumsum([len(members) for members in tilings])
        all_labels = np.split(self.labels(coarse, np.concatenate(tilings)), ends[:-1])
        for members, labels in zip(tilings, all_labels, strict=True):
            jobs = [(labels[batch[0]], members[batch]) for batch in _batches(labels)]
            done = threads.stream(
                lambda job: priors[job[0]].expectations(data, job[1], moments), jobs
            )
            for (group, _), (found, spread) in zip(jobs, done, strict=True):
                means[group].append(found)
                spreads[group] += spread
        return Expectations([np.concatenate(found) for found in means], spreads)

    def refit(self, seen: Expectations) -> "Mixture":
        """The M step. The old Gaussian counts as some patches too, which steadies small groups."""
        counts = np.array([len(found) for found in seen.means])
        means, covariances = self.means.copy(), self.covariances.copy()

        def update(k: int) -> None:
            step = counts[k] / (counts[k] + INERTIA)
            centred = seen.means[k] - self.means[k].astype(np.float32)
            drift = step * centred.mean(axis=0)
            scatter = (_gram(centred) + seen.spreads[k]) / counts[k]
            covariances[k] += step * (scatter - covariances[k]) - np.outer(drift, drift)
            covariances[k] += np.diag(1e-5 * np.diag(covariances[k]) + 1e-8)
            means[k] += drift

        threads.each(update, np.flatnonzero(counts).tolist())
        return Mixture((counts + 1) / np.sum(counts + 1), means, covariances)

    def split(
        self, seen: Expectations, groups: int, scales: np.ndarray, rng: np.random.Generator
    ) -> "Mixture":
        """Turn one group into several, by k-means on the patches with components so scaled."""
        (patches,), (spread,) = seen.means, seen.spreads / len(seen.means[0])
        labels = _k_means(patches * np.tile(scales, PLACES).astype(np.float32), groups, rng)
        parts = [patches[labels == label] for label in np.unique(labels)]
        means = np.array([part.mean(axis=0) for part in parts], float)
        covariances = [
            (_gram(part - mean) + 5 * self.covariances[0]) / (len(part) + 5) + spread
            for part, mean in zip(parts, means, strict=True)
        ]
        shares = np.array([len(part) for part in parts]) / len(patches)
        return replace(self, shares=shares, means=means, covariances=np.array(covariances))


def _gram(rows: np.ndarray) -> np.ndarray:
    rows = rows.astype(float)  # float32 sums can leave a covariance indefinite
    return rows.T @ rows


def _batches(labels: np.ndarray) -> list[np.ndarray]:
    """Return index arrays, each of one label, the largest first."""
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    batches = [group[span] for group in groups for span in threads.spans(len(group), _BATCH)]
    return sorted(batches, key=len, reverse=True)


def _k_means(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    centres = points[rng.choice(len(points), min(count, len(points)), replace=False)]
    for _ in range(8):
        labels = np.argmin(np.sum(centres**2, axis=1) - 2 * points @ centres.T, axis=1)
        for label in np.unique(labels):
            centres[label] = points[labels == label].mean(axis=0)
    return labels
