"""A Gaussian mixture over patches of scores, learnt from the noisy patches themselves.

A patch y is given to its most probable group, and filtered as that group's Gaussian demands:

    estimate = mean + U·diag(λ / (λ + level))·Uᵀ·(y − mean)

U and λ are the eigenvectors and the signal's variances, after the group's noise has been whitened.
This is the piecewise linear estimator of Yu, Sapiro and Mallat (2012).
"""

from dataclasses import dataclass, replace

import numpy as np

from ldmm.compute import threads
from ldmm.compute.clusters import batches
from ldmm.methods.patchgmm.complete.classifier import Classifier
from ldmm.methods.patchgmm.complete.spectra import ScoreImage
from ldmm.methods.patchgmm.complete.tiling import Tiling, vectors
from ldmm.methods.patchgmm.prior.averaging import Average

_BLOCK_SCORES = 216  # of a patch, that are filtered together: a filter's fit costs their cube
_OVERLAP_FACTOR = 1.1  # so many patches count as one, since those that overlap share their noise
_UNMEASURED_WEIGHT = 0.01  # of a patch that holds a pixel whose scores are a guess
_BATCH = 1024


@dataclass(frozen=True)
class Filter:
    """One group's Gaussian, on one block of components."""

    mean: np.ndarray  # (scores,)
    analysis: np.ndarray  # (scores, kept): whitens the noise, and turns to the eigenvectors
    synthesis: np.ndarray  # (kept, scores): the way back
    signal: np.ndarray  # (kept,): λ

    @classmethod
    def fit(cls, rows: np.ndarray, levels: np.ndarray, noise: np.ndarray) -> "Filter":
        """`rows` are patches whose pixels' noise has the covariance level × `noise`.

        The eigenvalues are shrunk for the size of the sample (Gavish and Donoho, 2017).
        """
        (count, size), weights = rows.shape, 1 / levels[:, None]
        mean = np.sum(rows * weights, axis=0, dtype=float) / weights.sum()
        level = 1 / weights.mean()
        root = np.linalg.cholesky(noise)
        colouring, whitening = (
            np.kron(np.eye(size // len(noise)), own) for own in (root, np.linalg.inv(root))
        )
        centred = (rows - mean) * np.sqrt(weights)
        ratio = _OVERLAP_FACTOR * size / count
        covariance = whitening @ (centred.T @ centred / count) @ whitening.T
        seen, axes = np.linalg.eigh(covariance)
        kept = seen > (1 + np.sqrt(ratio)) ** 2
        excess, axes = seen[kept] - 1 - ratio, axes[:, kept]
        true = (excess + np.sqrt((excess**2 - 4 * ratio).clip(0))) / 2
        signal = level * true * (1 - ratio / true**2).clip(0) / (1 + ratio / true)
        parts = mean, whitening.T @ axes, (colouring @ axes).T, signal
        return cls(*(np.ascontiguousarray(own, np.float32) for own in parts))

    def apply(self, rows: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the estimates of these patches, and the degrees of freedom of each."""
        gains = self.signal / (self.signal + levels[:, None])
        rows -= self.mean
        np.matmul((rows @ self.analysis) * gains, self.synthesis, out=rows)
        rows += self.mean
        return rows, gains.sum(axis=1)

    def variances(self, rank: int) -> np.ndarray:
        """Return each component's posterior variance at a level of one, in the mean place."""
        gains = self.signal / (self.signal + 1)
        return (gains @ self.synthesis**2).reshape(-1, rank).mean(axis=0)


@dataclass(frozen=True)
class Groups:
    side: int
    rank: int  # of the leading components, which it filters
    classifier: Classifier
    filters: tuple[tuple[Filter, ...], ...]  # by block of components, and by group
    shares: np.ndarray  # of the patches, by group

    @classmethod
    def fit(
        cls,
        image: ScoreImage,
        noise: np.ndarray,
        side: int,
        rank: int,
        most: int,
        rng: np.random.Generator,
    ) -> "Groups":
        """`noise` is a simulated draw of that in the scores."""
        classifier = Classifier.fit(Tiling(image, side), most, rng)
        return cls(side, min(rank, image.rank), classifier, (), np.ones(0)).refitted(image, noise)

    def refitted(self, image: ScoreImage, noise: np.ndarray) -> "Groups":
        """Return the same groups, with filters that are fitted to this image."""
        patches = Tiling(image, self.side)
        typical = patches.typical
        labels = self.classifier.labels(patches, typical, np.random.default_rng(0))
        groups = [typical[labels == label] for label in range(len(self.classifier.costs))]
        groups = [own if len(own) > len(patches.offsets) else typical for own in groups]
        middle, noise = len(patches.offsets) // 2, noise / np.sqrt(image.levels)[:, None]

        def of_block(block: slice) -> tuple[Filter, ...]:
            scores = np.ascontiguousarray(image.scores[:, block])
            pooled = _covariance(noise[image.is_typical, block], np.eye(scores.shape[1]))

            def of_group(own: np.ndarray) -> Filter:
                covariance = _covariance(noise[patches.members[own, middle], block], pooled)
                return Filter.fit(
                    vectors(scores, patches.members[own]), patches.levels[own], covariance
                )

            return tuple(threads.each(of_group, groups))

        counts = np.bincount(labels, minlength=len(groups)) + 1
        filters = tuple(map(of_block, self._blocks(patches)))
        return replace(self, filters=filters, shares=counts / counts.sum())

    def _blocks(self, patches: Tiling) -> list[slice]:
        return threads.spans(self.rank, _BLOCK_SCORES // len(patches.offsets))

    def denoised(self, image: ScoreImage) -> tuple[np.ndarray, np.ndarray]:
        """Return the leading components' estimates and their variances, each (pixels, rank)."""
        patches = Tiling(image, self.side)
        labels, members = self.classifier.labels(patches), patches.members
        trust = np.where(image.is_measured[members].all(axis=1), 1, _UNMEASURED_WEIGHT)
        pieces = batches(labels, _BATCH)

        def of_block(block: slice, filters: tuple[Filter, ...]) -> tuple[np.ndarray, np.ndarray]:
            scores = np.ascontiguousarray(image.scores[:, block])
            average = Average.empty(len(scores), scores.shape[1], patches.offsets)

            def work(own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
                rows = vectors(scores, members[own])
                return filters[labels[own[0]]].apply(rows, patches.levels[own])

            for own, (rows, freedom) in zip(pieces, threads.stream(work, pieces), strict=True):
                average.add(members[own], rows, trust[own] / (freedom + 1) / patches.levels[own])
            return average.means(), np.array([own.variances(scores.shape[1]) for own in filters])

        means, variances = zip(*map(of_block, self._blocks(patches), self.filters), strict=True)
        by_pixel = np.hstack(variances)[patches.by_pixel(labels)]
        return np.hstack(means), by_pixel * image.levels[:, None]


def _covariance(draws: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Return the covariance of some draws, shrunk toward the `usual` (Ledoit and Wolf, 2004)."""
    count, size = draws.shape
    change = draws.T.astype(float) @ draws / max(count, 1) - usual
    relative = np.linalg.solve(usual, change)
    # Chance alone gives size·(size + 1) / count on average, and seldom half as much again.
    chance = 1.5 * size * (size + 1) / max(count, 1)
    share = 1 - chance / max(np.vdot(relative, relative.T), chance)
    return usual + share * change
