"""How to cut a cube so that the work fits in memory."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from ldmm.compute.windows import STRIP
from ldmm.engine.memory import Budget
from ldmm.errors import MemoryLimitError
from ldmm.methods import Method
from ldmm.text import size_text

SAMPLE_PIXELS, SAMPLE_VOXELS = 42_000, 9_000_000  # that are learnt from at once
COMPLETE_SAMPLE_PIXELS = 70_000  # if they are to be denoised: complete pixels cost less
SAMPLE_WINDOW = STRIP  # many small windows show more of a scene than a few large ones
TILE_VOXELS = 3_000_000
SMALLEST_SIDE, LARGEST_SIDE = 16, 256
LEAST_HALO, LARGEST_HALO = 8, 48
_COMPLETE_HALO = 5  # no evidence has to be carried into a gap
_FEWEST_PIXELS = 4 * (SMALLEST_SIDE + 2 * LEAST_HALO) ** 2  # that must fit at once
_SURVEY_BYTES = 40  # for each voxel of a strip

Box = tuple[slice, slice]


@dataclass(frozen=True)
class Tile:
    core: Box
    window: Box  # the core and its halo

    @property
    def core_in_window(self) -> Box:
        rows, columns = (
            slice(core.start - window.start, core.stop - window.start)
            for core, window in zip(self.core, self.window, strict=True)
        )
        return rows, columns


@dataclass(frozen=True)
class Layout:
    shape: tuple[int, ...]
    side: int  # no core is longer
    halo: int
    sample_pixels: int
    pixel_bytes: int  # working memory for one pixel

    @cached_property
    def tiles(self) -> list[Tile]:
        rows, columns = (self._cuts(length) for length in self.shape[:2])
        return [Tile((r[0], c[0]), (r[1], c[1])) for r in rows for c in columns]

    @property
    def crossing(self) -> list[Tile]:
        """Return every fifth diagonal of tiles: they cross each row and each column."""
        rows, columns = (len(self._cuts(length)) for length in self.shape[:2])
        step = min(5, rows, columns)
        return [tile for n, tile in enumerate(self.tiles) if sum(divmod(n, columns)) % step == 0]

    @property
    def is_whole(self) -> bool:
        return self.side >= max(self.shape[:2])

    def _cuts(self, length: int) -> list[tuple[slice, slice]]:
        count = -(-length // self.side)
        edges = [length * k // count for k in range(count + 1)]
        return [
            (slice(start, stop), slice(max(start - self.halo, 0), min(stop + self.halo, length)))
            for start, stop in pairwise(edges)
        ]

    @property
    def tile_bytes(self) -> int:
        return self.pixel_bytes * math.prod(
            max(window.stop - window.start for _, window in self._cuts(length))
            for length in self.shape[:2]
        )

    def workers(self, threads: int, room: float) -> int:
        """Return how many tiles to work on at once."""
        return int(max(1, min(threads, len(self.tiles), room / self.tile_bytes)))

    def peak_bytes(self, threads: int, room: float) -> int:
        sample = min(self.sample_pixels, math.prod(self.shape[:2])) * self.pixel_bytes
        return max(sample, self.workers(threads, room) * self.tile_bytes)


def full_sample(bands: int, is_complete: bool = False) -> int:
    pixels = COMPLETE_SAMPLE_PIXELS if is_complete else SAMPLE_PIXELS
    return min(pixels, max(SAMPLE_VOXELS // bands, 16 * SAMPLE_WINDOW**2))


def check_room(shape: tuple[int, ...], method: Method | None, budget: Budget) -> None:
    """Refuse a cube whose smallest tile, or whose strip of one row, would not fit."""
    rows, columns, bands = shape
    pixel_bytes = method.bytes_per_voxel * bands + method.bytes_per_pixel if method else 0
    tile = min(_FEWEST_PIXELS, rows * columns) * pixel_bytes
    if budget.binding and (least := max(tile, columns * bands * _SURVEY_BYTES)) > budget.room:
        raise MemoryLimitError(
            f"A cube of {bands} bands needs at least {size_text(budget.held + least + 2**20)} "
            f"of memory, and the limit is {size_text(budget.limit)}. Raise --max-memory."
        )


def choose_layout(
    shape: tuple[int, ...],
    method: Method,
    widest_hole: int,
    budget: Budget,
    is_complete: bool = False,
) -> Layout:
    """Return the cheapest layout whose work fits the budget.

    With room to spare the layout depends on the cube alone, and so does the result.
    """
    rows, columns, bands = shape
    pixel_bytes = method.bytes_per_voxel * bands + method.bytes_per_pixel
    check_room(shape, method, budget)
    fitting = max(budget.tile_room / pixel_bytes, _FEWEST_PIXELS) if budget.binding else math.inf
    sample = full_sample(bands, is_complete)
    if rows * columns <= min(fitting, sample if method.is_local else math.inf):
        return Layout(shape, max(rows, columns), 0, rows * columns, pixel_bytes)

    window = math.isqrt(int(min(fitting, 2**40)))
    halo = min(LEAST_HALO + 2 * max(widest_hole - 2, 0), LARGEST_HALO, max(window // 6, LEAST_HALO))
    if is_complete and not widest_hole:
        halo = _COMPLETE_HALO
    side = window - 2 * halo
    if method.is_local:  # small tiles stay in cache, and several can run at once
        side = min(side, max(math.isqrt(TILE_VOXELS // bands), 6 * halo), LARGEST_SIDE)
    if min(rows, columns) < SMALLEST_SIDE:  # a line scan has room for longer tiles
        side = side**2 // min(rows, columns, side)
    side = min(side // 8 * 8, max(rows, columns) - 1)
    return Layout(shape, side, halo, int(min(sample, fitting)), pixel_bytes)
