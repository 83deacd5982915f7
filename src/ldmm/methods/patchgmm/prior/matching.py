"""Block matching: for some patches, the most similar ones nearby."""

import numpy as np

from ldmm.compute import threads
from ldmm.compute.simd import LANES, as_lanes, kernel, round_up, splat, total, zeros
from ldmm.methods.patchgmm.grid import CHUNK

MATCHES = 16  # twice as many gain nothing; a multiple of four
MATCH_RANK = 5  # components that are compared
SEARCH_RADIUS = 10  # pixels
LEVEL_IGNORED = 0.5  # of a patch's mean: the group's covariance lets the level move

_PIECE = 256  # patches


def describe(members: np.ndarray, image: np.ndarray) -> np.ndarray:
    """Return the patches with these `members` of a (pixels, channels) image, (patches, n, LANES).

    Part of the patch's mean is taken off, so that its shape counts for more than its level.
    """
    features = zeros(len(members), round_up(members.shape[1] * image.shape[1]) // LANES)
    flat = features.reshape(len(features), -1)
    threads.each(
        lambda span: _describe(members[span], image, LEVEL_IGNORED, flat[span]),
        threads.spans(len(features), CHUNK),
    )
    return features


def match(
    features: np.ndarray, shape: tuple[int, int], patches: np.ndarray, count: int = MATCHES
) -> tuple[np.ndarray, np.ndarray]:
    """Return each patch's (patches, count) nearest others, and their squared distances.

    Where the image has too few, the patch itself makes up the number, at distance zero.
    """
    matches = np.repeat(patches[:, None], count, axis=1)
    distances = np.full(matches.shape, np.inf, np.float32)

    def work(span: slice) -> None:
        given = features, *shape, SEARCH_RADIUS, patches[span]
        _match(*given, np.empty(2 * SEARCH_RADIUS + 3, np.float32), matches[span], distances[span])

    threads.each(work, threads.spans(len(patches), _PIECE))
    return matches, np.where(np.isinf(distances), 0, distances)


@kernel
def _describe(members: np.ndarray, image: np.ndarray, ignored: float, features: np.ndarray) -> None:
    places = members.shape[1]
    for patch, channel in np.ndindex(len(members), image.shape[1]):
        level = 0.0
        for place in range(places):
            level += image[members[patch, place], channel] * ignored / places
        for place in range(places):
            features[patch, channel * places + place] = (
                image[members[patch, place], channel] - level
            )


@kernel
def _match(
    features_: np.ndarray,
    rows: int,
    columns: int,
    radius: int,
    patches: np.ndarray,
    found: np.ndarray,
    matches: np.ndarray,
    distances: np.ndarray,
) -> None:
    features, last = as_lanes(features_), matches.shape[1] - 1
    for n, patch in enumerate(patches):
        row, column = divmod(patch, columns)
        left, right = max(column - radius, 0), min(column + radius + 1, columns)
        for step in range(2 * radius + 1):  # the nearest rows first: they displace few later
            y = row + (step + 1) // 2 * (1 if step % 2 else -1)
            if not 0 <= y < rows:
                continue
            first, count = y * columns + left, right - left
            for x in range(0, count, 3):  # three at once, so that their sums overlap
                i, j, k = first + x, first + min(x + 1, count - 1), first + min(x + 2, count - 1)
                a = b = c = splat(0)
                for part in range(features.shape[1]):
                    own = features[np.uint64(patch), part]
                    u, v = features[np.uint64(i), part] - own, features[np.uint64(j), part] - own
                    w = features[np.uint64(k), part] - own
                    a, b, c = a + u * u, b + v * v, c + w * w
                found[x], found[x + 1], found[x + 2] = total(a), total(b), total(c)
            for x in range(count):
                other, distance = first + x, found[x]
                if distance < distances[n, last] and other != patch:
                    k = last  # an insertion sort
                    while k and distances[n, k - 1] > distance:
                        distances[n, k], matches[n, k] = distances[n, k - 1], matches[n, k - 1]
                        k -= 1
                    distances[n, k], matches[n, k] = distance, other
