"""Sort the patches into groups, by a Gaussian mixture on their leading components."""

from dataclasses import dataclass

import numpy as np

from ldmm.compute import threads
from ldmm.compute.clusters import batches, k_means
from ldmm.methods.patchgmm.complete.tiling import Tiling, vectors

_KEY_SCORES = 27  # of a patch, that choose its group: more would sort the patches by their noise
# A scene gets a group for each so many patches, up to the second figure. It gets more only if it
# has the third figure for each.
_PATCHES_PER_GROUP, _GROUPS, _PATCHES_PER_EXTRA_GROUP = 300, 32, 1000
_PATCHES_TO_CLUSTER, _ROUNDS = 600, 5  # for each group; and of EM
_TEMPERATURE = 1.5  # of the draws: groups are too sure of the patches that they were fitted to
_PIECE = 256  # patches


@dataclass(frozen=True)
class Classifier:
    """The groups' Gaussians on the leading components, noise included."""

    rank: int
    whitening: np.ndarray  # (scores + 1, groups, scores): its last row takes off the means
    costs: np.ndarray  # (groups,): log |covariance| − 2·log weight

    @classmethod
    def fit(cls, patches: Tiling, most: int, rng: np.random.Generator) -> "Classifier":
        """Run stochastic EM, from k-means on the patches' levels and contrast."""
        places = len(patches.offsets)
        rank = min(-(-_KEY_SCORES // places), patches.image.rank)
        typical = patches.typical
        count = max(
            min(len(typical) // _PATCHES_PER_GROUP, _GROUPS),
            len(typical) // _PATCHES_PER_EXTRA_GROUP,
        )
        count = int(np.clip(count, 1, most))
        some = rng.permutation(typical)[: count * _PATCHES_TO_CLUSTER]
        keys = vectors(np.ascontiguousarray(patches.image.scores[:, :rank]), patches.members[some])
        by_place, noise = keys.reshape(len(keys), places, rank), patches.levels[some]
        means, contrast = by_place.mean(axis=1), by_place.var(axis=1).sum(axis=1) + noise
        spreads = means.std(axis=0) + 1e-6
        features = np.c_[means / np.sqrt(spreads * spreads[0]), np.log(contrast)]
        labels = k_means(features, count, rng)
        for number in range(_ROUNDS):
            groups = [own for own in batches(labels, len(keys)) if len(own) > keys.shape[1]]
            gaussians = threads.each(
                lambda own: _gaussian(keys[own], noise[own].mean()),
                groups or [np.arange(len(keys))],
            )
            whitening, costs = zip(*gaussians, strict=True)
            fitted = cls(rank, np.stack(whitening, axis=1), np.array(costs, np.float32))
            if number < _ROUNDS - 1:
                labels = fitted.labels(patches, some, rng)
        return fitted

    def labels(
        self,
        patches: Tiling,
        chosen: np.ndarray | None = None,
        rng: np.random.Generator | None = None,
    ) -> np.ndarray:
        """Return the patches' most probable groups, or with `rng`, a draw from their posteriors.

        Groups are learnt from draws. The most probable group would sort the patches by their noise
        too, which its mean would then keep.
        """
        scores = np.ascontiguousarray(patches.image.scores[:, : self.rank])
        members = patches.members if chosen is None else patches.members[chosen]
        costs = np.broadcast_to(self.costs[:, None], (len(self.costs), len(members)))
        if rng is not None:  # the Gumbel-max trick
            draws = rng.standard_exponential(costs.shape, np.float32) + 1e-30
            costs = costs + 2 * _TEMPERATURE * np.log(draws)
        whitening = self.whitening.reshape(len(self.whitening), -1).T

        def work(span: slice) -> np.ndarray:
            keys = np.ones((len(self.whitening), len(members[span])), np.float32)
            keys[:-1] = vectors(scores, members[span]).T
            whitened = (whitening @ keys).reshape(len(self.costs), -1, keys.shape[1])
            return np.argmin(np.einsum("kip,kip->kp", whitened, whitened) + costs[:, span], axis=0)

        return np.concatenate(threads.each(work, threads.spans(len(members), _PIECE)))


def _gaussian(keys: np.ndarray, noise: float) -> tuple[np.ndarray, float]:
    """Return the whitening matrix and the cost of these patches' Gaussian."""
    mean = keys.mean(axis=0, dtype=float)
    variances, axes = np.linalg.eigh((keys - mean).T @ (keys - mean) / len(keys))
    variances = np.maximum(variances, noise)
    whitening = axes / np.sqrt(variances)
    cost = np.log(variances).sum() - 2 * np.log(len(keys))
    return np.vstack([whitening, -mean @ whitening]).astype(np.float32), float(cost)
