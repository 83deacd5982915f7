"""Two uses of a guide. Like any candidate, each counts only as far as held-out samples favour it.

`Appended` gives the guide's channels to the patch prior as further bands. `Kriged` predicts a pixel
that has few samples from the dense ones that are near it and look like it in the guide.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from ldmm.compute import threads
from ldmm.compute.windows import Window
from ldmm.methods.patchgmm.candidates.patches import Patches
from ldmm.methods.patchgmm.draft import Draft
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.inference.em import EM
from ldmm.methods.patchgmm.validation.trial import FEWEST_JUDGES, Trial

_LAST_ROUNDS = 4
_NEIGHBOURS, _FEATURES, _BATCH = 32, 4, 512
# The kernel's lengths: in space, in spacings of the dense pixels, and in the guide's contrast.
_REACH, _LIKENESSES = 5, (0.5, 1.5, 5.0)
_NUGGETS = 1e-3, 3e-2, 0.5  # the share of a dense pixel's variance that is its own


@dataclass(frozen=True)
class Appended:
    patches: Patches
    contrast: float  # the standard deviation that a channel gets: the bands' own

    @classmethod
    def fit(cls, trial: Trial) -> "tuple[Appended, Draft] | None":
        grid, bands = trial.grid, trial.grid.values.shape[1]
        if grid.guide is None or not trial.can_judge:
            return None
        contrast = float(np.sqrt(trial.draft.spectra.var(axis=0).mean()))
        joined, channels = _joined(grid, contrast), range(bands, bands + grid.guide.shape[1])
        effort = replace(trial.regime.effort, local_rounds=0)
        em = EM(
            regime := replace(trial.regime, effort=effort, seams=(*trial.regime.seams, *channels))
        )
        em.known_noise = np.pad(
            np.broadcast_to(trial.noise.least_variance, bands), (0, len(channels))
        )
        em.start(joined)
        em.take([joined])
        em.fit(trial.rng)
        em.close(joined, trial.rng, anew=False)
        fitted = cls(
            Patches(em.subspace, em.mixture, regime, float(np.ptp(grid.samples.values))), contrast
        )
        return fitted, fitted.propose(grid, trial.draft)

    def resumed(self, grid: Grid, rng: np.random.Generator) -> "Appended":
        """Go on learning, with the held-out samples."""
        em, joined = EM(self.patches.regime), _joined(grid, self.contrast)
        em.resume(self.patches.subspace, self.patches.mixture)
        em.take([joined])
        for _ in range(_LAST_ROUNDS):
            em.round()
        em.close(joined, rng, anew=False)
        return replace(
            self, patches=replace(self.patches, subspace=em.subspace, mixture=em.mixture)
        )

    def propose(self, grid: Grid, draft: Draft) -> Draft:
        own, bands = self.patches.draft(_joined(grid, self.contrast)), grid.values.shape[1]
        spectra, variance = own.spectra[:, :bands], own.variance[:, :bands]
        return Draft(spectra, variance, own.noise_variance[:bands], knows_holes=True)


def _joined(grid: Grid, contrast: float) -> Grid:
    assert grid.guide is not None
    channels, weights = 0.5 + np.float32(contrast) * grid.guide, np.zeros_like(grid.values)
    weights[grid.observed] = grid.samples.weights
    pairs = (
        (grid.values, channels),
        (grid.observed, np.ones(channels.shape, bool)),
        (weights, np.ones_like(channels)),
    )
    values, observed, weights = (np.hstack(pair).reshape(*grid.shape, -1) for pair in pairs)
    return Grid.of(Window(values, observed, grid.places, weights, is_spatial=grid.is_spatial))


@dataclass(frozen=True)
class Kriged:
    """A Gaussian process about a linear regression on the guide, solved among near neighbours."""

    features: np.ndarray  # (channels, features): the guide's main axes, partly whitened
    spacing: float  # of the dense pixels
    likeness: float
    nugget: float

    @classmethod
    def fit(cls, trial: Trial) -> "tuple[Kriged, Draft] | None":
        grid, dense = trial.grid, trial.grid.dense
        judges = ~dense[trial.pixels]
        if grid.guide is None or judges.sum() < FEWEST_JUDGES or dense.sum() <= _NEIGHBOURS:
            return None
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(grid.guide.T)))
        variances = np.maximum(variances, 1e-6 * variances[-1] + 1e-30)
        features = (axes / (variances * variances[-1]) ** 0.25)[:, -_FEATURES:].astype("f4")
        pixels, owners = np.unique(trial.pixels[judges], return_inverse=True)

        def loss(option: Kriged) -> float:
            guesses = option._predicted(grid, trial.draft, pixels)[owners, trial.bands[judges]]
            return float(np.sum((trial.values[judges] - guesses) ** 2))

        spacing = float(dense.mean() ** -0.5)
        best = min(
            (cls(features, spacing, *pair) for pair in product(_LIKENESSES, _NUGGETS)), key=loss
        )
        return best, best.propose(grid, trial.draft)

    def propose(self, grid: Grid, draft: Draft) -> Draft:
        spectra, pixels = draft.spectra.copy(), np.flatnonzero(~grid.dense)
        if len(pixels) and len(spectra) - len(pixels) > _NEIGHBOURS:
            spectra[pixels] = self._predicted(grid, draft, pixels)
        # Where the two uses of the guide disagree, neither is sure.
        variance = draft.variance + (spectra - draft.spectra) ** 2
        return Draft(spectra, variance, draft.noise_variance)

    def _predicted(self, grid: Grid, draft: Draft, pixels: np.ndarray) -> np.ndarray:
        assert grid.guide is not None
        known, colours = np.flatnonzero(grid.dense), grid.guide @ self.features
        design, residuals = (
            np.pad(colours, ((0, 0), (0, 1)), constant_values=1),
            draft.spectra[known],
        )
        coefficients = np.linalg.lstsq(design[known], residuals, rcond=1e-3)[0]
        residuals -= design[known] @ coefficients
        places = (grid.places.reshape(-1, 2) / (_REACH * self.spacing)).astype(np.float32)
        points = np.hstack([places, colours / np.float32(self.likeness)])
        tree = KDTree(points[known])

        def work(span: slice) -> np.ndarray:
            near = tree.query(points[pixels[span]], _NEIGHBOURS)[1]
            offsets = points[np.c_[known[near], pixels[span]]] - points[pixels[span], None]
            kernel = self._kernel(offsets[..., :2], offsets[..., 2:]).astype(float)
            among = kernel[:, :-1, :-1] + self.nugget * np.eye(_NEIGHBOURS)
            weights = np.linalg.solve(among, kernel[:, :-1, -1:]).astype(np.float32)
            return design[pixels[span]] @ coefficients + (weights.mT @ residuals[near])[:, 0]

        batch = max(_BATCH * 200 // max(residuals.shape[1], 200), 16)
        return np.concatenate(threads.each(work, threads.spans(len(pixels), batch)))

    def _kernel(self, places: np.ndarray, colours: np.ndarray) -> np.ndarray:
        """Sum what both share, what colour alone and place alone do, and a local linear trend."""
        apart, unlike = _distances(places), _distances(colours)
        trend = np.float32(self.likeness**2) * colours @ colours.mT
        return (
            np.exp(-np.hypot(apart, unlike))
            + 0.3 * np.exp(-unlike)
            + 0.1 * np.exp(-2 * apart)
            + trend
        )


def _distances(points: np.ndarray) -> np.ndarray:
    squares = np.sum(points**2, axis=2)
    return np.sqrt((squares[:, :, None] + squares[:, None] - 2 * points @ points.mT).clip(0))
