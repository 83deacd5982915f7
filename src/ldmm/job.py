"""Restore a file: open it, and give the driver a file sink. `api` does the same for an array."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ldmm import methods
from ldmm.engine.driver import Driver
from ldmm.engine.file_sink import FileSink
from ldmm.engine.layout import check_room
from ldmm.engine.memory import PROCESS_BYTES, Budget, default_limit
from ldmm.engine.outputs import Outputs
from ldmm.engine.plan import Settings
from ldmm.engine.scene import Scene
from ldmm.engine.store import Store
from ldmm.errors import InputError, MemoryLimitError, notice
from ldmm.io import formats, locks
from ldmm.io.calibration import calibrated
from ldmm.io.guide import Guide
from ldmm.io.noise import DeclaredNoise, open_noise
from ldmm.io.reading import Reader, open_named, open_reader, paths_of
from ldmm.io.source import Source
from ldmm.methods.base import Progress
from ldmm.report.facts import facts
from ldmm.report.page import PageReporter
from ldmm.text import size_text

_LEAST_ROOM = 2**22  # so that a small table opens, and the error can say what its cube needs


@dataclass(frozen=True)
class Job:
    """What the user asked for."""

    path: Path | list[Path]  # several are a stack of dates
    outputs: Outputs
    settings: Settings = field(default_factory=Settings)
    reading: dict[str, Any] = field(default_factory=dict)  # options of `ldmm.read`
    threads: int | None = None
    max_memory: int | None = None
    store: Store | None = None  # that several processes share
    noise: Any = None  # either: a number, a list by band or the name of a file
    variance: Any = None
    dark: str | None = None  # each: `file` or `file:array`
    white: str | None = None
    guide: str | None = None

    @property
    def paths(self) -> list[Path]:
        return paths_of(self.path)

    def run(
        self, progress: Progress, on_open: Callable[[list[Path], Source], None]
    ) -> dict[str, Any]:
        """Restore it, and return the facts. `on_open` gets the outputs and the cube first."""
        began = time.perf_counter()
        with self.open() as (driver, sink):
            on_open(sink.files, sink.reader.source)
            outcome = driver.run(progress)
        found = facts(sink.reader.source, outcome.plan, outcome.tally)
        if outcome.resumed:
            found["summary"]["Resumed"] = f"from {outcome.resumed} finished tiles"
        return {
            "input": ", ".join(map(str, self.paths)),
            "output": str(self.outputs.cube),
            "files": [*map(str, self.outputs.files(sink.targets))],
            "seconds": time.perf_counter() - began,
        } | found

    @contextmanager
    def open(self) -> Iterator[tuple[Driver, FileSink]]:
        if self.outputs.std and not methods.find(self.settings.method).gives_std:
            raise InputError(f"{self.settings.method} gives no error bars. Drop --std or --method.")
        limit = self.max_memory or default_limit()
        room = max(limit - PROCESS_BYTES, _LEAST_ROOM)
        with open_reader(self.path, **self.reading, room=room) as reader, ExitStack() as resources:
            budget = Budget.for_file(reader.source, limit)
            _check_loadable(reader, budget)
            check_room(reader.source.shape, methods.find(self.settings.method), budget)
            reader.question_band_axis()
            reader = self._calibrated(reader, resources)
            budget = Budget.for_file(reader.source, budget.limit)
            noise, guide = self._declared_noise(reader, resources), self._guide(reader, resources)
            for other in (own.source for own in (noise, guide) if own):
                reader.other_inputs += other.files
                budget = replace(budget, held=budget.held + other.resident_bytes)
            settings, budget = _with_room_for_stripes(self.settings, budget, reader.source.shape)
            if self.outputs.flagged and not settings.finds_faults:
                raise InputError(
                    "--flagged needs a search for faults. Drop it, or use the method "
                    f"{methods.DEFAULT} without --no-find-faults."
                )
            sink = FileSink(reader, self.outputs, PageReporter, self.store)
            sink.check(budget)
            with locks.locked([] if self.store else sink.files):  # the workflow has its own lock
                scene = Scene.of(reader.source, reader.window, noise, guide)
                yield Driver(scene, settings, sink, budget, self.threads), sink

    def _beside(self, name: str | None, reader: Reader, resources: ExitStack) -> Source | None:
        band_axis = self.reading.get("band_axis")
        return None if name is None else open_named(name, reader, band_axis, resources)

    def _calibrated(self, reader: Reader, resources: ExitStack) -> Reader:
        dark, white = (self._beside(name, reader, resources) for name in (self.dark, self.white))
        if not (dark or white):
            return reader
        source = calibrated(reader.source, reader.window, dark, white)
        return Reader(
            reader.path, reader.format, source, other_inputs=reader.files, room=reader.room
        )

    def _guide(self, reader: Reader, resources: ExitStack) -> Guide | None:
        source = self._beside(self.guide, reader, resources)
        return Guide.of(f"--guide {self.guide}", source, reader.source.shape) if source else None

    def _declared_noise(self, reader: Reader, resources: ExitStack) -> DeclaredNoise | None:
        if self.noise is not None and self.variance is not None:
            raise InputError("--noise and --variance say the same thing. Give one of them.")
        if (given := self.variance if self.noise is None else self.noise) is None:
            return None
        return open_noise(
            given, self.noise is None, reader, self.reading.get("band_axis"), resources
        )


def _check_loadable(reader: Reader, budget: Budget) -> None:
    if budget.room < 0 and (
        not reader.source.windowed or reader.source.chunk_bytes > budget.limit / 8
    ):
        others = ", ".join(
            own.title for own in formats.every() if own.reads_windows and own.suffixes
        )
        raise MemoryLimitError(
            f"This {reader.format.title} file cannot be read by windows, and needs more than "
            f"{size_text(budget.held)} of memory. Raise --max-memory, or convert it to one of: "
            f"{others}."
        )


def _with_room_for_stripes(
    settings: Settings, budget: Budget, shape: tuple[int, ...]
) -> tuple[Settings, Budget]:
    """Stripes are summed over the whole scene, whatever the tiles."""
    needed = methods.find(settings.method).bytes_per_line * (shape[0] + shape[1]) * shape[2]
    if not settings.finds_faults or budget.room <= 0:
        return settings, budget
    if 2 * needed > budget.room:
        cure = f"Raise --max-memory to {size_text(budget.held + 2 * needed + 2**20)} or more."
        if settings.repair:
            raise MemoryLimitError(f"The search for faults needs more memory. {cure}")
        notice(f"No faults are looked for, since that needs more memory. {cure}")
        return replace(settings, find_faults=False), budget
    return settings, replace(budget, held=budget.held + needed)
