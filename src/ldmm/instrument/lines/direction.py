"""Find the directions along which something runs, and the spectra that show it best.

The steps from one pixel to the next are whitened, and summed along the lines of every slope:

    coherence(slope) = eigenvalues of Σ sum·sumᵀ / length, over the lines

Each is the share of the steps, along one spectrum, that is alike all along the lines.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ldmm.compute import threads
from ldmm.compute.basis import Basis
from ldmm.compute.simd import LANES, as_lanes, kernel, zeros
from ldmm.instrument.lines.background import Background

SHORTEST_LINE = 16  # pixels: shorter ones show no direction
_LEAST_PROMINENCE = 1.6  # over the median slope; streets pass this too, and are refused later
_BINS = 4  # to a pixel, when the slope is refined
_FINEST_DRIFT, _SAME_DRIFT = 0.03, 0.3  # pixels over a line's length
_LONE_BANDS, _SOME_PIXELS = 4, 6000
_TRIED = 2  # slopes near each axis


@dataclass(frozen=True)
class Direction:
    axis: int  # 0 for lines near the rows, 1 for those near the columns
    slope: float

    def offsets(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return each pixel's place across the lines, in pixels along the axis."""
        places = np.indices(shape[:2])
        return places[self.axis] - self.slope * places[1 - self.axis]

    def lines(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return each pixel's nearest line, counted from zero."""
        lines = np.floor(self.offsets(shape) + 0.5).astype(int)
        return lines - lines.min()

    @property
    def course(self) -> str:
        """Say how the lines run. Angles are anticlockwise from the rows, with row 0 on top."""
        if not self.slope:
            return ("in rows", "in columns")[self.axis]
        angle = np.degrees(np.arctan(self.slope))
        return f"at {(90 + angle if self.axis else -angle) % 180:.1f}°"

    def refined(self, image: np.ndarray, known_ones: "list[Direction]") -> "Direction":
        """Return the direction near this one whose lines explain most of the image's steps."""
        steps, length = np.diff(image, axis=self.axis), image.shape[1 - self.axis]
        known = np.isfinite(steps)
        values = steps[known].clip(*np.quantile(steps[known], [0.002, 0.998]))

        def explained(slope: float) -> float:
            offsets = Direction(self.axis, slope).offsets(steps.shape)[known]
            bins = ((offsets - offsets.min()) * _BINS + 0.5).astype(int)
            counts, sums = np.bincount(bins), np.bincount(bins, values)
            # Each bin explains some variance by chance.
            return float(np.sum(sums**2 / counts.clip(1)) - np.count_nonzero(counts) * values.var())

        slope, reach = self.slope, 1.5 / length
        while reach * length > 4 * _FINEST_DRIFT:
            slope, reach = max(slope + reach * np.linspace(-1, 1, 9), key=explained), reach / 4
        if abs(slope) * length < 1:  # a detector's own lines are far likelier
            return Direction(self.axis, 0.0)
        for other in known_ones:
            if other.axis == self.axis and abs(other.slope - slope) * length < _SAME_DRIFT:
                return other
        return Direction(self.axis, float(slope))


def candidates(cube: np.ndarray) -> list[tuple[Direction, np.ndarray]]:
    """Return the directions that stand out, the strongest first, each with (bands, n) filters."""
    if min(cube.shape[:2]) < SHORTEST_LINE:
        return []
    found = [
        entry for part in threads.each(lambda axis: _near(cube, axis), (0, 1)) for entry in part
    ]
    return [entry[1:] for entry in sorted(found, key=lambda entry: -entry[0])]


def _near(cube: np.ndarray, axis: int) -> list[tuple[float, Direction, np.ndarray]]:
    steps = np.diff(np.moveaxis(cube, axis, 0), axis=0)
    steps /= np.float32(np.sqrt(2))
    known, length = np.isfinite(steps[..., 0]), steps.shape[1]
    if np.count_nonzero(known) < length * LANES:
        return []
    basis = Background.of(steps).basis
    whitening = (basis.axes / np.sqrt(1 + basis.strengths))[:, : 2 * LANES].astype(np.float32)
    whitening = np.c_[whitening, _lone_bands(steps, basis)]
    scores = np.nan_to_num(steps @ whitening)
    # On flat ground a stripe is the whole step. At a kerb or a wall it is little of it.
    scores /= np.sqrt(1 + np.mean(scores**2, axis=2, keepdims=True))
    slopes, strengths = np.arange(-length, length + 1) / length, []
    for span in threads.spans(scores.shape[2], LANES):
        white = zeros(*known.shape)
        white[..., : span.stop - span.start] = scores[..., span]
        parts = [_scatters(white, slopes[some]) for some in threads.spans(len(slopes), 64)]
        strengths.append(np.linalg.eigvalsh(np.concatenate(parts))[:, -1])
    strength = np.max(strengths, axis=0)
    least = _LEAST_PROMINENCE * np.median(strength)
    peaks = scipy.signal.find_peaks(np.pad(strength, 1), least, distance=6)[0] - 1

    found = []
    for peak in peaks[np.argsort(-strength[peaks])[:_TRIED]]:
        lines = Direction(0, slopes[peak]).lines(known.shape).ravel()
        sums = np.array([np.bincount(lines, image.ravel()) for image in np.moveaxis(scores, 2, 0)])
        sizes, vectors = np.linalg.eigh(sums @ sums.T)
        filters = whitening @ vectors[:, sizes >= min(least, sizes[-1])][:, ::-1]
        found.append((strength[peak], Direction(axis, float(slopes[peak])), filters.astype("f4")))
    return found


def _lone_bands(steps: np.ndarray, basis: Basis) -> np.ndarray:
    """Return the filters of the bands whose own steps go on along the lines, (bands, n).

    Stripes in a single band count as its noise, so no principal component shows them.
    """
    some = np.nan_to_num(steps[: _SOME_PIXELS // steps.shape[1] + 2])
    own = (some - some @ basis.axes @ basis.axes.T).clip(-4, 4)
    powers = np.mean(own**2, axis=(0, 1)) + 1e-12
    # A step of white noise is unrelated to the next along the line, and to those beside that.
    pairs = (own[:, 1:], own[:, :-1]), (own[1:, 1:], own[:-1, :-1]), (own[1:, :-1], own[:-1, 1:])
    likeness = np.max([np.einsum("rcb,rcb->b", *pair) for pair in pairs], 0) / (
        powers * own[..., 0].size
    )
    bands = np.argsort(-likeness, kind="stable")[:_LONE_BANDS]
    bands = bands[likeness[bands] - np.median(likeness) > 5 / np.sqrt(own[..., 0].size)]
    filters = np.eye(len(powers), dtype="f4")[:, bands] - basis.axes @ basis.axes[bands].T
    return (filters / np.sqrt(powers[bands])).astype(np.float32)


def _scatters(steps: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Return Σ sum·sumᵀ over the lines of each slope, (slopes, LANES, LANES)."""
    sums = zeros(len(slopes), sum(steps.shape[:2]) + 1)
    _sum_along(steps, slopes, np.empty(steps.shape[1], np.uint64), sums)
    return sums.mT @ sums


@kernel
def _sum_along(
    steps_: np.ndarray, slopes: np.ndarray, shifts: np.ndarray, sums_: np.ndarray
) -> None:
    steps, sums = as_lanes(steps_), as_lanes(sums_)
    for k in range(len(slopes)):
        for along in range(len(shifts)):
            shifts[along] = 0.5 + max(0.0, slopes[k] * len(shifts)) - slopes[k] * along
        for across in range(np.uint64(len(steps))):
            for along in range(len(shifts)):
                sums[k, across + shifts[along]] += steps[across, along]
