"""What each term of the instrument provides, and what it is fitted to."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol, Self, TypeVar

from ldmm.compute.windows import Training, Window
from ldmm.instrument.observation import Observation

Value = TypeVar("Value")

_LONG_LINE = 500  # pixels: a fifth of such a line shows any stripe that is worth removing


class Term(Protocol):
    """One kind of fault or of noise. Its class, called with no arguments, gives no such fault."""

    def refit(self, evidence: "Evidence") -> Self:
        """Return the term that suits the evidence."""

    def apply(self, observation: Observation) -> Observation:
        """Correct, weigh and flag a window. Return the observation itself if nothing changes."""


def applied(terms: Iterable[Term], observation: Observation) -> Observation:
    for term in terms:
        observation = term.apply(observation)
    return observation


@dataclass(frozen=True)
class Evidence:
    sample: Observation  # of the scene, after the `earlier` terms
    earlier: tuple[Term, ...]
    training: Training
    round: int  # of the loop, from 0
    glance: Training | None = None  # takes the place of the training set's own digest

    def over_tiles(
        self, term: Term, work: Callable[[Observation], Value], training: Training | None = None
    ) -> Iterator[Value]:
        """Yield what `work` makes of each tile, after the earlier terms and this one."""
        if self.training.is_whole:
            return iter([work(term.apply(self.sample))])
        return (training or self.training).over_tiles(lambda tile: work(term.apply(self._of(tile))))

    def fullest_tiles(self, count: int) -> Iterator[Observation]:
        if self.training.is_whole:
            return iter([self.sample])
        return (self._of(load()) for load in self.training.tiles[:count])

    @property
    def digest(self) -> Training | None:
        """Return a part of the scene that may speak for the rest, if it shows no fault."""
        may_glance = self.sample.search.hurries or min(self.training.shape[:2]) >= _LONG_LINE
        digest = self.glance or (self.training.digest if may_glance else None)
        return digest if digest and len(digest.tiles) < len(self.training.tiles) else None

    def _of(self, tile: Window) -> Observation:
        return applied(
            self.earlier, Observation.of(tile, self.sample.search, self.sample.predictor)
        )
