"""A sink that keeps finished tiles on disk, and joins them into the output files."""

import hashlib
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Protocol

import numpy as np

from ldmm.compute import threads
from ldmm.cube import header_of
from ldmm.engine import component_files
from ldmm.engine.components import Transform
from ldmm.engine.memory import Budget
from ldmm.engine.outputs import Outputs, encode
from ldmm.engine.plan import Plan
from ldmm.engine.sink import Sink
from ldmm.engine.store import Store
from ldmm.engine.survey import STRIP_VOXELS, Survey
from ldmm.engine.tally import Tally
from ldmm.engine.tile import Piece
from ldmm.errors import MemoryLimitError, notice
from ldmm.io import atomic
from ldmm.io.reading import Reader
from ldmm.io.source import Source, Strips
from ldmm.io.writing import Target
from ldmm.text import size_text
from ldmm.version import package_hash

Layers = dict[str, np.ndarray]


class Reporter(Protocol):
    """Draws a page from what it notes of each tile."""

    def note(self, plan: Plan, piece: Piece) -> Layers: ...

    def page(self, plan: Plan, tally: Tally, notes: "Notes") -> str: ...


class Notes(Protocol):
    def strips(self, layer: str) -> Strips:
        """Join a layer that has an entry for each pixel."""

    def by_tile(self, layer: str) -> Iterable[np.ndarray]: ...

    @property
    def transform(self) -> Transform: ...

    def component_strips(self) -> Strips: ...


class FileSink(Sink):
    """With a `shared` store, other processes take part, and the store is theirs to clear."""

    resumable = True

    def __init__(
        self,
        reader: Reader,
        outputs: Outputs,
        reporter: Callable[[str, Source], Reporter],
        shared: Store | None = None,
    ) -> None:
        self.reader, self.outputs, self._is_shared = reader, outputs, shared is not None
        self.store = shared or Store(outputs.cube.with_name(f".{outputs.cube.name}.ldmm-tiles"))
        self.targets: dict[str, Target] = {}
        self.files: list[Path] = []  # known once they are checked
        self._reporter = reporter(reader.path.name, reader.source) if outputs.report else None
        self._only_tile: tuple[Tally, Layers] | None = None

    def check(self, budget: Budget) -> None:
        """Refuse outputs that could not be written, before the cube is read."""
        with warnings.catch_warnings(action="ignore"):  # the final targets will say the same
            targets = self.outputs.targets(self.reader, self.reader.source.header)
        self.outputs.check(self.reader, targets)
        for target in targets.values():
            if not target.format.writes_windows and 2 * target.nbytes > budget.room > 0:
                windowed = target.format.larger or "envi"
                raise MemoryLimitError(
                    f"{target.format.title} cannot be written by windows, and {target.files[0]} "
                    f"does not fit in {size_text(budget.limit)}. Use --format {windowed}, or "
                    "raise --max-memory."
                )
        self.files = self.outputs.files(targets)

    def begin(self, plan: Plan, found: Survey) -> Plan | None:
        self._adopt(plan, self.outputs)
        self.store = replace(self.store, key=self._identity(plan, found.digest))
        if (earlier := self.store.load(self.store.plan_path)) is not None:
            self._adopt(earlier)
            return earlier
        if self.store.plan_path.exists():
            notice("Tiles from a run with another input or other settings were discarded.")
            self.store.clear()
        self.outputs.check(self.reader, self.targets, copies=1 + self._on_disk)
        return None

    def rejoin(self) -> Plan:
        """Take up the plan that another process prepared."""
        self.store, plan = self.store.saved_plan()
        self._adopt(plan)
        return plan

    def _adopt(self, plan: Plan, outputs: Outputs | None = None) -> None:
        """Settle the targets. Their type is final only once the plan has its model."""
        outputs = outputs or self.outputs.keeping_signal(self.reader.source.dtype, plan)
        header, restored = header_of(self.reader.source.header), plan.scaling.restored_bands
        if header.good_bands is not None:
            header.good_bands = header.good_bands | restored
        gaps = ~restored | plan.outside.any()
        self.targets = outputs.targets(self.reader, header, gaps, plan.extremes)
        self._plan, self._on_disk = plan, self._is_shared or not plan.layout.is_whole

    def _identity(self, plan: Plan, input_digest: str) -> str:
        """Hash everything that a stored tile depends on."""
        layers = {k: (t.format.name, t.dtype, t.header.nodata) for k, t in self.targets.items()}
        layers.pop("components", None)  # which no tile holds
        given = input_digest, self.reader.source.dtype, plan.scaling.positions.tolist()
        asked = (
            plan.settings,
            plan.layout,
            layers,
            bool(self._reporter),
            plan.declared and plan.declared.digest,
            plan.guidance and plan.guidance.digest,
            plan.scaling.dates,
            [own.tolist() for own in (plan.scaling.times, plan.scaling.packing) if own is not None],
        )
        return hashlib.sha256(repr((given, asked, package_hash())).encode()).hexdigest()

    def keep_plan(self, plan: Plan) -> None:
        self._adopt(plan)
        self.outputs.check(self.reader, self.targets, copies=1 + self._on_disk)
        if self._on_disk:
            self.store.save(self.store.plan_path, plan)

    def has(self, number: int) -> bool:
        return self._on_disk and self.store.has_tile(number)

    def put(self, number: int, piece: Piece) -> None:
        layers = encode(piece, self.targets)
        if self._reporter:
            layers |= self._reporter.note(self._plan, piece)
        if self._on_disk:
            self.store.save(self.store.tile_path(number), (piece.tally, layers))
        else:
            self._only_tile = piece.tally, layers

    def _tiles(self, *layers: str) -> Iterable[tuple[Tally, Layers]]:
        if self._only_tile:
            return [self._only_tile]
        return (self.store.tile(number, layers) for number in range(len(self._plan.layout.tiles)))

    def tallies(self) -> Iterable[Tally]:
        return (tally for tally, _ in self._tiles())

    def by_tile(self, layer: str) -> Iterable[np.ndarray]:
        return (layers[layer] for _, layers in self._tiles(layer))

    def strips(self, layer: str) -> Strips:
        if self._only_tile:
            return [(slice(0, self._plan.layout.shape[0]), self._only_tile[1][layer])]
        return self.store.layer_strips(self._plan.layout, layer)

    def _restored(self) -> Strips:
        """Yield the cube as floats, with NaN where it is left missing."""
        for rows, stored in self.strips("cube"):
            for span in threads.spans(len(stored), max(STRIP_VOXELS // stored[0].size, 1)):
                own = slice(rows.start + span.start, rows.start + span.stop)
                known = ~self._plan.outside[own, :, None] & self._plan.scaling.restored_bands
                yield own, np.where(known, stored[span], np.float32("nan"))

    @cached_property
    def transform(self) -> Transform:
        return Transform.fit(lambda: (strip for _, strip in self._restored()), self._plan.noise)

    def component_strips(self) -> Strips:
        return ((rows, self.transform.maps(strip)) for rows, strip in self._restored())

    def finish(self, plan: Plan, tally: Tally) -> None:
        """Write the outputs, which appear together or not at all."""
        stale = [path for target in self.targets.values() for path in target.stale]
        with atomic.staged(self.store.folder if self._on_disk else None, stale) as stand_in:
            for layer, target in self.targets.items():
                if layer != "components":
                    target.write(self.strips(layer), stand_in)
            if path := self.outputs.components:
                source, found = self.reader.source, self.transform
                with warnings.catch_warnings(action="ignore"):  # the first target has said it
                    target = component_files.target_for(path, source, len(found.snr))
                component_files.write(target, found, source, self.component_strips(), stand_in)
            if self._reporter and self.outputs.report:
                page = self._reporter.page(plan, tally, self)
                stand_in(self.outputs.report).write_text(page, "utf-8")
        if self._on_disk and not self._is_shared:
            self.store.clear()
