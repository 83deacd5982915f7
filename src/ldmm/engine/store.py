"""A folder that keeps a plan and its finished tiles, for a rerun or for other machines."""

import json
import os
import shutil
import zipfile
from collections.abc import Collection, Iterator
from dataclasses import dataclass, fields, is_dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ldmm.engine.layout import Layout
from ldmm.engine.plan import Plan
from ldmm.engine.survey import strips
from ldmm.engine.tally import Tally
from ldmm.errors import ReadError, WriteError
from ldmm.io.source import Strips

_UNNAMED = "array"
_DAMAGED = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)
_UNREADABLE = (*_DAMAGED, ImportError, AttributeError, TypeError)  # or of another version


@dataclass(frozen=True)
class Store:
    """Files carry the `key` of their run, and those of another run are never read."""

    folder: Path
    key: str = ""
    batch: int = 1000  # tiles to a subfolder, and to a cluster job

    @property
    def plan_path(self) -> Path:
        return self.folder / "plan.npz"

    def tile_path(self, number: int) -> Path:
        return self.folder / f"batch-{number // self.batch}" / f"{number}.npz"

    def batches(self, layout: Layout) -> list[range]:
        numbers = range(len(layout.tiles))
        return [numbers[first : first + self.batch] for first in numbers[:: self.batch]]

    def save(self, path: Path, value: Any) -> None:
        arrays: dict[str, Any] = {}
        tree = json.dumps({"key": self.key, "value": _flatten(value, arrays)})
        partial = path.with_suffix(f".{os.getpid()}.partial")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                np.savez(file, tree=np.frombuffer(tree.encode(), np.uint8), **arrays)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        except OSError as error:
            raise WriteError(
                f"Could not write {path} ({error.strerror}). Make room and run the same command "
                "again: finished tiles are kept."
            ) from error

    def load(self, path: Path, only: Collection[str] | None = None) -> Any:
        """Return what was saved, or None if the file is absent, damaged or from another run.

        `only` names the layers of a tile to load; the others are None.
        """
        try:
            with np.load(path) as arrays:
                tree = json.loads(arrays["tree"].tobytes())
                if tree["key"] != self.key:
                    return None
                wanted = [n for n in arrays if only is None or n in only or n.startswith(_UNNAMED)]
                return _rebuild(tree["value"], {name: arrays[name] for name in wanted})
        except _UNREADABLE:
            return None

    def saved_plan(self) -> tuple["Store", Plan]:
        """Return the plan that is here, and the store with its key."""
        with np.load(self.plan_path) as arrays:
            store = replace(self, key=json.loads(arrays["tree"].tobytes())["key"])
        if not isinstance(plan := store.load(self.plan_path), Plan):
            raise ReadError(f"{self.plan_path} is of another version. Delete it and run again.")
        return store, plan

    def has_tile(self, number: int) -> bool:
        return self.load(self.tile_path(number)) is not None

    def tile(self, number: int, only: Collection[str]) -> tuple[Tally, dict[str, np.ndarray]]:
        if (saved := self.load(self.tile_path(number), only)) is None:
            raise ReadError(f"{self.tile_path(number)} is absent or of another run. Run again.")
        return saved

    def clear(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def layer_strips(self, layout: Layout, layer: str) -> Strips:
        """Join one layer of the tiles into strips of whole rows, reading only a strip at a time."""
        tiles = layout.tiles
        for top in sorted({tile.core[0].start for tile in tiles}):
            numbers = [n for n, tile in enumerate(tiles) if tile.core[0].start == top]
            spans = strips((tiles[numbers[0]].core[0].stop - top, *layout.shape[1:]))
            readers = [self._rows(number, layer, spans) for number in numbers]
            for span, parts in zip(spans, zip(*readers, strict=True), strict=True):
                yield slice(top + span.start, top + span.stop), np.concatenate(parts, axis=1)

    def _rows(self, number: int, layer: str, spans: list[slice]) -> Iterator[np.ndarray]:
        with (
            zipfile.ZipFile(self.tile_path(number)) as archive,
            archive.open(f"{layer}.npy") as file,
        ):
            np.lib.format.read_magic(file)
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
            for span in spans:
                size = (span.stop - span.start) * shape[1] * shape[2] * dtype.itemsize
                yield np.frombuffer(file.read(size), dtype).reshape(-1, *shape[1:])


def _flatten(value: Any, arrays: dict[str, Any], name: str = "") -> Any:
    """Return `value` as JSON, and move its arrays to `arrays`. No pickle, so no code."""
    if isinstance(value, np.ndarray):
        name = name if name and name not in arrays else f"{_UNNAMED}{len(arrays)}"
        arrays[name] = np.ascontiguousarray(value)
        return {"array": name}
    if is_dataclass(value):
        entries = {entry.name: getattr(value, entry.name) for entry in fields(value)}
        kind = [type(value).__module__, type(value).__name__]
        return {"class": kind, "entries": {k: _flatten(v, arrays) for k, v in entries.items()}}
    if isinstance(value, dict):
        return {"entries": {key: _flatten(entry, arrays, key) for key, entry in value.items()}}
    if isinstance(value, tuple | list):
        return [_flatten(entry, arrays) for entry in value]
    return value.item() if isinstance(value, np.generic) else value


def _rebuild(tree: Any, arrays: Any) -> Any:
    if isinstance(tree, list):
        return tuple(_rebuild(entry, arrays) for entry in tree)
    if not isinstance(tree, dict):
        return tree
    if "array" in tree:
        return arrays.get(tree["array"])
    entries = {key: _rebuild(entry, arrays) for key, entry in tree["entries"].items()}
    if "class" not in tree:
        return entries
    module, name = tree["class"]
    kind: Any = getattr(import_module(module), name) if module.startswith("ldmm.") else None
    if not is_dataclass(kind):
        raise ValueError(f"{module}.{name} is not part of a plan")
    return kind(**entries)  # type: ignore[operator]
