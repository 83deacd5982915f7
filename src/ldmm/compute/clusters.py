"""Rows in groups: k-means, and batches of one label for threaded work."""

import numpy as np

from ldmm.compute import threads

_ROUNDS = 8  # the labels are only a start for EM


def k_means(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return a label under `count` for each row of `points`, by Lloyd's algorithm."""
    centres = points[rng.choice(len(points), min(count, len(points)), replace=False)]
    for _ in range(_ROUNDS):
        labels = np.argmin(np.sum(centres**2, axis=1) - 2 * points @ centres.T, axis=1)
        for label in np.unique(labels):
            centres[label] = points[labels == label].mean(axis=0)
    return labels


def batches(labels: np.ndarray, size: int) -> list[np.ndarray]:
    """Return arrays of at most `size` indices, each of one label, the largest first."""
    groups = (np.flatnonzero(labels == label) for label in np.unique(labels))
    pieces = [group[span] for group in groups for span in threads.spans(len(group), size)]
    return sorted(pieces, key=len, reverse=True)
