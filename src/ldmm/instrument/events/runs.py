"""Events: runs of adjacent bands, in one pixel, that are far off to one side."""

from dataclasses import dataclass

import numpy as np

from ldmm.instrument.predictor import adjacent
from ldmm.instrument.sharpness import LEAST_SHOWN

_FOOT = 2.0  # deviations, at which a run ends
_SECOND_OF_NOISE = 1.5  # standard errors: what noise alone gives the second largest of four
_BODY = 0.1  # of its top: the bands above this make up its width


@dataclass(frozen=True)
class Runs:
    # Each voxel of every run, in order. These three are (voxels,).
    owners: np.ndarray
    voxels: np.ndarray  # flat indices
    sizes: np.ndarray  # deviations
    starts: np.ndarray  # (runs,): each one's first entry in those

    @classmethod
    def of(cls, sizes: np.ndarray, is_far: np.ndarray, may_join: np.ndarray) -> "Runs":
        """Grow a cube's far voxels along the bands, over the (bands − 1,) steps that `may_join`."""
        bands = sizes.shape[2]
        pixels = np.flatnonzero(is_far.any(axis=2))
        own, far = (cube.reshape(-1, bands)[pixels] for cube in (sizes, is_far))
        inside = (np.abs(own) > _FOOT) | far
        goes_on = np.pad(
            inside[:, :-1] & (own[:, 1:] * own[:, :-1] > 0) & may_join, ((0, 0), (1, 0))
        )
        rows, columns = np.nonzero(inside)
        owners = np.cumsum(~goes_on[rows, columns]) - 1
        kept = (np.bincount(owners, far[rows, columns]) > 0)[owners]
        rows, columns = rows[kept], columns[kept]
        _, starts, owners = np.unique(owners[kept], return_index=True, return_inverse=True)
        return cls(owners, pixels[rows] * bands + columns, own[rows, columns], starts)

    def summed(self, terms: np.ndarray) -> np.ndarray:
        return np.bincount(self.owners, terms, len(self.starts))

    @property
    def tops(self) -> np.ndarray:
        """Return each run's largest deviation, with its sign."""
        return np.maximum.reduceat(np.abs(self.sizes), self.starts) * np.sign(
            self.sizes[self.starts]
        )

    @property
    def widths(self) -> np.ndarray:
        return self.summed(self.sizes / self.tops[self.owners] > _BODY)

    def across_pixels(
        self, cube: np.ndarray, units: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each run's spill into the adjacent pixels, its standard error, and a mask.

        `cube` holds the deviations, with NaN in the gaps, and `units` each pixel's scale. The spill
        is the second largest of the four, to either side, so that a ray may cross into one of them.
        Among gaps it is their mean, and the mask tells where it then rests on a single pixel.
        """
        bands = cube.shape[2]
        pixels, own = np.divmod(self.voxels, bands)
        shares, energies = [], []
        for index in adjacent(np.arange(cube[..., 0].size).reshape(cube.shape[:2])):
            there = cube.reshape(-1, bands)[index.ravel()[pixels], own] / units.flat[pixels]
            energies.append(self.summed(self.sizes**2 * np.isfinite(there)))
            with np.errstate(invalid="ignore", divide="ignore"):
                shares.append(self.summed(np.nan_to_num(there * self.sizes)) / energies[-1])
        counts, sizes = np.isfinite(shares).sum(axis=0), np.nan_to_num(shares)
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = 1.2 / np.sqrt(np.sum(energies, axis=0))
            second = (np.sort(np.abs(sizes), axis=0)[-2] - _SECOND_OF_NOISE * errors).clip(0)
            spills = np.where(counts > 2, second, sizes.sum(axis=0) / counts)
        return spills, errors, (counts <= 2) & (np.sum(np.abs(sizes) > LEAST_SHOWN, axis=0) <= 1)

    def stretches(
        self, cube: np.ndarray, chosen: np.ndarray, reach: int, moved: np.ndarray | None = None
    ) -> np.ndarray:
        """Return (runs, 2·reach + 1) spectra round the chosen runs' tops; NaN beyond the ends.

        `moved` gives, for each pixel, another from which to take the spectrum.
        """
        is_top = self.sizes == self.tops[self.owners]
        tops = self.voxels[is_top][np.unique(self.owners[is_top], return_index=True)[1]][chosen]
        pixels, bands = np.divmod(tops[:, None], cube.shape[2])
        pixels = pixels if moved is None else moved.ravel()[pixels]
        bands = bands + np.arange(-reach, reach + 1)
        inside = bands.clip(0, cube.shape[2] - 1)
        return np.where(bands == inside, cube.reshape(-1, cube.shape[2])[pixels, inside], np.nan)

    def mask(self, chosen: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        mask = np.zeros(shape, bool)
        mask.flat[self.voxels[chosen[self.owners]]] = True
        return mask
