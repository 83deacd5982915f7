"""Find stripes that follow neither rows nor columns, as in a map-projected scene.

Each pixel has LANES features: its scores, and its residuals summed over groups of bands. Their
whitened steps from one pixel to the next are summed along the lines of every slope:

    strength(slope) = largest eigenvalue of the mean over lines of sum·sumᵀ / length

That is near one unless something runs along those lines. The best slope's eigenvector turns the
features into one image of the stripes, on which the lines are then placed exactly.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import fft

from ldmm.compute import threads
from ldmm.compute.simd import LANES, as_lanes, kernel, zeros
from ldmm.methods.patchgmm.instrument.patterns.lines import Lines
from ldmm.methods.patchgmm.instrument.patterns.profiles import Evidence

SHORTEST_SEARCH = 16  # pixels: shorter lines show no direction
RESIDUAL_CLIP, STEP_CLIP = 10.0, 5  # standard deviations, so that no spike sets a direction
LEAST_PROMINENCE = 2.0  # over the median slope; streets pass this too, and are refused later
OFF_AXIS_MARGIN = 1.3  # over the axis, whose own stripes lift the slopes beside it
FINEST_DRIFT = 0.1  # pixels over the scene's length, to which the slope is found
PITCH_MARGIN = 1.01  # by which a less usual pitch must be better

_BINS = 64  # to a pixel, when lines are placed
_MOST_POINTS = 100_000


@dataclass(frozen=True)
class Direction:
    axis: int
    slope: float
    slope_error: float
    filter: np.ndarray  # (LANES,): from a step in the features to a step in the stripes

    def points(self, evidence: Evidence, scene_pixels: int) -> np.ndarray:
        """Return some of a window's steps as rows of (across, along, step)."""
        steps = _steps(_features(evidence), self.axis) @ self.filter
        places = np.moveaxis(evidence.places, self.axis, 0)[1:, :, [self.axis, 1 - self.axis]]
        points = np.dstack([places, steps.clip(-STEP_CLIP, STEP_CLIP)])
        points = points[np.isfinite(steps)]
        return points[np.random.default_rng(0).random(len(points)) * scene_pixels < _MOST_POINTS]

    def lines(self, points: np.ndarray, shape: tuple[int, ...]) -> Lines:
        """Return the lines whose steps explain most of these points."""
        lines = Lines(shape, self.axis, self.slope)
        pitches, reach = [1.0, float(np.hypot(1, self.slope))], self.slope_error
        while reach * lines.length > FINEST_DRIFT:
            trials = [replace(lines, slope=lines.slope + reach * k / 8) for k in range(-8, 9)]
            placed = threads.each(partial(_place, points, pitches), trials)
            lines, reach = max(placed, key=lambda pair: pair[0])[1], reach / 4
            # Resampling keeps the detector's pitch along an axis or across the lines, or neither.
            pitches[2:] = [_commonest_spacing(_explained(points, lines.slope)[1])]
        return lines


def search(evidence: Evidence) -> Direction | None:
    """Return the direction that stands out most in this window, unless it is an axis."""
    if min(evidence.scores.shape[:2]) < SHORTEST_SEARCH:
        return None
    features = _features(evidence)
    both = threads.each(partial(_strongest, features), (0, 1))
    prominence, found = max(both, key=lambda pair: pair[0])
    return found if prominence > LEAST_PROMINENCE else None


def _strongest(features: np.ndarray, axis: int) -> tuple[float, Direction | None]:
    """Return the best slope near an axis, after its strength over the usual and over the axis'."""
    steps = _steps(features, axis)
    known = np.isfinite(steps[..., 0])
    if np.count_nonzero(known) < known.shape[1] * LANES:
        return 0, None
    variances, axes = np.linalg.eigh(np.cov(steps[known].T))
    whitening = (axes / np.sqrt(variances.clip(1e-6 * variances[-1] + 1e-30))).astype("f4")
    white, length = zeros(*known.shape), known.shape[1]
    found = steps[known] @ whitening
    # On flat ground a stripe is the whole step. At a kerb or a wall it is little of it.
    white[known] = found / np.sqrt(1 + np.sum(found**2, axis=1, keepdims=True))
    slopes = np.arange(-length, length + 1) / length
    pieces = [slopes[span] for span in threads.spans(len(slopes), 64)]
    scatters = np.concatenate([_scatters(white, piece) for piece in pieces])
    strengths = np.linalg.eigvalsh(scatters)[:, -1]
    best = int(strengths.argmax())
    if strengths[best] <= OFF_AXIS_MARGIN * strengths[length]:
        return 0, None
    vector = whitening @ np.linalg.eigh(scatters[best])[1][:, -1]
    prominence = strengths[best] / (np.median(strengths) + 1e-30)
    return prominence, Direction(axis, float(slopes[best]), 1 / length, vector)


def _features(evidence: Evidence) -> np.ndarray:
    samples, (rows, columns, rank) = evidence.samples, evidence.scores.shape
    features, groups = zeros(rows * columns), LANES - rank
    lanes = rank + np.arange(len(evidence.noise)) * groups // len(evidence.noise)
    given = samples.starts, samples.bands, samples.values, samples.weights, evidence.predictions
    _sum_residuals(*given, evidence.noise, lanes, RESIDUAL_CLIP, features)
    features[:, :rank] = evidence.scores.reshape(-1, rank)
    return features.reshape(rows, columns, LANES)


def _steps(features: np.ndarray, axis: int) -> np.ndarray:
    return np.diff(np.moveaxis(features, axis, 0), axis=0)


def _scatters(steps: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Return Σ sum·sumᵀ over the lines of each slope, (slopes, LANES, LANES)."""
    sums = zeros(len(slopes), sum(steps.shape[:2]) + 1)
    _sum_along(steps, slopes, sums)
    return sums.mT @ sums


def _explained(points: np.ndarray, slope: float) -> tuple[float, np.ndarray]:
    """Return the squares that a line's edge would explain at each offset, after the first offset.

    The step onto a line is seen by the points that lie within one pixel of its near edge.
    """
    across, along, steps = points.T
    offsets = across - slope * along
    origin = np.floor(offsets.min()) - 2
    bins = ((offsets - origin) * _BINS).astype(int)
    sums, counts = (
        np.cumsum(np.bincount(bins + 1, terms, bins.max() + 3 * _BINS)) for terms in (steps, None)
    )
    return origin, (sums[_BINS:] - sums[:-_BINS]) ** 2 / (counts[_BINS:] - counts[:-_BINS] + 1)


def _commonest_spacing(explained: np.ndarray) -> float:
    """Return the period of the edges, between one and two pixels."""
    size = fft.next_fast_len(16 * len(explained))
    frequencies, power = fft.rfftfreq(size, 1 / _BINS), np.abs(fft.rfft(explained, size))
    allowed = (frequencies >= 0.5) & (frequencies <= 1)
    return float(1 / frequencies[allowed][power[allowed].argmax()])


def _place(points: np.ndarray, pitches: list[float], lines: Lines) -> tuple[float, Lines]:
    """Return the best pitch and phase for this slope, after the squares that they explain."""
    (origin, explained), best = _explained(points, lines.slope), (-1.0, lines)
    for pitch in pitches:
        starts = np.arange(int(pitch * _BINS))
        edges = starts[:, None] + np.arange(0, len(explained) - len(starts), pitch * _BINS)
        totals = explained[np.rint(edges).astype(int).clip(max=len(explained) - 1)].sum(axis=1)
        if totals.max() > best[0] * PITCH_MARGIN:
            phase = -(origin + starts[totals.argmax()] / _BINS) % pitch
            best = float(totals.max()), replace(lines, pitch=pitch, phase=float(phase))
    return best


@kernel
def _sum_residuals(
    starts: np.ndarray,
    bands: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    predictions: np.ndarray,
    noise: np.ndarray,
    lanes: np.ndarray,
    clip: float,
    features: np.ndarray,
) -> None:
    for pixel in range(len(features)):
        for k in range(np.uint64(starts[pixel]), np.uint64(starts[pixel + 1])):
            if weights[k]:
                residual = (values[k] - predictions[k]) / noise[bands[k]]
                features[pixel, lanes[bands[k]]] += min(max(residual, -clip), clip)


@kernel
def _sum_along(steps_: np.ndarray, slopes: np.ndarray, sums_: np.ndarray) -> None:
    steps, sums = as_lanes(steps_), as_lanes(sums_)
    shifts = np.empty(steps.shape[1], np.uint64)
    for k in range(len(slopes)):
        for along in range(len(shifts)):
            shifts[along] = 0.5 + max(0.0, slopes[k] * len(shifts)) - slopes[k] * along
        for across in range(np.uint64(len(steps))):
            for along in range(len(shifts)):
                sums[k, across + shifts[along]] += steps[across, along]
