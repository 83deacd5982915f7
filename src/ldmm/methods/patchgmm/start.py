"""A first subspace, from the principal components of a blurred copy of the samples.

blurred = G∗(mask·values) / G∗mask        (rows, columns, bands), G a Gaussian in space
"""

import numpy as np
from scipy import ndimage

from ldmm.compute import threads
from ldmm.compute.simd import LANES
from ldmm.methods.patchgmm import tuning
from ldmm.methods.patchgmm.subspace import Subspace, noise_floor

_WIDEST_EXACT_BLUR = 3


def first_subspace(values: np.ndarray, observed: np.ndarray, is_noisy: bool) -> Subspace:
    """If the samples are noisy the bands are whitened first, or their noise would be components."""
    bands = values.shape[2]
    counts = np.count_nonzero(observed, axis=(0, 1))
    present = observed.any(axis=2)
    rate = counts.mean() / present.size
    width = max(tuning.NARROWEST_BLUR, np.sqrt(tuning.SAMPLES_PER_BLUR / (4 * np.pi * rate)))
    blurred = np.empty((np.count_nonzero(present), bands), np.float32)
    misfit = np.empty(bands)

    def blur(span: slice) -> None:
        mask = observed[:, :, span].astype(np.float32)
        data, seen = values[:, :, span] * mask, np.maximum(counts[span], 1)
        smooth = (data.sum(axis=(0, 1)) / seen).astype(np.float32)
        prior = np.float32(tuning.BLUR_FALLBACK_SHARE * rate)
        for scale in (tuning.WIDE_BLUR * width, width):
            smooth = (_blur(data, scale) + prior * smooth) / (_blur(mask, scale) + prior)
        blurred[:, span] = smooth[present]
        misfit[span] = np.sum(mask * (data - smooth) ** 2, axis=(0, 1)) / seen

    threads.each(blur, threads.spans(bands, LANES))
    mean = blurred.mean(axis=0)
    blurred -= mean
    misfit = np.where(counts > 1, misfit, misfit.mean())
    scales = np.ones(bands)
    if is_noisy:
        scales = np.sqrt(misfit + tuning.LEAST_MISFIT * misfit.mean() + 1e-30)
        blurred /= scales.astype(np.float32)
    variances, axes = np.linalg.eigh((blurred.T @ blurred).astype(float) / len(blurred))
    rank = int(np.clip(counts.mean() // tuning.SAMPLES_PER_COMPONENT, 1, min(LANES, bands)))
    if is_noisy and bands > rank:  # the components that are left out show the blurred noise
        floor = np.median(variances[:-rank])
        variances = np.maximum(variances - floor, tuning.LEAST_START_SHARE * variances)
    loadings = scales[:, None] * (axes * np.sqrt(np.abs(variances)))[:, ::-1][:, :rank]
    noise = tuning.NOISE_SHARE * misfit
    return Subspace(mean.astype(float), loadings, noise + noise_floor(loadings))


def _blur(planes: np.ndarray, scale: float) -> np.ndarray:
    if scale < _WIDEST_EXACT_BLUR:
        return ndimage.gaussian_filter(planes, scale, axes=(0, 1), truncate=2.5)
    box = 2 * round(1.2 * scale) + 1  # two boxes are nearly Gaussian, and cost the same at any size
    once = ndimage.uniform_filter(planes, box, axes=(0, 1))
    return np.maximum(ndimage.uniform_filter(once, box, axes=(0, 1)), 0)
