"""Stripes that come and go: an offset on a stretch of one row or column, in a run of bands.

    score = (Σ over the box of Q·x)² / (length·1ᵀ·Q·1)        Q: the spectra's inverse covariance

Short stretches are scored for runs of many widths, and the best are grown into boxes. A box must be
sharp across its line, and explain most of what is odd there. Its samples are then outliers.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ldmm.instrument.faults import Fault
from ldmm.instrument.lines.background import Background
from ldmm.instrument.lines.geometry import MANY_LINES
from ldmm.instrument.observation import Observation
from ldmm.instrument.sharpness import MOST_SPILL, SPECTROMETER_BANDS
from ldmm.instrument.term import Evidence

_STRETCH, _SHORTEST = 8, 6  # pixels
_LEAST_SCORE = 40  # chance gives about 30 somewhere in a window
_SEEDS_PER_LINE = 2  # at most, which bounds the time
_WHOLE = 0.85  # of a line: a longer stripe is no sign that they come and go
_STEADY = 0.6  # of its offset, at least, in its median pixel
_MARGIN = 3.0  # by which the score must exceed what is left of the line beyond its noise
_MOSTLY_SEEN = 0.6  # of the voxels: with fewer, or with sparse counts, sums have heavy tails
_WIDEST = 0.6  # of the bands: a wider run is a change of brightness, as the scene has too


@dataclass(frozen=True)
class PartialStripes:
    boxes: tuple["Boxes", ...] = ()  # for each axis that has several

    def refit(self, evidence: Evidence) -> "PartialStripes":
        sample, search = evidence.sample, evidence.sample.search
        has_spectra = search.bands_per_date(sample.values.shape[2]) >= SPECTROMETER_BANDS
        is_normal = sample.window.observed.mean() > _MOSTLY_SEEN and not sample.noise.are_counts
        is_assumed = "stripes" in search.assumed
        if evidence.round > 1 or not (is_normal and (has_spectra or is_assumed)):
            return self
        cube, noise = next(evidence.fullest_tiles(1)).standardised()
        if np.count_nonzero(np.isfinite(cube[..., 0])) < (2 * _STRETCH) ** 2:
            return self
        found, background = [], Background.of(cube)
        for axis in (0, 1):
            marked = np.max(Boxes(axis, noise, background).marks(cube, _WHOLE), axis=2)
            if np.count_nonzero(marked.any(axis=1 - axis)) >= (1 if is_assumed else MANY_LINES):
                # Without them in it, the covariance hides less of the weaker ones.
                found.append(Boxes(axis, noise, Background.of(cube, ~marked)))
        return PartialStripes(tuple(found))

    def apply(self, observation: Observation) -> Observation:
        if not self.boxes:
            return observation
        cube, noise = observation.standardised()
        marks = [own.marks(cube * (noise / own.noise)) for own in self.boxes]
        return observation.dropping(np.any(marks, axis=0), Fault.STRIPE)


@dataclass(frozen=True)
class Boxes:
    axis: int  # 0 for rows, 1 for columns
    noise: np.ndarray  # (bands,): standard deviations
    background: Background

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
                    if longest < 1 and self._goes_on(centred[:, line], along, run, offset):
                        continue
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
            before = run
            along = _best_span(
                spectra @ self._filter(run), along, (_SHORTEST, np.inf), lambda a, b: b - a
            )
            terms = self.background.solve(spectra[along].sum(axis=0))
            run = _best_span(terms, run, (1, widest), self.background.run_variances)
            if run == before:
                break
        return along, run

    def _goes_on(self, spectra: np.ndarray, along: slice, run: slice, offset: float) -> bool:
        """Tell whether the rest of a line shows some of a box's offset, as under a cell's gain."""
        rest = np.delete(spectra @ self._filter(run), along)
        return bool(abs(np.median(rest) / offset) > MOST_SPILL)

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
        are_witnesses[own] = False
        spill = offsets[are_witnesses].sum() / ((offset or 1) * max(are_witnesses.sum(), 1))
        shares = np.sort(spectra @ matched / (offset or 1))
        return offset * bool(
            score * shares[:-2].mean() ** 2 > _LEAST_SCORE  # without its two strongest pixels
            and score > _MARGIN * (left[own] - len(matched))
            and np.median(shares) > _STEADY
            and spill < MOST_SPILL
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
    places = np.arange(len(sums))
    for number, moved in enumerate((0, 1, 0, 1)):
        fixed = ends[1 - moved]
        distances = np.abs(places - fixed)
        options = places[(lengths[0] <= distances) & (distances <= lengths[1])]
        variances = variance(np.minimum(options, fixed), np.maximum(options, fixed))
        best = options[np.argmax((sums[options] - sums[fixed]) ** 2 / variances)]
        if number and best == ends[moved]:
            break
        ends = sorted([best, fixed])
    return slice(*ends)
