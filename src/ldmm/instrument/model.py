"""The instrument's terms, and the one loop that fits them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ldmm.compute.windows import Training, Window
from ldmm.instrument.events.impulses import seeing_through_impulses
from ldmm.instrument.events.spikes import Spikes
from ldmm.instrument.faults import Search
from ldmm.instrument.lines.partial import PartialStripes
from ldmm.instrument.lines.slanted import Slanted
from ldmm.instrument.lines.slips import Slips
from ldmm.instrument.lines.stripes import Stripes
from ldmm.instrument.noise.law import NoiseLaw
from ldmm.instrument.noise.terms import ShotNoise, Unevenness
from ldmm.instrument.observation import Observation
from ldmm.instrument.predictor import Predictor
from ldmm.instrument.stored.censoring import Censoring
from ldmm.instrument.stored.values import StoredValues
from ldmm.instrument.term import Evidence, Term, applied

# In the order in which they act, with the kinds of fault that each is for. `StoredValues` comes
# before them and `Unevenness` after, and each is fitted once: no other term changes what the first
# finds, and the second changes nothing for the others.
TERMS: dict[Callable[[], Term], set[str]] = {
    PartialStripes: {"stripes"},  # or one on most of a line would be taken off all of it
    Stripes: {"stripes"},
    Slanted: {"stripes"},
    Censoring: {"saturation", "dropouts"},
    ShotNoise: {"noise", "spikes"},  # a sample is far off only by the right law
    Slips: {"stripes"},
    Spikes: {"spikes"},
}
_ENOUGH_SAMPLES = 2_000_000  # of a large scene
_MOST_ROUNDS = 8
_BIAS_WEIGHT = (
    1000  # a change in a band's mean counts for more, since no denoising averages it away
)
_SETTLED, _SHRINKING = 0.2, 0.9  # of a band's noise variance, and of the last round's change


@dataclass(frozen=True)
class Instrument:
    search: Search
    predictor: Predictor
    terms: tuple[Term, ...]
    noise: NoiseLaw
    striped_bands: dict[str, np.ndarray]  # by the course of the lines, as "in rows"
    undecided_lines: tuple[str, ...]

    @classmethod
    def learn(
        cls, training: Training, search: Search, window: Window | None = None
    ) -> tuple["Instrument", Window]:
        """Return the instrument, and the sample that it was learnt from, as it corrects that.

        That is the first shard, which the caller may have at hand as `window`, or some of its rows.

        Each round fits the predictor to the samples as corrected so far, and then each term in turn
        to what the earlier ones leave. The loop ends when a round has changed nothing that matters.
        """
        window = window or training.shards[0]()
        if not training.is_whole:
            window = window.part(window.some_rows(_ENOUGH_SAMPLES))
        start = Observation.of(window, search, None)
        stored = StoredValues().refit(Evidence(start, (), training, 0))
        found = start = stored.apply(start)
        terms = [make() for make, kinds in TERMS.items() if kinds.intersection(search.kinds)]
        changes: list[float] = []
        for number in range(_MOST_ROUNDS):
            guess, lines = (found.predicted(), []) if number else (None, window.pieces)
            predictor = Predictor.fit(found.samples, guess, found.noise.quanta, lines)
            if "spikes" in search.kinds and not found.noise.are_counts:
                predictor = seeing_through_impulses(predictor, found.samples)
            before, found, guess = replace(found), replace(start, predictor=predictor), None
            for place, term in enumerate(terms):
                terms[place] = term.refit(
                    Evidence(found, (stored, *terms[:place]), training, number)
                )
                found = terms[place].apply(found)
            # A verdict in the balance could go to and fro, and then the changes do not shrink.
            changes.append(_change(before, found))
            if changes[-1] < _SETTLED or (number > 1 and changes[-1] > _SHRINKING * changes[-2]):
                break
        last = Unevenness().refit(Evidence(found, (stored, *terms), training, number))
        found, courses = last.apply(found), dict(found.striped_bands)
        striped = {
            course: np.flatnonzero(
                np.any([own for key, own in found.striped_bands if key == course], 0)
            )
            for course in courses
        }
        notes = found.noise, striped, tuple(dict.fromkeys(found.undecided_lines))
        return cls(search, predictor, (stored, *terms, last), *notes), found.corrected

    def examine(self, window: Window) -> Observation:
        return replace(applied(self.terms, Observation.of(window, self.search, self.predictor)))


def _change(before: Observation, after: Observation) -> float:
    """Return by how much a round has changed what the next predictor would be fitted to.

    That is the mean square of the changes in the worst band, in units of its noise variance.
    """
    was, now = before.samples.in_fit, after.samples.in_fit
    squares, both = np.zeros(was.shape[2]), was & now
    if was is now and before.values is after.values and before.weights is after.weights:
        return 0
    if before.values is not after.values:
        steps = np.where(both, after.values - before.values, 0)
        squares += np.einsum("rcb,rcb->b", steps, steps) / after.stds**2
    if before.weights is not after.weights:
        first, second = (
            np.ones(1) if own.weights is None else own.weights for own in (before, after)
        )
        squares += np.sum(np.square(np.log(second / first)), axis=(0, 1), where=both)
    if len(where := np.flatnonzero(was != now)):
        sizes = np.square(after.prediction.deviations.ravel()[where].clip(-4, 4))
        squares += np.bincount(where % len(squares), np.maximum(sizes, 1), len(squares))
    old, new = (
        own.values.clip(-1, 2).sum(axis=(0, 1), where=mask, dtype=float)
        / mask.sum(axis=(0, 1)).clip(1)
        for own, mask in ((before, was), (after, now))
    )
    counts, shifts = now.sum(axis=(0, 1)).clip(100), ((new - old) / after.stds) ** 2
    return float(np.max(squares / counts) + _BIAS_WEIGHT * shifts.mean())
