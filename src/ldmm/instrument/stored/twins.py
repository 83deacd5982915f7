"""Pixels that a map projection has copied. Counted twice, their noise would pass for signal."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ldmm.compute.windows import Window

_MOST_COPIES = 9  # more equal pixels are flat ground
_LEAST_SHARE = 0.01  # of the pixels
_BY_CHANCE = 1e-6  # that two pixels of counts agree in every band
# Each pixel against those below it and after it.
_PAIRS = (
    (np.s_[:, :-1], np.s_[:, 1:]),
    (np.s_[:-1], np.s_[1:]),
    (np.s_[:-1, :-1], np.s_[1:, 1:]),
    (np.s_[:-1, 1:], np.s_[1:, :-1]),
)


def are_common(window: Window) -> bool:
    values, observed = window.values, window.observed
    if np.mean(originals(window) != np.arange(values[..., 0].size)) < _LEAST_SHARE:
        return False
    # Pixels three apart are no copies.
    both = observed[:, 3:] & observed[:, :-3]
    equal = np.count_nonzero(both & (values[:, 3:] == values[:, :-3]), axis=(0, 1))
    chances = (equal + 1) / (np.count_nonzero(both, axis=(0, 1)) + 1)
    return bool(np.log(chances) @ observed.mean(axis=(0, 1)) < np.log(_BY_CHANCE))


def originals(window: Window) -> np.ndarray:
    """Return the flat index of each pixel's original, which for most is the pixel itself."""
    values, present = window.values, np.max(window.observed, axis=2)
    sums, index = values.sum(axis=2), np.arange(present.size).reshape(present.shape)
    links = []
    for first, second in _PAIRS:
        same = (sums[first] == sums[second]) & present[first] & present[second]
        same[same] = np.all(values[first][same] == values[second][same], axis=1)
        links.append(np.array([index[first][same], index[second][same]]))
    ends = np.concatenate(links, axis=1)
    graph = sparse.coo_array((np.ones(ends.shape[1], bool), ends), shape=(index.size,) * 2)
    groups = csgraph.connected_components(graph, directed=False)[1]
    _, firsts, sizes = np.unique(groups, return_index=True, return_counts=True)
    return np.where(sizes[groups] <= _MOST_COPIES, firsts[groups], index.ravel())
