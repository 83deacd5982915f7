"""A first subspace, from the principal components of a blurred copy of the samples.

blurred = G∗(mask·values) / G∗mask        (rows, columns, bands), G a Gaussian in space
"""

import numpy as np

from ldmm.compute import threads
from ldmm.compute.blur import blur, gaussian_taps
from ldmm.compute.principal import principal_components
from ldmm.compute.simd import LANES, in_lanes
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.prior.subspace import Subspace, noise_floor

# The blur is wide enough to average this many samples of a band, and never narrower than one
# that still reaches the adjacent pixels.
SAMPLES_PER_BLUR = 4
NARROWEST_BLUR = 0.7  # pixels
# Where the blur finds under this share of its usual samples, a blur so much wider takes over.
BLUR_FALLBACK_SHARE = 0.05
WIDE_BLUR = 3
# Above this rate the blur fails only in real holes. A pixel is then left out of the start if the
# blur must guess this share of its bands, unless under the last share of the pixels would remain.
HIGH_RATE, MOST_GUESSED, FEWEST_WHOLE = 0.5, 0.1, 0.3
# A band's loadings are a regression, which needs some samples for each unknown.
SAMPLES_PER_COMPONENT = 3.5
# This share of what the blur misses starts as noise. The rest is spatial detail.
NOISE_SHARE = 0.3
LEAST_MISFIT = 0.01  # of the bands' mean, so that a nearly empty band does not rule the whitening
LEAST_START_SHARE = 0.05  # of a component's variance is kept, for EM to decide on


def first_subspace(grid: Grid, is_noisy: bool, most: int) -> Subspace:
    """If the samples are noisy the bands are whitened first, or their noise would be components."""
    values, observed = (a.reshape(*grid.shape, -1) for a in (grid.values, grid.trust))
    bands = values.shape[2]
    counts = observed.sum(axis=(0, 1))
    present = observed.any(axis=2)
    rate = counts.mean() / present.size
    width = max(NARROWEST_BLUR, np.sqrt(SAMPLES_PER_BLUR / (4 * np.pi * rate)))
    blurred = np.empty((np.count_nonzero(present), bands), np.float32)
    misfit = np.empty(bands)

    def blur_bands(span: slice) -> np.ndarray:
        """Return how many of these bands the narrow blur finds no samples of, by pixel."""
        mask, used = in_lanes(observed[:, :, span]), slice(span.stop - span.start)
        data, seen = in_lanes(values[:, :, span]) * mask, np.maximum(in_lanes(counts[span]), 1)
        smooth, prior = np.einsum("rcb->b", data) / seen, BLUR_FALLBACK_SHARE * float(rate)
        for taps in map(gaussian_taps, (WIDE_BLUR * width, width)):
            support = blur(mask, taps)
            smooth = (blur(data, taps) + prior * smooth) / (support + prior)
        blurred[:, span], residuals = smooth[present][:, used], data - mask * smooth
        misfit[span] = (np.einsum("rcb,rcb->b", residuals, residuals) / seen)[used]
        return np.count_nonzero(support[present][:, used] < prior, axis=1)

    lacking = sum(threads.stream(blur_bands, threads.spans(bands, LANES)), np.zeros(()))
    # A run of bands that is only guessed would become a component, which EM is slow to unlearn.
    whole = lacking < MOST_GUESSED * bands
    if rate > HIGH_RATE and FEWEST_WHOLE < whole.mean() < 1:
        blurred = blurred[whole]
    mean = blurred.mean(axis=0)
    blurred -= mean
    misfit = np.where(counts > 1, misfit, misfit.mean())
    scales = np.ones(bands)
    if is_noisy:
        scales = np.sqrt(misfit + LEAST_MISFIT * misfit.mean() + 1e-30)
        blurred /= scales.astype(np.float32)
    rank = int(np.clip(counts.mean() // SAMPLES_PER_COMPONENT, 1, min(most, bands)))
    variances, axes = principal_components(blurred, 2 * LANES)
    if is_noisy and bands > rank:  # the components that are left out show the blurred noise
        rest = np.einsum("pb,pb->p", blurred, blurred).mean(dtype=float) - variances[:rank].sum()
        floor = np.median(variances[rank:]) if len(variances) == bands else rest / (bands - rank)
        variances = np.maximum(variances - floor, LEAST_START_SHARE * variances)
    loadings = scales[:, None] * (axes * np.sqrt(np.abs(variances)))[:, :rank]
    noise = NOISE_SHARE * misfit
    return Subspace(mean.astype(float), loadings, noise + noise_floor(loadings))
