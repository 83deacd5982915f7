"""Patterns that bands share, at any angle: the stripes of a map-projected scene, and ripple.

    pattern = Σ_k image_k·spectrum_k,       each image constant along parallel lines

The direction and the spectra are learnt once. In each window a matched filter gives the images,
with the scene all but cancelled, and `ridges` takes their noise away.
"""

from dataclasses import dataclass

import numpy as np

from ldmm.instrument import sharpness
from ldmm.instrument.lines.background import Background
from ldmm.instrument.lines.direction import Direction, candidates
from ldmm.instrument.lines.geometry import FELT, MANY_LINES
from ldmm.instrument.lines.ridges import Ridges, ridges

_MOST_DIRECTIONS = 3
_LEAST_VARIANCE = 0.25  # of the noise in its image: the denoising removes a weaker pattern
# See `Ridges.steadiness`. Chance gives a half, and the first is needed if only the lines are sharp.
_STEADY, _PROMISING = 4.5, 2.0
_SPARED = 0.4  # a pattern has less than this share of its largest in the bands that it spares
_MARGIN = 3.0  # by which a variance that is explained must exceed the one that is left


@dataclass(frozen=True)
class Coherent:
    direction: Direction
    spectra: np.ndarray  # (images, bands)
    filters: np.ndarray  # (bands, images)
    variance: np.ndarray  # (bands,): of the pattern's error

    @property
    def bands(self) -> np.ndarray:
        """Return a mask of those that have a good share of some spectrum."""
        sizes = np.abs(self.spectra)
        return np.any(sizes > FELT * sizes.max(axis=1, keepdims=True), axis=0)

    def pattern(
        self, predictions: np.ndarray, residuals: np.ndarray, seen: np.ndarray, pieces: list[slice]
    ) -> np.ndarray:
        """Return the pattern in a window, whose `pieces` of rows lie apart in the scene."""
        # The predictions may hold some of it. The residuals hold the rest, where they are seen.
        shown = seen.astype(np.float32) @ (self.filters * self.spectra.T)
        shown[~(shown > shown.mean(axis=(0, 1)) / 2)] = np.nan
        images = predictions @ self.filters + residuals @ self.filters / shown
        images = np.concatenate([ridges(images[rows], self.direction) for rows in pieces])
        return images @ self.spectra


@dataclass(frozen=True)
class Unexplained:
    """A direction that stands out, and has no coherent pattern."""

    direction: Direction
    image: np.ndarray  # that shows it best
    is_undecided: bool  # its lines could as well be stripes as the scene's


def discover(
    cube: np.ndarray, noise: np.ndarray, is_smooth: np.ndarray, is_assumed: bool = False
) -> tuple[list[Coherent], list[Unexplained]]:
    """Return a cube's patterns, and the directions that are left, the strongest first.

    The cube is in units of its `noise`, and loses the patterns. See `sharpness.smooth_steps` for
    `is_smooth`.
    """
    found: list[Coherent] = []
    while len(found) < _MOST_DIRECTIONS:
        rough, left = candidates(cube), []
        for direction, filters in rough:
            others = [other for other, _ in rough if other != direction]
            search = _Search(cube, noise, others, is_smooth, is_assumed)
            image = cube @ filters[:, 0]
            direction = direction.refined(image, [own.direction for own in found])
            first = Ridges.of(cube @ filters, direction)
            if first.steadiness.max() < _PROMISING:
                continue
            pattern, is_undecided = search.along(direction, first)
            if pattern is not None:
                found.append(pattern)
                break
            left.append(Unexplained(direction, image, is_undecided))
        else:
            return found, left
    return found, []


@dataclass(frozen=True)
class _Search:
    cube: np.ndarray
    noise: np.ndarray
    others: list[Direction]  # that stand out too
    is_smooth: np.ndarray
    is_assumed: bool

    def along(self, direction: Direction, found: Ridges) -> tuple[Coherent | None, bool]:
        """Take the pattern out of the cube, if there is one. Else tell whether there may be."""
        images = found.images
        for _ in range(2):  # the spectra from the images, and the images from the spectra
            spectra = _spectra(self.cube, images, direction.axis)
            background = Background.of(self.cube - images @ spectra)
            spectra = np.array([_without_scene(spectrum, background) for spectrum in spectra])
            filters = background.solve(spectra).T
            filters = filters @ np.linalg.pinv(spectra @ filters)
            found, own_noise = Ridges.of(self.cube @ filters, direction), np.sum(filters**2, axis=0)
            is_steady = (found.steadiness > _PROMISING) & (
                found.variance > _LEAST_VARIANCE * own_noise
            )
            if not is_steady.any():
                return None, False
            images = found.images[..., is_steady]
        is_assumed = self.is_assumed & (found.steadiness > _STEADY)
        kept = is_steady & (is_assumed | self._are_faults(found, spectra, own_noise))
        if not kept.any() or (found.count_lines(kept) < MANY_LINES and not self.is_assumed):
            looks_like = (found.steadiness > 2 * _STEADY) & (found.variance > own_noise)
            looks_like &= found.resemble_stripes
            return None, bool(
                kept.any() or (looks_like.any() and found.count_lines(looks_like) >= MANY_LINES)
            )
        images = found.images[..., kept]
        self.cube[:] -= images @ spectra[kept]
        spectra, filters = spectra[kept] * self.noise, filters[:, kept] / self.noise[:, None]
        return Coherent(direction, spectra, filters, found.error[kept] @ spectra**2), False

    def _are_faults(self, found: Ridges, spectra: np.ndarray, own_noise: np.ndarray) -> np.ndarray:
        """A pattern is a fault if it is sharp along the bands, or else across its lines.

        Thin roads in a coarse image are sharp across too. But they are of the scene's own
        materials, so the matched filter leaves much of the scene beside them.
        """
        rest = found.given - found.images
        # A second direction is no part of the scene either.
        rests = [rest, *(rest - ridges(rest, other) for other in self.others)]
        stands_alone = found.variance > _MARGIN * (
            np.nanvar(rests, axis=(1, 2)).min(axis=0) - own_noise
        )
        errors = np.median(np.abs(np.diff(spectra)), axis=1, keepdims=True) * self.noise
        spectra = spectra * self.noise
        alone = [
            sharpness.along_bands(own[None], own[None], error, self.is_smooth)[0]
            for own, error in zip(spectra, errors, strict=True)
        ]
        # The two phases of a ripple are one pattern, and speak for each other.
        along = alone | sharpness.along_bands(spectra, spectra, errors, self.is_smooth)
        # Resampling blurs a stripe a little, but never makes a broad layer of it.
        return (along & found.resemble_stripes) | (
            found.are_sharp & stands_alone & (found.steadiness > _STEADY)
        )


def _without_scene(spectrum: np.ndarray, background: Background) -> np.ndarray:
    """By chance some of the scene lines up with the pattern. The bands that it spares show what."""
    spared = np.abs(spectrum) < _SPARED * np.abs(spectrum).max()
    scene = background.basis.axes * np.sqrt(background.basis.strengths, dtype="f4")
    if spared.mean() < _SPARED:
        return spectrum
    # That part has the covariance of the scene, and the rest that of the noise.
    gram = scene[spared].T.astype(float) @ scene[spared] + np.eye(scene.shape[1])
    found = scene @ np.linalg.solve(gram, spectrum[spared] @ scene[spared])
    # If the scene does not explain those bands, they hold the pattern's own tails.
    rest = spectrum - found
    explains = np.sum(found[spared] ** 2) > _MARGIN * np.sum(rest[spared] ** 2)
    return rest.astype(np.float32) if explains else spectrum


def _spectra(cube: np.ndarray, images: np.ndarray, axis: int) -> np.ndarray:
    """Regress the cube's steps on the images', under Student's t: flat ground counts most."""
    steps, design = (np.diff(a, axis=axis).reshape(-1, a.shape[2]) for a in (cube, images))
    used = np.isfinite(steps[:, 0]) & design.any(axis=1)
    steps, design, weights = steps[used], design[used], np.ones(np.count_nonzero(used), np.float32)
    for _ in range(3):
        weighted = design.T * weights
        spectra = np.linalg.lstsq(weighted @ design, weighted @ steps)[0]
        weights = 1 / (1 + np.mean((steps - design @ spectra) ** 2, axis=1))
    return spectra.astype(np.float32)
