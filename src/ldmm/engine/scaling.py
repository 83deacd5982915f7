"""The way from stored values to the [0, 1] cube that a method sees, and back."""

from dataclasses import dataclass

import numpy as np

from ldmm.engine.survey import Survey

_CONSTANT_AFTER = 10  # equal samples


@dataclass(frozen=True)
class Scaling:
    offset: float
    scale: float
    solved: np.ndarray  # bands that the method restores
    constants: np.ndarray  # each constant band's value, else NaN
    interpolated: np.ndarray  # empty bands to be filled from their neighbours
    positions: np.ndarray  # of the bands along the spectrum

    @classmethod
    def of(cls, survey: Survey, wavelengths: np.ndarray | None, fill_bands: bool) -> "Scaling":
        seen, flat = survey.counts > 0, survey.lows == survey.highs
        constant = flat & ((survey.counts >= _CONSTANT_AFTER) | flat[seen].all())
        solved = np.flatnonzero(seen & ~constant)
        low, high = (
            (survey.lows[solved].min(), survey.highs[solved].max()) if len(solved) else (0, 1)
        )
        usable = wavelengths is not None and np.isfinite(wavelengths).all()
        return cls(
            float(low),
            float(high - low),
            solved,
            np.where(constant, survey.lows, np.nan),
            np.flatnonzero(~seen & fill_bands),
            np.asarray(wavelengths if usable else np.arange(len(seen)), float),
        )

    @property
    def restored_bands(self) -> np.ndarray:
        restored = ~np.isnan(self.constants)
        restored[self.solved] = restored[self.interpolated] = True
        return restored

    def select(self, cube: np.ndarray) -> np.ndarray:
        return cube if len(self.solved) == cube.shape[2] else cube.take(self.solved, axis=2)

    def normalise(self, data: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        observed = np.ascontiguousarray(self.select(observed))
        values = np.zeros(observed.shape, np.float32)
        for row, (stored, known) in enumerate(zip(self.select(data), observed, strict=True)):
            values[row] = (
                np.where(known, stored, np.float64(self.offset)) - self.offset
            ) / self.scale
        return values, observed

    def in_units(self, values: np.ndarray, dtype: np.dtype, *, spread: bool = False) -> np.ndarray:
        """Return all the bands, NaN where not restored. A `spread` takes no offset."""
        whole = np.empty((*values.shape[:2], len(self.constants)), dtype)
        bands = self.solved if len(self.solved) < whole.shape[2] else slice(None)
        largest = np.finfo(dtype).max
        for row, scaled in zip(whole, values, strict=True):
            row[:] = self.constants * (not spread)
            exact = scaled.astype(float) * self.scale + self.offset * (not spread)
            row[:, bands] = exact.clip(-largest, largest)
        return whole

    def interpolate_bands(self, cube: np.ndarray, std: np.ndarray | None) -> None:
        """Fill the empty bands along straight lines between the nearest restored ones."""
        known = np.setdiff1d(np.flatnonzero(self.restored_bands), self.interpolated)
        known = known[np.argsort(self.positions[known], kind="stable")]
        for band in self.interpolated:
            place = np.interp(self.positions[band], self.positions[known], np.arange(len(known)))
            below, above, share = known[int(place)], known[int(np.ceil(place))], place % 1
            cube[..., band] = (1 - share) * cube[..., below] + share * cube[..., above]
            if std is not None:
                std[..., band] = np.nan  # nothing was seen that could bound the error
