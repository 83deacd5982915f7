"""A Gaussian mean of the samples nearby, which is also the other baselines' first guess."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ldmm.methods import options as declared
from ldmm.methods.base import Estimate, Run

Widths = tuple[float, float, float]  # along the rows, the columns and the bands
WIDTHS: tuple[Widths, ...] = (
    (0.5, 0.5, 0.5),
    (0.8, 0.8, 0),
    (0.5, 0.5, 2),
    (1, 1, 0.8),
    (2, 2, 1),
)
_PRIOR = 1e-4  # the weight of a band's mean, which decides where no sample is near


@dataclass
class Options(declared.Options):
    width: float | None = None  # in pixels, within each band; by default the best of WIDTHS

    def __post_init__(self) -> None:
        if self.width is not None:
            self.width = declared.number_above("width", self.width, 0)


def solve(values: np.ndarray, observed: np.ndarray, run: Run, options: Options) -> Estimate:
    if options.width:
        return Estimate(blurred(values, observed, (options.width, options.width, 0)))
    best = min(WIDTHS, key=lambda widths: _leave_one_out_error(values, observed, widths))
    return Estimate(blurred(values, observed, best))


def band_means(values: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """A band that has no sample gets the mean of all."""
    sums, counts = values.sum(axis=(0, 1), where=observed), observed.sum(axis=(0, 1))
    means = np.where(counts, sums / np.maximum(counts, 1), sums.sum() / counts.sum())
    return means.astype(np.float32)


def blurred(values: np.ndarray, observed: np.ndarray, widths: Widths) -> np.ndarray:
    """Each band's own mean is set aside, so that a bright band does not leak into a dark one."""
    means = band_means(values, observed)
    sums, weights = _sums(values - means, observed, widths)
    return means + sums / weights


def filled(values: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Return the samples, with a wide blur between them."""
    if observed.all():
        return values
    return np.where(observed, values, blurred(values, observed, WIDTHS[-1]))


def _sums(
    values: np.ndarray, observed: np.ndarray, widths: Widths
) -> tuple[np.ndarray, np.ndarray]:
    sums, weights = (
        ndimage.gaussian_filter(cube.astype(np.float32), widths, mode="constant")
        for cube in (values * observed, observed)
    )
    return sums, weights + _PRIOR


def _leave_one_out_error(values: np.ndarray, observed: np.ndarray, widths: Widths) -> float:
    values = values - band_means(values, observed)
    own = ndimage.gaussian_filter(np.ones((1, 1, 1)), widths, mode="constant").item()
    sums, weights = (cube[observed] for cube in _sums(values, observed, widths))
    samples = values[observed]
    return float(np.mean(np.square((sums - own * samples) / (weights - own) - samples)))
