"""What a run of bands holds besides the scene's components, by factor analysis.

    covariance of the images' curvature = V·Vᵀ + D·R·D                        (bands, bands)

D holds each band's noise, and R its correlation between bands, which depends on their distance
alone. A component must be stronger than such noise can be in any direction. Differences between
pixels hide most of the scene, as in the MNF transform (Green et al., 1988).
"""

from dataclasses import dataclass

import numpy as np

_LONGEST_LAG = 12  # bands, and at most an eighth of the run
_FEWEST_ROUNDS, _MOST_ROUNDS = 4, 12
_EDGE_MARGIN = 1.1  # over the Marchenko–Pastur edge: uneven noise reaches a little further
_WEAKER = 0.8  # of the mean variance: resampling may have left no noise in the weakest directions
_MOST_PIXELS = 6000
_ALIKE_CURVATURES = 3  # adjacent ones share pixels, so that this many count as one


@dataclass(frozen=True)
class Remainder:
    first: int  # band
    mean: np.ndarray
    stds: np.ndarray  # D
    correlations: np.ndarray  # a row of R, from lag 0
    projector: np.ndarray  # (bands, bands): whitens centred spectra, and takes the components out

    @classmethod
    def fit(cls, cube: np.ndarray, span: slice, may_correlate: bool) -> "Remainder | None":
        """`cube` is NaN in pixels that show too little. Return None if too few are left."""
        run = cube[..., span]
        spectra, curvatures = _some_rows(run), _some_rows(curvature(run))
        if len(curvatures) < 2 * (bands := run.shape[2]):
            return None
        mean = spectra.mean(axis=0)
        fine, whole = _scatter(curvatures), _scatter(spectra - mean)
        edge = _EDGE_MARGIN * (1 + np.sqrt(_ALIKE_CURVATURES * bands / len(curvatures))) ** 2
        stds, correlations = _noise(fine, edge, may_correlate * min(bands // 8, _LONGEST_LAG))
        # Noise that pixels share has less curvature. The weaker directions show by how much.
        fine, whole = (covariance / np.outer(stds, stds) for covariance in (fine, whole))
        of_fine, of_whole = np.linalg.eigvalsh(fine), np.linalg.eigvalsh(whole)
        usual = np.abs(of_fine - _WEAKER).argmin()
        factor = max(of_whole[usual] / of_fine[usual], 1)
        projector = _outside(whole, factor * edge * smooth_power(correlations))[0]
        stds *= np.sqrt(factor)
        return cls(span.start, mean, stds, correlations, (projector / stds[:, None]).astype("f4"))

    def of(self, cube: np.ndarray) -> np.ndarray:
        """Return the remainder of a cube's run, in standard deviations."""
        centred = cube[..., self.first : self.first + len(self.mean)] - self.mean
        return (centred.reshape(-1, len(self.mean)) @ self.projector).reshape(centred.shape)


def curvature(cube: np.ndarray) -> np.ndarray:
    """Return the second differences along both axes, scaled so that white noise keeps its variance.

    They cancel a smooth scene, and any stripe in the rows or the columns. The rim is NaN.
    """
    axes, curved = [axis for axis in (0, 1) if cube.shape[axis] > 2], np.full_like(cube, np.nan)
    for axis in axes:
        cube = np.diff(cube, 2, axis) / np.float32(np.sqrt(6))
    curved[*(slice(1, -1) if axis in axes else slice(None) for axis in (0, 1))] = cube
    return curved


def smooth_power(correlations: np.ndarray) -> float:
    """Return the noise's power along smooth spectra, over that of white noise."""
    taper = np.sinc(np.arange(len(correlations)) / _LONGEST_LAG)
    return max(2 * float(correlations @ taper) - 1, 1)


def _noise(covariance: np.ndarray, edge: float, longest: int) -> tuple[np.ndarray, np.ndarray]:
    """Return D and R's row. All starts as noise, and each round takes out what stands above it."""
    bands, lags = np.arange(len(covariance)), np.arange(longest + 1)
    diagonals = 1.0 * (np.abs(bands - bands[:, None]) == lags[:, None, None])
    stds, correlations = np.sqrt(np.diag(covariance)), np.ones(1)
    ranks: list[int] = []
    while len(ranks) < _FEWEST_ROUNDS or (len(ranks) < _MOST_ROUNDS and ranks[-1] != ranks[-2]):
        whitened = covariance / np.outer(stds, stds)
        projector, rank = _outside(whitened, edge * smooth_power(correlations))
        left = projector @ whitened @ projector
        shapes = (projector @ diagonals @ projector).reshape(len(lags), -1)
        amounts = np.linalg.lstsq(shapes @ shapes.T, shapes @ left.ravel())[0]
        correlations = amounts / max(amounts[0], 1e-30)
        expected = (correlations @ shapes)[:: len(bands) + 1]
        # A band that the components take whole says little of its noise.
        stds = stds * np.sqrt(np.diag(left).clip(0) / np.maximum(expected, 0.2) + 1e-4)
        ranks.append(rank)
    return stds, correlations


def _some_rows(cube: np.ndarray) -> np.ndarray:
    rows, columns = np.nonzero(np.isfinite(cube[..., 0]))
    step = len(rows) // _MOST_PIXELS + 1
    return cube[rows[::step], columns[::step]]


def _scatter(rows: np.ndarray) -> np.ndarray:
    rows = rows.astype(float)
    return rows.T @ rows / len(rows) + 1e-14 * np.eye(rows.shape[1])


def _outside(covariance: np.ndarray, level: float) -> tuple[np.ndarray, int]:
    """Return the projector that removes the components above this level, and their number."""
    variances, axes = np.linalg.eigh(covariance)
    rank = min(int(np.count_nonzero(variances > level)), 3 * len(axes) // 4)
    rest = axes[:, : len(axes) - rank]
    return rest @ rest.T, rank
