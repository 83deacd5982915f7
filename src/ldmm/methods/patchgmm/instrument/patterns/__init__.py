"""Gains and offsets that many samples share.

Those of a detector's lines are fitted to the whole scene: see `family`. The `coherent` and
`partial` ones are learnt once, and each window fits them for itself. `support` has their test.
"""

from dataclasses import dataclass, replace

import numpy as np

from ldmm.methods.base import Fault
from ldmm.methods.patchgmm.instrument.corrected import Corrected, unbiased
from ldmm.methods.patchgmm.instrument.patterns.coherent import Coherent, discover
from ldmm.methods.patchgmm.instrument.patterns.direction import SHORTEST_LINE
from ldmm.methods.patchgmm.instrument.patterns.family import Family
from ldmm.methods.patchgmm.instrument.patterns.lines import Lines
from ldmm.methods.patchgmm.instrument.patterns.partial import Partial
from ldmm.methods.patchgmm.instrument.patterns.support import FELT
from ldmm.methods.patchgmm.instrument.predictor import Predictor


@dataclass(frozen=True)
class Patterns:
    families: tuple[Family, ...]
    coherent: tuple[Coherent, ...] = ()
    partial: tuple[Partial, ...] = ()
    undecided: tuple[str, ...] = ()  # the courses of lines that may be stripes, and stay

    @property
    def is_local(self) -> bool:
        return bool(self.coherent or self.partial)

    @property
    def is_plain(self) -> bool:
        return not (self.is_local or any(family.has_stripes for family in self.families))

    @property
    def variance(self) -> np.ndarray | float:
        """Return each band's variance of what is left of the patterns."""
        return sum(f.narrow.variance for f in self.families) + sum(
            c.variance for c in self.coherent
        )

    @property
    def striped_bands(self) -> dict[str, np.ndarray]:
        found = [
            (f.lines.course, np.any(f.cells.flags == Fault.STRIPE, axis=0))
            for f in self.families
            if f.has_stripes
        ]
        found += [(pattern.direction.course, pattern.bands) for pattern in self.coherent]
        return {
            course: np.flatnonzero(np.any([own for other, own in found if other == course], axis=0))
            for course, bands in found
            if bands.any()
        }

    def of_cells(self) -> "Patterns":
        return Patterns(self.families)

    def slanted(self) -> "Patterns":
        """Return the patterns less the coherent ones that follow the rows or the columns."""
        return replace(self, coherent=tuple(own for own in self.coherent if own.direction.slope))

    def discovered(
        self,
        cube: np.ndarray,
        predictions: np.ndarray,
        noise: np.ndarray,
        rates: np.ndarray,
        places: np.ndarray,
        is_normal: bool,
    ) -> "Patterns":
        """Add the local patterns of an `unbiased` cube, which is overwritten.

        Slanted lines that are left may be gains, and each direction gets a family to try.
        Short stripes are sought only where the noise `is_normal`, and its tails known.
        """
        if np.count_nonzero(np.isfinite(cube[..., 0])) < SHORTEST_LINE**2:
            return self
        noise = (noise / np.sqrt(rates)).astype(np.float32)
        cube /= noise
        partial = Partial.discover(cube, noise) if is_normal else []
        for own in partial:
            np.divide(predictions, noise, out=cube, where=own.marks(cube))
        (coherent, left), families = discover(cube, noise), self.families
        if not any(family.lines.slope for family in families):
            families += tuple(
                Family.sound(
                    Lines.placed(families[0].lines.shape, own.direction, own.image, places)
                )
                for own in left
                if own.direction.slope
            )
        undecided = dict.fromkeys(own.direction.course for own in left if own.is_undecided)
        return Patterns(families, tuple(coherent), tuple(partial), tuple(undecided))

    def refitted(self, families: list[Family]) -> "Patterns":
        """Slanted families without stripes are dropped. The others are no longer undecided."""
        kept = tuple(own for own in families if own.has_stripes or not own.lines.slope)
        decided = {own.lines.course for own in kept if own.lines.slope}
        undecided = tuple(course for course in self.undecided if course not in decided)
        return replace(self, families=kept, undecided=undecided)

    def correct(self, found: Corrected) -> None:
        for family in self.families:
            if not family.is_sound:
                numbers = family.lines.numbers(found.window.places)
                family.correct(numbers, found.samples, found.flags, found.in_fit)

    def correct_by_signal(self, found: Corrected, predictor: Predictor, scores: np.ndarray) -> None:
        if not self.is_local:
            return
        predictions = predictor.subspace.spectra(scores).reshape(found.window.values.shape)
        (residuals, seen), observed = found.residuals(predictions), found.window.observed
        least = FELT * np.sqrt(predictor.subspace.noise_variance, dtype=np.float32)
        for coherent in self.coherent:
            pattern = coherent.pattern(predictions, residuals, seen, found.grid.pieces)
            found.samples.values[:] -= pattern[observed]
            np.subtract(residuals, pattern, out=residuals, where=seen)
            found.flag(np.abs(pattern, out=pattern) > least, Fault.STRIPE)
            del pattern
        for partial in self.partial:
            marks = partial.marks(unbiased(predictions, residuals, seen)[0] / partial.noise)
            found.flag(marks, Fault.STRIPE)
            found.samples.weights[marks[observed]] = 0
