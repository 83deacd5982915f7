"""The term for patterns at any angle: the stripes of a map-projected scene, and ripple."""

from dataclasses import dataclass, replace

import numpy as np

from ldmm.instrument import sharpness
from ldmm.instrument.faults import Fault
from ldmm.instrument.lines.coherent import Coherent, discover
from ldmm.instrument.lines.direction import SHORTEST_LINE
from ldmm.instrument.lines.geometry import FELT, Lines
from ldmm.instrument.lines.stripes import Family, Stripes
from ldmm.instrument.observation import Observation
from ldmm.instrument.term import Evidence

_SEARCHING_ROUNDS = 2  # the second sees what other faults had hidden from the first
_MOST_TILES = 4


@dataclass(frozen=True)
class Slanted:
    """Each window fits the offsets, whose spectra are learnt once. Gains are the whole scene's."""

    offsets: tuple[Coherent, ...] = ()
    gains: Stripes = Stripes(())  # noqa: RUF009  (it is frozen)
    undecided: tuple[str, ...] = ()  # the courses of lines that may be stripes, and stay

    def refit(self, evidence: Evidence) -> "Slanted":
        found, tiles = self, evidence.training.tiles
        if evidence.round < _SEARCHING_ROUNDS:
            # The fullest tile, and then the next ones for as long as its lines are in doubt.
            for number, tile in enumerate(evidence.fullest_tiles(_MOST_TILES)):
                own = self._discovered(self.gains.apply(tile), evidence.training.shape)
                found = own if not number or len(own.offsets) > len(found.offsets) else found
                tiles = evidence.training.tiles[: number + 1]
                if not found.undecided:
                    break
        if not found.gains.families:
            return found
        without_gains = Slanted(found.offsets)
        after = replace(evidence, earlier=(*evidence.earlier, without_gains), round=0)
        # The tiles in which a direction stood out are enough to rule out gains along it.
        glance = replace(evidence.training, tiles=tiles)
        after = replace(after, sample=without_gains.apply(evidence.sample), glance=glance)
        kept = tuple(own for own in found.gains.refit(after).families or () if own.striped.any())
        decided = {family.lines.course for family in kept}
        return Slanted(found.offsets, Stripes(kept), tuple(set(found.undecided) - decided))

    def _discovered(self, tile: Observation, shape: tuple[int, ...]) -> "Slanted":
        cube, noise = tile.standardised()
        if np.count_nonzero(np.isfinite(cube[..., 0])) < SHORTEST_LINE**2:
            return self
        is_smooth = sharpness.smooth_steps(tile.model.factors, tile.search.seams)
        offsets, left = discover(cube, noise, is_smooth, "stripes" in tile.search.assumed)
        # Lines that no spectrum explains may be gains, so each direction gets a family to try.
        families = self.gains.families or tuple(
            Family.sound(Lines.placed(shape, own.direction, own.image, tile.window.places))
            for own in left
            if own.direction.slope
        )
        undecided = tuple(own.direction.course for own in left if own.is_undecided)
        return Slanted(tuple(offsets), Stripes(families), undecided)

    def apply(self, observation: Observation) -> Observation:
        if self.undecided:
            courses = *observation.undecided_lines, *sorted(self.undecided)
            observation = observation.noting(undecided_lines=courses)
        if self.offsets:
            predicted, (residuals, seen) = observation.predicted(), observation.residuals()
            total, notes = np.zeros_like(predicted), list(observation.striped_bands)
            for own in self.offsets:
                pattern = own.pattern(predicted, residuals, seen, observation.window.pieces)
                np.subtract(residuals, pattern, out=residuals, where=seen)
                total += pattern
                notes.append((own.direction.course, own.bands))
            observation = replace(
                observation,
                values=observation.values - total,
                flags=observation.flagging(np.abs(total) > FELT * observation.stds, Fault.STRIPE),
                doubt=observation.doubt + np.sum([own.variance for own in self.offsets], 0, "f4"),
                striped_bands=tuple(notes),
            )
        return self.gains.apply(observation)
