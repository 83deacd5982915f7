"""The voxels that the report shows: all of a small cube, and a lattice of a large one's pixels."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ldmm.engine.file_sink import Layers, Notes
from ldmm.engine.layout import Box
from ldmm.engine.plan import Plan
from ldmm.engine.tile import Piece
from ldmm.instrument.faults import Fault

FILLED, LEFT_MISSING = len(Fault), len(Fault) + 1  # a voxel's state is one of these, or its `Fault`
MOST_BANDS = 4096
_MOST_VOXELS, _BYTES_PER_VOXEL = 4_500_000, 30
# With so many bands that the pictures would have under half these pixels, only some get one.
_USEFUL_PIXELS, _PICTURES_SHARE = 10_000, 0.6
_LONGEST_SIDE = 2000
_LAYERS = {"after": "f4", "removed": "f4", "bars": "f4", "states": "u1"}


@dataclass(frozen=True)
class Units:
    """Each band's map to about [0, 1], where squares cannot overflow."""

    offsets: np.ndarray
    scales: np.ndarray

    @classmethod
    def of(cls, plan: Plan) -> "Units":
        scaling, bands = plan.scaling, np.arange(plan.layout.shape[2])
        if not len(scaling.solved):
            return cls(np.nan_to_num(scaling.constants), np.ones(len(bands)))
        offsets, scales = (
            np.interp(bands, scaling.solved, own) for own in (scaling.offsets, scaling.scales)
        )
        return cls(np.where(np.isnan(scaling.constants), offsets, scaling.constants), scales)

    def layers(self, piece: Piece, row: int, columns: np.ndarray | slice) -> Layers:
        """Return part of a tile's row as (pixels, bands) layers, which are zero where undefined."""
        cube, observed = piece.cube[row, columns].astype(float), piece.observed[row, columns]
        absent = np.where(np.isnan(cube), LEFT_MISSING, FILLED)
        with np.errstate(over="ignore"):
            removed = np.where(observed, piece.data[row, columns], cube) - cube
            bars = np.zeros(cube.shape) if piece.std is None else piece.std[row, columns]
            scaled = np.array([cube - self.offsets, removed, bars]) / self.scales
        numbers = np.nan_to_num(scaled).clip(-1e9, 1e9)
        states = np.where(observed, piece.faults[row, columns], absent)
        return dict(zip(_LAYERS, [*numbers, states], strict=True))


@dataclass(frozen=True)
class Lattice:
    """Some of the scene's rows and columns."""

    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def whole(cls, shape: tuple[int, ...]) -> "Lattice":
        return cls(np.arange(shape[0]), np.arange(shape[1]))

    @property
    def pixels(self) -> int:
        return len(self.rows) * len(self.columns)

    def thinned(self, pixels: int) -> "Lattice":
        """Return at most so many of these pixels. None is averaged, which would hide its noise."""
        rows = round(len(self.rows) * math.sqrt(min(pixels / self.pixels, 1)))
        columns = spread(self.columns, min(pixels // max(rows, 1), _LONGEST_SIDE))
        return Lattice(spread(self.rows, min(pixels // len(columns), _LONGEST_SIDE)), columns)

    def within(self, box: Box) -> "Lattice":
        rows, columns = (
            own[(span.start <= own) & (own < span.stop)]
            for own, span in zip((self.rows, self.columns), box, strict=True)
        )
        return Lattice(rows, columns)

    def places_in(self, other: "Lattice") -> tuple[np.ndarray, np.ndarray]:
        return np.searchsorted(other.rows, self.rows), np.searchsorted(other.columns, self.columns)


def spread(indices: np.ndarray, count: int) -> np.ndarray:
    """Return so many of these, evenly spaced: at least one, and at most all."""
    count = min(max(count, 1), len(indices))
    return indices[(2 * np.arange(count) + 1) * len(indices) // (2 * count)]


def most_voxels(plan: Plan) -> int:
    """The page is drawn in the memory that the tiles have left."""
    return min(_MOST_VOXELS, plan.layout.peak_bytes(1, 0) // _BYTES_PER_VOXEL)


def _noted_lattice(plan: Plan) -> Lattice:
    pixels = max(most_voxels(plan) // plan.layout.shape[2], _USEFUL_PIXELS)
    return Lattice.whole(plan.layout.shape).thinned(pixels)


def note(plan: Plan, piece: Piece) -> Layers:
    """Keep all the bands of this tile's part of the lattice: the worst band is not yet known."""
    own, units = _noted_lattice(plan).within(piece.box), Units.of(plan)
    shape = len(own.rows), len(own.columns), plan.layout.shape[2]
    noted = {name: np.empty(shape, dtype) for name, dtype in _LAYERS.items()}
    for n, row in enumerate(own.rows - piece.box[0].start):
        for name, values in units.layers(piece, row, own.columns - piece.box[1].start).items():
            noted[name][n] = values
    return noted


@dataclass(frozen=True)
class Block:
    lattice: Lattice
    bands: np.ndarray
    layers: Layers  # each (bands, rows, columns)

    @classmethod
    def gather(cls, plan: Plan, notes: Notes, lattice: Lattice, bands: np.ndarray) -> "Block":
        noted, shape = _noted_lattice(plan), (len(bands), len(lattice.rows), len(lattice.columns))
        layers = {name: np.empty(shape, dtype) for name, dtype in _LAYERS.items()}
        for name, layer in layers.items():
            for tile, given in zip(plan.layout.tiles, notes.by_tile(name), strict=True):
                own = lattice.within(tile.core)
                chosen = given[np.ix_(*own.places_in(noted.within(tile.core)), bands)]
                np.moveaxis(layer, 0, 2)[np.ix_(*own.places_in(lattice))] = chosen
        return cls(lattice, bands, layers)


def bands_with(worst: int, bands: np.ndarray, count: int) -> np.ndarray:
    return bands if len(bands) <= count else np.union1d(spread(bands, count - 1), worst)


def blocks(plan: Plan, notes: Notes, worst: int, voxels: int) -> Iterable[Block]:
    """Yield a block for the pictures and, if that lacks some bands, one for the spectra."""
    noted, bands = (
        _noted_lattice(plan),
        bands_with(worst, np.arange(plan.layout.shape[2]), MOST_BANDS),
    )
    if voxels // len(bands) < min(noted.pixels, _USEFUL_PIXELS) // 2:
        lattice = noted.thinned(_USEFUL_PIXELS)
        count = int(_PICTURES_SHARE * voxels) // lattice.pixels
        restored = np.intersect1d(bands, np.flatnonzero(plan.scaling.restored_bands))
        yield Block.gather(plan, notes, lattice, bands_with(worst, restored, count))
        voxels = int((1 - _PICTURES_SHARE) * voxels)
    yield Block.gather(plan, notes, noted.thinned(voxels // len(bands)), bands)
