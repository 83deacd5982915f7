"""Learn the axes: the components that stand out of the noise.

A component counts if it passes the Marchenko–Pastur edge in single pixels, or in the means of small
blocks, where a weak but smooth one has less noise to stand out of. The axes are then fitted again
to denoised scores, and smoothed along the bands.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import fft

from ldmm.compute import threads, wiener
from ldmm.compute.basis import Basis
from ldmm.methods.patchgmm.complete.projection import Projection
from ldmm.methods.patchgmm.complete.spectra import ScoreImage, Spectra
from ldmm.methods.patchgmm.prior.smoothing import FEWEST_BANDS_TO_SMOOTH, smooth_along_bands
from ldmm.methods.patchgmm.regime import Effort

# Weak components are sought in blocks of so many pixels a side, and in this share of the spectra's
# cosine transform, from its smooth end.
_SEARCHES = (3, 1.0), (8, 1.0), (3, 0.25), (8, 0.25)
_LOCAL_SIDE, _LEAST_LOCAL_STRENGTH = 3, 1.0  # in a tile: the blocks, and their signal over noise
_FEWEST_BLOCKS, _PIECE = 30, 2048
# Smoothing finds components that are under the edge. A spare axis starts for each so many bands.
_BANDS_PER_SPARE, _MOST_SPARE = 32, 3
_KEPT = 0.01  # of the noisy scores, or a component that the filter removes would lose its axis
_LEAST_SIGNAL = 0.3  # of what scores share with their denoised selves: this bounds a round's step
_LOADING_VARIANCE_FACTOR = 2  # the scores are taken for known, which understates it by about this


def _fill_gaps(
    residuals: np.ndarray, spectra: Spectra, leverages: np.ndarray, rng: np.random.Generator
) -> None:
    """Give the gaps the noise and the doubt that a sample would show, as in stochastic EM.

    The Marchenko–Pastur edge holds only for even noise.
    """
    if spectra.weights is not None:
        gaps = np.flatnonzero(spectra.weights == 0)
        signs = 2 * rng.integers(2, size=len(gaps), dtype=np.int8) - 1
        residuals.ravel()[gaps] = signs * np.sqrt(1 + leverages)[gaps % len(leverages)]


def _add_scene(rows: np.ndarray, projection: Projection, scores: np.ndarray) -> None:
    def work(span: slice) -> None:
        rows[span] += scores[span] @ projection.axes.T

    threads.each(work, threads.spans(len(rows), _PIECE))


def refitted(projection: Projection, spectra: Spectra, rng: np.random.Generator) -> Projection:
    """Find the mean and the axes anew in all the pixels. With gaps, that is a round of EM."""
    image = projection.image(spectra)
    scores, leverages = projection.posterior_means(image)
    rows = projection.whitened_residuals(spectra, scores)
    _fill_gaps(rows, spectra, leverages, rng)
    _add_scene(rows, projection, scores)
    rows = rows if image.is_measured.all() else rows[image.best_known]
    centre = rows.mean(axis=0, dtype=float).astype(np.float32)
    rows -= centre
    return Projection(
        projection.mean + projection.stds * centre, projection.stds, Basis.of(rows).axes
    )


def improved(
    projection: Projection,
    spectra: Spectra,
    seams: tuple[int, ...],
    effort: Effort,
    rng: np.random.Generator,
) -> Projection:
    """Add the weak components, and fit all the axes again with the help of a pixel's neighbours."""
    if not spectra.window.is_spatial:
        return projection
    image = projection.image(spectra)
    scores, leverages = projection.posterior_means(image)
    rows = projection.whitened_residuals(spectra, scores)
    _fill_gaps(rows, spectra, leverages, rng)
    axes = _with_weak_components(projection.axes, image, rows)
    if not (observed := spectra.window.observed.reshape(rows.shape)).all():
        # The regression needs no noise in the gaps. The samples make up for them.
        rows *= observed / np.sqrt(observed.mean(axis=0, dtype="f4") + np.float32(1e-9))
    _add_scene(rows, projection, scores)
    better = replace(projection, axes=axes)
    for _ in range(effort.axis_rounds):
        better = _regressed(better, image, rows, seams if effort.smooths else None)
    return better


def _with_weak_components(axes: np.ndarray, image: ScoreImage, residuals: np.ndarray) -> np.ndarray:
    bands, sums = (
        len(axes),
        {side: _block_means(image, residuals, side) for side in dict(_SEARCHES)},
    )
    for side, share in _SEARCHES:
        if len(sums[side]) < _FEWEST_BLOCKS or (share < 1 and bands < FEWEST_BANDS_TO_SMOOTH):
            continue
        waves = fft.dct(sums[side] - sums[side] @ axes @ axes.T, norm="ortho")
        spare = min(bands // _BANDS_PER_SPARE, _MOST_SPARE) * ((side, share) == _SEARCHES[-1])
        found = Basis.of(waves[:, : int(share * bands)].copy(), bands - axes.shape[1], spare).axes
        axes = np.linalg.qr(np.c_[axes, fft.idct(found, n=bands, axis=0, norm="ortho")])[0]
    return np.ascontiguousarray(axes)


def with_local_components(
    projection: Projection, spectra: Spectra, image: ScoreImage
) -> Projection:
    """Add the components that plainly stand out in this tile, as a material that is only here."""
    if spectra.weights is None:  # the residuals are then linear, and the means may come first
        values, scores = (
            _block_means(image, own, _LOCAL_SIDE) for own in (spectra.values, image.scores)
        )
        pixels = math.prod(min(_LOCAL_SIDE, length) for length in image.shape)
        rows = (
            values - pixels**0.5 * projection.mean
        ) / projection.stds - scores @ projection.axes.T
    else:
        rows = _block_means(
            image, projection.whitened_residuals(spectra, image.scores), _LOCAL_SIDE
        )
    # A component that lifts no block clearly above chance is too weak to matter.
    freedom = rows.shape[1] - projection.rank
    excess = np.einsum("pb,pb->p", rows, rows) - freedom - 2 * np.sqrt(2 * freedom)
    if len(rows) < _FEWEST_BLOCKS or excess.clip(0).mean() < _LEAST_LOCAL_STRENGTH:
        return projection
    basis = Basis.of(rows, freedom, least_rank=0)
    found = basis.axes[:, basis.strengths > _LEAST_LOCAL_STRENGTH]
    if not found.size:
        return projection
    found = np.linalg.qr(np.c_[projection.axes, found])[0][:, projection.rank :]
    return replace(projection, axes=np.c_[projection.axes, found])


def _block_means(image: ScoreImage, rows: np.ndarray, side: int) -> np.ndarray:
    """Return the means of (pixels, bands) `rows` over blocks, scaled so that noise stays one."""
    height, width = (min(side, length) for length in image.shape)
    down, across = image.shape[0] // height, image.shape[1] // width
    cube = rows.reshape(*image.shape, -1)[: down * height, : across * width]
    sums = cube.reshape(down, height, -1).sum(axis=1).reshape(down * across, width, -1).sum(axis=1)
    return sums / np.float32(np.sqrt(height * width))


def _regressed(
    projection: Projection, image: ScoreImage, rows: np.ndarray, seams: tuple[int, ...] | None
) -> Projection:
    """Fit the axes of whitened `rows` to their denoised scores, and smooth them between the seams.

    The denoised scores serve as instrumental variables: they share the scene with the spectra,
    but little of their noise.
    """
    spans, stds = threads.spans(len(rows), _PIECE), projection.stds.astype(float)
    scores = np.concatenate(threads.each(lambda span: rows[span] @ projection.axes, spans))
    denoised, gains = wiener.stationary(scores.reshape(*image.shape, -1))
    denoised = (denoised.reshape(scores.shape) + _KEPT * scores) * image.is_measured[:, None]
    crossed = sum(threads.stream(lambda span: denoised[span].T @ rows[span], spans), np.zeros(()))
    shared = crossed @ projection.axes
    leftover = crossed - shared @ projection.axes.T
    noise = (gains[0, 0] + _KEPT) * np.count_nonzero(image.is_measured)
    shared -= np.diag(np.minimum(noise, (1 - _LEAST_SIGNAL) * np.diag(shared)))
    columns = (projection.axes + np.linalg.lstsq(shared, leftover)[0].T) * stds[:, None]
    if seams is not None:
        # Each column is scaled so that its error is that of one sample, as the smoothing expects.
        squares = _LOADING_VARIANCE_FACTOR * np.einsum("pi,pi->i", denoised, denoised) + 1e-30
        columns = np.c_[
            columns * (np.abs(np.diag(shared)) / np.sqrt(squares) + 1e-9), projection.mean
        ]
        runs = (np.split(array, seams) for array in (columns, stds**-2))
        columns = np.concatenate([*map(smooth_along_bands, *runs)])[:, :-1]
    return Projection.spanning(projection.mean, projection.stds, columns)
