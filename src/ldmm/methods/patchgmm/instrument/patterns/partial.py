"""Stripes that come and go: an offset on a stretch of one row or column, in a run of bands.

    score = (Σ over the box of Q·x)² / (length·1ᵀ·Q·1)        Q: the spectra's inverse covariance

Short stretches are scored for runs of many widths, and the best are grown into boxes. A box must be
one line thin and pass the test of `support`. Its samples are then outliers.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ldmm.methods.patchgmm.instrument.patterns.support import FEWEST_LINES, Background, is_supported

_STRETCH, _SHORTEST = 8, 6  # pixels
_LEAST_SCORE = 40  # chance gives about 30 somewhere in a window
_SEEDS_PER_LINE = 2  # at most, which bounds the time
_WHOLE = 0.85  # of a line: a longer stripe is no sign that they come and go
_THIN, _STEADY = 0.35, 0.6  # of its offset: at most beside it, and at least in its median pixel
_WIDEST = 0.6  # of the bands: a wider run is a change of brightness, as the scene has too


@dataclass(frozen=True)
class Partial:
    axis: int  # 0 for rows, 1 for columns
    noise: np.ndarray  # (bands,): standard deviations
    background: Background

    @classmethod
    def discover(cls, cube: np.ndarray, noise: np.ndarray) -> "list[Partial]":
        """Return an entry for each axis that has several. The cube is in units of its `noise`."""
        found, background = [], Background.of(cube)
        for axis in (0, 1):
            marked = np.max(cls(axis, noise, background).marks(cube, _WHOLE), axis=2)
            if np.count_nonzero(marked.any(axis=1 - axis)) >= FEWEST_LINES:
                # Without them in it, the covariance hides less of the weaker ones.
                found.append(cls(axis, noise, Background.of(cube, ~marked)))
        return found

    def marks(self, cube: np.ndarray, longest: float = 1) -> np.ndarray:
        """Return a mask of the stripes in a cube in units of the noise. Empty pixels are NaN."""
        marks, centred = np.zeros(cube.shape, bool), cube - self.background.mean
        centred[np.isnan(centred[..., 0])] = 0
        centred = np.moveaxis(centred, self.axis, 1)
        if len(centred) >= _STRETCH and centred.shape[1] > 2:
            for along, line, run in self._seeds(centred):
                along, run = self._grown(centred[:, line], along, run)
                is_short = along.stop - along.start <= longest * len(centred)
                if is_short and (offset := self._offset(centred, along, line, run)):
                    np.moveaxis(marks, self.axis, 1)[along, line, run] = True
                    centred[along, line, run] -= offset
        return marks

    def _seeds(self, centred: np.ndarray) -> list[tuple[slice, int, slice]]:
        count, (lines, bands) = len(centred) // _STRETCH, centred.shape[1:]
        stretches = centred[: count * _STRETCH].reshape(count, _STRETCH, lines, bands).sum(axis=1)
        sums = _cumulative(self.background.solve(stretches.reshape(-1, bands)))
        scores, runs = np.zeros(len(sums)), np.zeros((len(sums), 2), int)
        for width in np.unique(np.geomspace(1, max(_WIDEST * bands, 1), 12).astype(int)):
            firsts = np.arange(bands + 1 - width)
            squares = (sums[:, width:] - sums[:, :-width]) ** 2
            squares /= _STRETCH * self.background.run_variances(firsts, firsts + width)
            is_better = squares.max(axis=1) > scores
            scores[is_better] = squares[is_better].max(axis=1)
            runs[is_better] = squares[is_better].argmax(axis=1)[:, None] + (0, width)
        # What the lines beside it show as well is no stripe.
        beside = np.pad(scores.reshape(count, lines), ((0, 0), (1, 1)))
        scores *= scores > 2 * np.minimum(beside[:, 2:], beside[:, :-2]).ravel()
        most = min(np.count_nonzero(scores > _LEAST_SCORE / 2), _SEEDS_PER_LINE * lines)
        best = np.argsort(-scores, kind="stable")[:most]
        tops = best // lines * _STRETCH
        return [
            (slice(top, top + _STRETCH), k % lines, slice(*runs[k]))
            for k, top in zip(best, tops, strict=True)
        ]

    def _grown(self, spectra: np.ndarray, along: slice, run: slice) -> tuple[slice, slice]:
        """Move the ends of a box on one line to where its score is highest."""
        widest = max(_WIDEST * spectra.shape[1], 1)
        for _ in range(2):
            along = _best_span(
                spectra @ self._filter(run), along, (_SHORTEST, np.inf), lambda a, b: b - a
            )
            terms = self.background.solve(spectra[along].sum(axis=0))
            run = _best_span(terms, run, (1, widest), self.background.run_variances)
        return along, run

    def _filter(self, run: slice) -> np.ndarray:
        """Return the matched filter that gives a spectrum's offset in this run."""
        ones = np.zeros(len(self.noise), np.float32)
        ones[run] = 1
        matched = self.background.solve(ones)
        return matched / (matched @ ones)

    def _offset(self, centred: np.ndarray, along: slice, line: int, run: slice) -> float:
        """Return the box's offset, or zero if it is no stripe."""
        matched, spectra = self._filter(run), centred[along, line]
        # Of the line, and of those beside it.
        means, own = centred[along, max(line - 1, 0) : line + 2].mean(axis=0), min(line, 1)
        offsets, length = means @ matched, len(spectra)
        scores = length * offsets**2 * self.background.run_variances(run.start, run.stop)
        left = length * np.vecdot(means, self.background.solve(means)) - scores
        # A line that shows more of something else, such as a stripe of its own, is no witness.
        are_witnesses = left - left[own] <= np.maximum(scores, _LEAST_SCORE)
        offset, score = offsets[own], scores[own]
        shares = np.sort(spectra @ matched / (offset or 1))
        return offset * bool(
            score * shares[:-2].mean() ** 2 > _LEAST_SCORE  # without its two strongest pixels
            and is_supported(score, left[own], len(matched))
            and np.median(shares) > _STEADY
            and np.count_nonzero(offsets[are_witnesses] / offset > _THIN) == 1
        )


def _cumulative(terms: np.ndarray) -> np.ndarray:
    sums = np.zeros((*terms.shape[:-1], terms.shape[-1] + 1), terms.dtype)
    np.cumsum(terms, axis=-1, out=sums[..., 1:])
    return sums


def _best_span(
    terms: np.ndarray,
    span: slice,
    lengths: tuple[float, float],
    variance: Callable[..., np.ndarray],
) -> slice:
    """Move each end of a span in turn, to where the sum within is largest for its variance.

    It may pass the other end: a dip on one side of an edge looks like a rise on the other.
    """
    sums, ends = _cumulative(terms), [span.start, span.stop]
    for moved in (0, 1, 0, 1):
        options = np.full((2, len(sums)), ends[1 - moved])
        options[moved] = np.arange(len(sums))
        options.sort(axis=0)
        firsts, stops = options[
            :, (lengths[0] <= options[1] - options[0]) & (options[1] - options[0] <= lengths[1])
        ]
        best = np.argmax((sums[stops] - sums[firsts]) ** 2 / variance(firsts, stops))
        ends = [firsts[best], stops[best]]
    return slice(*ends)
