"""Faint lines of small sources, which optics and spectrometer have blurred into a blob.

A matched filter adds such a line up over its pixels and its bands at once, and so finds one that no
single band shows. A Gaussian is then fitted to it, which keeps its flux.
"""

from collections.abc import Iterator

import numpy as np
from scipy import optimize

from ldmm.compute import normal
from ldmm.compute.blur import blur_cube, gaussian_taps
from ldmm.methods.patchgmm.candidates.faint.component import Component
from ldmm.methods.patchgmm.candidates.faint.residuals import Residuals

_WIDTH, _WIDTH_SPREAD = 1.3, 0.12  # in pixels and in bands; and the prior's spread of its logarithm
_REACH = 6
# Chance gives a squared score of up to 2·log(voxels). Belief grows from there over so much more.
_BEYOND_CHANCE = 6.0
_MOST_SKEW = 0.05  # sparse counts have far heavier tails than that
_SOME, _MOST_LINES = 50_000, 40


def lines(residuals: Residuals) -> Iterator[Component]:
    """Yield the lines, the clearest first. Each is fitted to the residuals as they then are."""
    if residuals.skews.max() > _MOST_SKEW or residuals.samples < np.prod(residuals.shape) / 2:
        return
    scores = blur_cube(residuals.at(slice(None), slice(None), 1)[0], _WIDTH, _WIDTH)
    weights = residuals.weights[0, ..., :1]
    if not residuals.is_even:
        weights = np.einsum("krcl->rc", residuals.weights)[..., None] / len(residuals.noise)
    scores /= np.sqrt(weights + 0.1)
    np.abs(scores, out=scores)
    some = scores.ravel()[:: scores.size // _SOME | 1]
    white = float(np.sum(gaussian_taps(_WIDTH) ** 2)) ** 1.5
    spread = max(float(np.median(some)) / normal.MEDIAN_SIZE, white / 2)  # real noise is correlated
    chance = 2 * np.log(scores.size)
    far = np.flatnonzero(scores > np.float32(spread * np.sqrt(chance)))
    places = np.column_stack(np.unravel_index(far, scores.shape))
    places = places[np.argsort(-scores[*places.T], kind="stable")]
    for _ in range(_MOST_LINES):
        if not len(places):
            return
        belief = min(((scores[*places[0]] / spread) ** 2 - chance) / _BEYOND_CHANCE, 1)
        if (line := _fit(residuals, places[0], spread / white, float(belief))) is not None:
            yield line
        places = places[np.abs(places - places[0]).max(axis=1) > _REACH // 2]


def _fit(residuals: Residuals, place: np.ndarray, noise: float, belief: float) -> Component | None:
    """Return None unless a blob explains the place. `noise` allows for its correlation."""
    spans = [
        slice(max(at - _REACH, 0), min(at + _REACH + 1, n))
        for at, n in zip(place, residuals.shape, strict=True)
    ]
    information, precision = (array[..., spans[2]] for array in residuals.at(spans[0], spans[1]))
    y, x, bands = (
        np.arange(span.start, span.stop) - at for span, at in zip(spans, place, strict=True)
    )

    def blob(shape: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, float]:
        """Return the map and the spectrum, their product's sum with the data, and its variance."""
        across, along = _WIDTH * np.exp(shape[3:])
        image = np.exp(-0.5 * np.add.outer((y - shape[0]) ** 2, (x - shape[1]) ** 2) / across**2)
        spectrum = np.exp(-0.5 * ((bands - shape[2]) / along) ** 2)
        return (
            image,
            spectrum,
            np.vdot(image, information @ spectrum),
            np.vdot(image**2, precision @ spectrum**2) + 1e-9,
        )

    def loss(shape: np.ndarray) -> float:
        total, variance = blob(shape)[2:]
        return float(
            np.sum((shape[3:] / _WIDTH_SPREAD) ** 2)
            + shape[:3] @ shape[:3]
            - total**2 / variance / noise**2
        )

    shape = optimize.minimize(loss, np.zeros(5), method="L-BFGS-B", tol=1e-3).x
    if np.abs(shape[3:]).max() > 5 * _WIDTH_SPREAD:  # `Component` is for any other shape
        return None
    image, profile, total, variance = blob(shape)
    spectrum, spectrum_variance = np.zeros((2, len(residuals.noise)), np.float32)
    # Each of the six figures that are fitted takes in one variance of the noise.
    spectrum[spans[2]] = (
        profile * total / variance * max(1 - 6 * noise**2 * variance / (total**2 + 1e-30), 0)
    )
    spectrum_variance[spans[2]] = 2 * profile**2 * noise**2 / variance
    spectrum_variance += (1 - belief) * spectrum**2
    return Component((spans[0], spans[1]), image.astype("f4"), belief * spectrum, spectrum_variance)
