"""Each band's noise, by factor analysis of the differences between adjacent pixels.

Differences hide the scene's weak, smooth components, which would otherwise count as noise in some
bands and draw the noise out of others. The MNF transform rests on the same (Green et al., 1988).
"""

from dataclasses import replace

import numpy as np

from ldmm.compute.basis import leaves_noise
from ldmm.compute.factors import Factors
from ldmm.instrument.noise.adjacent import from_adjacent_pixels
from ldmm.instrument.noise.photons import excess_in_loud_samples
from ldmm.methods.patchgmm.complete.projection import Projection
from ldmm.methods.patchgmm.complete.spectra import Spectra

_SOME_VOXELS, _FEWEST_PIXELS = 500_000, 1500  # for a factor analysis
_ENOUGH_VOXELS = 3_000_000  # to measure what it leaves
_MOST_SHARED = 2  # a factor by which noise that pixels share may be smaller in their differences
_LEAST_LEFT = 0.5  # of a band's noise, outside the components, for that to be measured in full


def some_factors(spectra: Spectra, rng: np.random.Generator, voxels: int = _SOME_VOXELS) -> Factors:
    """Fit a factor analysis to some of the pixels."""
    bands, weights = spectra.values.shape[1], spectra.weights
    shown = np.count_nonzero(spectra.window.observed, axis=2).ravel()
    some = np.flatnonzero(2 * shown > shown.max())
    some = rng.permutation(some)[: max(voxels // bands, _FEWEST_PIXELS)]
    own = np.ones((len(some), bands), np.float32) if weights is None else weights[some]
    return Factors.fit(spectra.values[some], own, max(3 * bands // 4, 1), 0, has_outliers=False)


def noise_variance(
    spectra: Spectra, factors: Factors, rng: np.random.Generator
) -> np.ndarray | None:
    """Return each band's, for a sample of weight one, or None if it cannot be told from the scene.

    It has two rows, the least and the most that it can be. The `factors` are the spectra's own.
    """
    window = spectra.window
    if not leaves_noise(factors.rank, len(factors.mean)):
        cube = np.where(window.observed, window.values, np.nan)
        return from_adjacent_pixels(cube, window.weights) if window.is_spatial else None
    if window.is_spatial and min(spectra.shape) > 1:
        steps = _differences(spectra)
        fine = some_factors(steps, rng, 2 * _SOME_VOXELS)
        if (shared := np.median(factors.noise_variance / fine.noise_variance)) < _MOST_SHARED:
            return np.outer([1, 1], _measured(steps, fine) * max(shared, 1))
    return np.outer([1, 1], _measured(spectra, factors))


def _differences(spectra: Spectra) -> Spectra:
    """Return the differences along some of the rows, scaled so that they have a sample's noise."""
    window = spectra.window.part(spectra.window.some_rows(_ENOUGH_VOXELS))
    observed, weights = window.observed[:, 1:] & window.observed[:, :-1], None
    values = np.diff(window.values, axis=1)
    values *= observed * np.float32(np.sqrt(0.5))
    if window.weights is not None:
        weights = observed * (2 / (1 / window.weights[:, 1:] + 1 / window.weights[:, :-1]))
    elif not observed.all():
        weights = observed.astype(np.float32)
    window, bands = replace(window, values=values, observed=observed), values.shape[2]
    return Spectra(
        window,
        values.reshape(-1, bands),
        weights if weights is None else weights.reshape(-1, bands),
    )


def _measured(spectra: Spectra, factors: Factors) -> np.ndarray:
    """Measure the noise in what the factors leave of all the pixels, as sparse counts need."""
    projection = Projection.spanning(
        factors.mean, np.sqrt(factors.noise_variance), factors.loadings
    )
    image = projection.image(spectra)
    scores, leverages = projection.posterior_means(image)
    rows = projection.whitened_residuals(spectra, scores)
    rows[~image.is_measured] = 0
    counts = np.count_nonzero(
        spectra.window.observed.reshape(rows.shape)[image.is_measured], axis=0
    )
    squares = np.einsum("pb,pb->b", rows, rows) + projection.rank
    if spectra.weights is not None:
        squares *= excess_in_loud_samples(rows, spectra.weights)
    excess = squares / counts.clip(1) - (1 - leverages)
    return factors.noise_variance * (1 + excess / np.maximum(1 - leverages, _LEAST_LEFT)).clip(0.01)
