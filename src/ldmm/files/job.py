"""Restore a file in three steps: prepare, restore tiles, finish.

The command line takes them in one process and the workflow as separate jobs.
"""

import hashlib
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ldmm import methods
from ldmm.compute import threads
from ldmm.errors import InputError, MemoryLimitError, WriteError, notice
from ldmm.files import preview, report
from ldmm.files.outputs import Outputs, encode
from ldmm.io import atomic, formats
from ldmm.io.cube import Header
from ldmm.io.reading import Reader, open_reader
from ldmm.io.source import Strips
from ldmm.io.writing import Target
from ldmm.methods.base import Progress, part, silent
from ldmm.scene.survey import survey
from ldmm.text import size_text
from ldmm.tiling import layout
from ldmm.tiling.plan import Piece, Plan, Settings, Tally
from ldmm.tiling.store import Store
from ldmm.version import source_hash


@dataclass(frozen=True)
class Order:
    """What the user asked for."""

    path: Path
    outputs: Outputs
    settings: Settings = field(default_factory=Settings)
    reading: dict[str, Any] = field(default_factory=dict)  # options of `ldmm.read`
    threads: int | None = None
    max_memory: int | None = None
    store: Store | None = None  # by default, hidden beside the output


@dataclass(frozen=True)
class Prepared:
    plan: Plan
    extremes: tuple[float, float]
    shown_bands: tuple[int, ...]  # in the report


class Job:
    def __init__(self, order: Order, reader: Reader) -> None:
        self.order, self.reader = order, reader
        self.limit = order.max_memory or layout.default_limit()
        self.held = layout.overhead(reader.source.shape) + reader.source.resident_bytes
        output = order.outputs.cube
        self.store = order.store or Store(output.with_name(f".{output.name}.ldmm-tiles"))
        self.resumed = 0  # tiles that an earlier run finished
        self._stored = False  # whether tiles go to the store; else the one tile stays in `_whole`
        self._whole: tuple[Tally, dict[str, np.ndarray]] | None = None
        self._reading = threading.Lock()  # GDAL and HDF5 handles are not for sharing

    def window(self, rows: slice, columns: slice) -> tuple[np.ndarray, np.ndarray]:
        with self._reading:
            return self.reader.window(rows, columns)

    def run(self, progress: Progress = silent) -> Tally:
        self.prepare(progress, keep_whole=False)
        plan = self.prepared.plan
        numbers = range(len(plan.layout.tiles))
        pending = [n for n in numbers if not (self._stored and self.store.has_tile(n))]
        self.resumed = len(numbers) - len(pending)
        self.restore_tiles(pending, part(progress, plan.learning_share, 0.98))
        tally = self.finish()
        if self._stored:
            self.store.clear()
        progress(1)
        return tally

    def prepare(self, progress: Progress = silent, *, keep_whole: bool = True) -> None:
        """Check the outputs, survey the cube and learn the model, unless the store has it."""
        order, header = self.order, self.reader.source.header
        self._refuse_the_impossible()
        with threads.using(order.threads):
            found = survey(self.window, self.reader.source.shape, digest=True)
        plan = Plan.of(found, header.wavelengths, order.settings, self.limit - self.held, self.held)
        shown = preview.shown_bands(plan.frame, header)
        self._adopt(Prepared(plan, found.extremes, shown))
        self._stored = keep_whole or not plan.layout.is_whole
        self.store = replace(self.store, key=self._identity(found.digest))
        if (earlier := self.store.load(self.store.plan_path)) is not None:
            self.prepared = earlier
            return
        if self.store.plan_path.exists():
            notice("Tiles from a run with another input or other settings were discarded.")
            self.store.clear()
        order.outputs.check(self.reader, self.targets, copies=1 + self._stored)
        with threads.using(order.threads):
            plan = plan.learnt(self.window, found, part(progress, 0, plan.learning_share))
        self.prepared = replace(self.prepared, plan=plan)
        if self._stored:
            self._save(self.store.plan_path, self.prepared)

    def _identity(self, input_digest: str) -> str:
        """Hash everything that a stored tile depends on."""
        plan, outputs = self.prepared.plan, self.order.outputs
        layers = {name: (t.format, t.dtype, t.header.nodata) for name, t in self.targets.items()}
        given = input_digest, self.reader.source.dtype, plan.frame.positions.tolist()
        asked = plan.settings, plan.layout, layers, bool(outputs.report)
        return hashlib.sha256(repr((given, asked, source_hash("."))).encode()).hexdigest()

    def rejoin(self) -> None:
        """Take up a job that another process prepared."""
        self.store, self._stored = replace(self.store, key=self.store.saved_key()), True
        self._adopt(self.store.load(self.store.plan_path))

    def restore_tiles(self, numbers: Iterable[int], progress: Progress = silent) -> None:
        plan, count = self.prepared.plan, self.order.threads or threads.available()

        def keep(number: int, piece: Piece) -> Tally:
            layers = encode(piece, self.targets, plan.settings.denoise)
            if self.order.outputs.report:
                layers["preview"] = preview.summarise(piece, self.prepared.shown_bands)
                rows, columns = plan.layout.tiles[number].core
                layers["spectra"] = preview.sample_spectra(piece, (rows.start, columns.start))
            if self._stored:
                self._save(self.store.tile_path(number), (piece.tally, layers))
            else:
                self._whole = piece.tally, layers
            return piece.tally

        with threads.using(count):
            workers = plan.layout.workers(count, self.limit - self.held)
            plan.work_through(numbers, self.window, keep, workers, progress)

    def finish(self) -> Tally:
        """Join the tiles into the outputs, which appear together or not at all."""
        plan, outputs = self.prepared.plan, self.order.outputs
        tally, spectra = Tally(), []
        for number in range(len(plan.layout.tiles)):
            own, layers = self._whole or self.store.tile(number, skip=[*self.targets, "preview"])
            tally += own
            spectra.append(layers.get("spectra", np.empty(0)))
        tally.warn_if_unconverged(plan.settings.method)
        with atomic.staged(self.store.folder if self._stored else None) as stand_in:
            for layer, target in self.targets.items():
                target.write(self._strips(layer), stand_in)
            if outputs.report:
                seen = preview.gather(
                    self._strips("preview"),
                    plan.layout.shape,
                    np.concatenate(spectra),
                    self.prepared.shown_bands,
                )
                page = report.page(self.order.path.name, self.reader.source, plan, tally, seen)
                stand_in(outputs.report).write_text(page, "utf-8")
        return tally

    def _strips(self, layer: str) -> Strips:
        cut = self.prepared.plan.layout
        if self._whole:
            return [(slice(0, cut.shape[0]), self._whole[1][layer])]
        return self.store.layer_strips(cut, layer)

    def _adopt(self, prepared: Prepared) -> None:
        plan, header = prepared.plan, Header(**self.reader.source.header._entries())
        if header.good_bands is not None:
            header.good_bands = header.good_bands | plan.frame.restored_bands
        gaps = ~plan.frame.restored_bands | plan.outside.any()
        self.prepared = prepared
        self.targets: dict[str, Target] = self.order.outputs.targets(
            self.reader, header, gaps, prepared.extremes
        )

    def _refuse_the_impossible(self) -> None:
        order, source = self.order, self.reader.source
        if not methods.find(order.settings.method).gives_std and order.outputs.std:
            raise InputError(
                f"{order.settings.method} gives no error bars. Drop --std or --method."
            )
        with warnings.catch_warnings(action="ignore"):  # the final targets will say the same
            targets = order.outputs.targets(self.reader, source.header)
        order.outputs.check(self.reader, targets)
        if not source.windowed and self.held > self.limit:
            title = formats.FORMATS[source.header._native["format"]].title
            raise MemoryLimitError(
                f"This {title} file cannot be read by windows, and needs more than "
                f"{size_text(self.held)} where the limit is {size_text(self.limit)}. Raise "
                "--max-memory, or convert it to ENVI, GeoTIFF, HDF5, NetCDF-4, .npy or MATLAB v7.3."
            )
        for target in targets.values():
            if target.format == "mat" and self.held + 2 * target.nbytes > self.limit:
                raise MemoryLimitError(
                    f"MATLAB v5 cannot be written by windows, and {target.files[0]} does not fit "
                    f"in {size_text(self.limit)}. Use --format mat73, or raise --max-memory."
                )

    def _save(self, path: Path, value: Any) -> None:
        try:
            self.store.save(path, value)
        except OSError as error:
            raise WriteError(
                f"Could not write {path} ({error.strerror}). Make room and run the same command "
                "again: finished tiles are kept."
            ) from error


@contextmanager
def open_job(order: Order) -> Iterator[Job]:
    with open_reader(order.path, **order.reading) as reader:
        yield Job(order, reader)
