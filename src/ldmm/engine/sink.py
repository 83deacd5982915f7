"""Where restored tiles go."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import partial

import numpy as np

from ldmm.compute import threads
from ldmm.engine.plan import Plan
from ldmm.engine.survey import Survey
from ldmm.engine.tally import Tally
from ldmm.engine.tile import Piece


class Sink(ABC):
    """The driver calls these in order. The defaults suit a sink that starts empty."""

    resumable = False  # if so, the survey takes a digest of the input

    def begin(self, plan: Plan, found: Survey) -> Plan | None:
        """Get ready for this plan. Return it with its model, if an earlier run has learnt that."""
        return None

    def keep_plan(self, plan: Plan) -> None:  # noqa: B027
        """Keep the learnt plan for a later run."""

    def has(self, number: int) -> bool:
        return False

    @abstractmethod
    def put(self, number: int, piece: Piece) -> None:
        """Keep a tile. Several threads call this at once."""

    @abstractmethod
    def tallies(self) -> Iterable[Tally]:
        """Return every tile's tally, in the tiles' order."""

    def finish(self, plan: Plan, tally: Tally) -> None:  # noqa: B027
        """Deliver the whole."""


class ArraySink(Sink):
    def __init__(self, shape: tuple[int, ...], dtype: np.dtype, with_std: bool) -> None:
        self.cube, self.filled = np.empty(shape, dtype), np.zeros(shape, bool)
        self.flagged, self.faults = np.zeros(shape, bool), np.zeros(shape, np.uint8)
        self.std = np.empty(shape, dtype) if with_std else None
        self._tallies: dict[int, Tally] = {}

    @property
    def nbytes(self) -> int:
        return sum(
            array.nbytes
            for array in (self.cube, self.filled, self.flagged, self.faults, self.std)
            if array is not None
        )

    def begin(self, plan: Plan, found: Survey) -> None:
        """Have the system hand over the memory now, on a core that learning leaves idle.

        For a large cube that takes a fifth as long as to denoise it. `prepare` waits for it.
        """
        for array in (self.cube, self.std):
            if array is not None and not plan.layout.is_whole:
                threads.begin(partial(array.fill, 0))

    def put(self, number: int, piece: Piece) -> None:
        self.cube[piece.box] = piece.cube
        # Memory that is never written costs no time.
        if not piece.observed.all():
            self.filled[piece.box] = piece.filled
        if piece.faults.any():
            self.flagged[piece.box] = self.faults[piece.box] = piece.faults
        if self.std is not None:
            self.std[piece.box] = piece.std
        self._tallies[number] = piece.tally

    def tallies(self) -> Iterable[Tally]:
        return [tally for _, tally in sorted(self._tallies.items())]
