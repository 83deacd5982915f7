"""The summary and the report of a cube that was restored in memory."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ldmm.cube import Header
from ldmm.engine.cautions import cautions
from ldmm.engine.components import Transform
from ldmm.engine.driver import Outcome
from ldmm.engine.layout import Tile
from ldmm.engine.plan import Plan
from ldmm.engine.survey import strips
from ldmm.engine.tally import Tally
from ldmm.engine.tile import Piece
from ldmm.io.source import Source, Strips
from ldmm.report.summary import cube_fact, summary
from ldmm.text import as_lines

Layers = dict[str, np.ndarray]


@dataclass(frozen=True)
class Restoration:
    """The input and the findings behind a `Result`, as plain values that can be pickled."""

    data: np.ndarray
    observed: np.ndarray
    faults: np.ndarray
    header: Header
    plan: Plan
    tally: Tally

    @classmethod
    def of(
        cls, source: Source, observed: np.ndarray, outcome: Outcome, faults: np.ndarray
    ) -> "Restoration":
        data = source.read(slice(None), slice(None))
        header = replace(source.header, _origin=source.header._origin.for_layer())
        plan = replace(outcome.plan, settings=replace(outcome.plan.settings, options={}))
        return cls(data, observed, faults, header, plan, outcome.tally)

    @property
    def source(self) -> Source:
        return Source(
            self.data.shape, self.data.dtype, self.header, lambda *box: self.data[box], []
        )

    def summary(self) -> str:
        facts = cube_fact(self.source) | summary(self.plan, self.tally)
        warnings = [f"Warning: {text}" for text in cautions(self.plan, self.tally)]
        return "\n".join([*as_lines(facts), *warnings])

    def page(self, cube: np.ndarray, std: np.ndarray | None) -> str:
        from ldmm.report.page import PageReporter

        reporter = PageReporter("a cube in memory", self.source)

        def noted(tile: Tile) -> Layers:
            data, observed, faults = (a[tile.core] for a in (self.data, self.observed, self.faults))
            bars = None if std is None else std[tile.core]
            piece = Piece(
                tile.core, data, observed, observed, cube[tile.core], bars, faults, Tally()
            )
            return reporter.note(self.plan, piece)

        notes = _Notes(self.plan, cube, [*map(noted, self.plan.layout.tiles)])
        return reporter.page(self.plan, self.tally, notes)


@dataclass(frozen=True)
class _Notes:
    """An `engine.file_sink.Notes`."""

    plan: Plan
    cube: np.ndarray
    tiles: list[Layers]

    def by_tile(self, layer: str) -> Iterable[np.ndarray]:
        return (layers[layer] for layers in self.tiles)

    def strips(self, layer: str) -> Strips:
        first = self.tiles[0][layer]
        whole = np.empty((*self.cube.shape[:2], *first.shape[2:]), first.dtype)
        for tile, values in zip(self.plan.layout.tiles, self.by_tile(layer), strict=True):
            whole[tile.core] = values
        return [(slice(0, len(whole)), whole)]

    @cached_property
    def transform(self) -> Transform:
        return Transform.fit(
            lambda: [self.cube[rows] for rows in strips(self.cube.shape)], self.plan.noise
        )

    def component_strips(self) -> Strips:
        return ((rows, self.transform.maps(self.cube[rows])) for rows in strips(self.cube.shape))
