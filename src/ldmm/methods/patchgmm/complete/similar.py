"""Nonlocal self-similarity: each patch as a weighted sum of the patches like it.

    estimates = mean + Θ·(Y − mean),      Θ = X·Xᵀ·(X·Xᵀ + scores·level·I)⁻¹

The rows of Y are a patch and its matches, and those of X the same in a first estimate, centred.
This is NL-Ridge (Herbreteau and Kervrann, 2022), and the paper's manifold, a plane at a time.
"""

import numpy as np

from ldmm.compute import threads
from ldmm.methods.patchgmm.complete.spectra import ScoreImage
from ldmm.methods.patchgmm.complete.tiling import Tiling, vectors
from ldmm.methods.patchgmm.prior import matching
from ldmm.methods.patchgmm.prior.averaging import Average

_SIDE, _MATCHES = 3, 47
_PIECE = 400_000  # scores


def by_similar_patches(image: ScoreImage, pilot: np.ndarray, step: int) -> np.ndarray:
    """Return (pixels, rank) denoised scores, given a first estimate of them.

    Only every `step`-th patch seeks matches, but those get an estimate too.
    """
    patches = Tiling(image, _SIDE)
    if patches.size != (_SIDE, _SIDE):
        return pilot
    members, levels = patches.members, patches.levels
    rows, columns = (np.unique(np.r_[0:count:step, count - 1]) for count in patches.shape)
    chosen = (rows[:, None] * patches.shape[1] + columns).ravel()
    features = matching.describe(members, np.ascontiguousarray(pilot[:, : matching.MATCH_RANK]))
    sets = np.c_[chosen, matching.match(features, patches.shape, chosen, _MATCHES)[0]]
    count, size = sets.shape[1], members.shape[1] * image.rank

    def work(span: slice) -> tuple[np.ndarray, np.ndarray]:
        first, noisy = (vectors(own, members[sets[span]]) for own in (pilot, image.scores))
        first -= first.mean(axis=1, keepdims=True)
        noise = size * levels[sets[span]].astype(float)
        gram = (first @ first.mT).astype(float)
        noise += 1e-6 * np.trace(gram, axis1=1, axis2=2)[:, None]  # the error of float32
        gram[:, range(count), range(count)] += noise
        shares = np.linalg.inv(gram).astype(np.float32)
        shares *= -(noise := noise.astype(np.float32))[..., None]
        shares[:, range(count), range(count)] += 1
        shares += (1 - shares.sum(axis=2, keepdims=True)) / count  # the mean is kept
        return shares @ noisy, 1 / (np.square(shares) @ noise[..., None])

    average = Average.empty(len(pilot), image.rank, patches.offsets)
    spans = threads.spans(len(sets), _PIECE // (count * size) + 1)
    for span, (estimates, weights) in zip(spans, threads.stream(work, spans), strict=True):
        average.add(members[sets[span].ravel()], estimates, weights.ravel())
    return np.where(average.weights[:, None] > 0, average.means(), pilot)
