"""How to cut a cube so that the work fits in memory."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np
import psutil

from ldmm.errors import MemoryLimitError
from ldmm.methods import Method
from ldmm.scene.survey import Survey
from ldmm.text import size_text

PROCESS_BYTES = 300 * 2**20  # Python and the libraries, with room to compile the kernels
MAP_BYTES_PER_PIXEL = 3  # whole-scene maps that stay in memory
SAMPLE_PIXELS, SAMPLE_VOXELS = 42_000, 9_000_000  # more teaches the model little
SAMPLE_WINDOW = 20  # many small windows show more of a scene than a few large ones
TILE_VOXELS = 3_000_000
SMALLEST_SIDE, LARGEST_SIDE = 16, 256
LEAST_HALO, LARGEST_HALO = 8, 48
SAFE_SHARE = 0.6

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


def default_limit() -> int:
    """Return a safe share of the free memory, minding a container's or a cluster job's limit.

    It is rounded down to a coarse step, so that a rerun most likely cuts the same tiles.
    """
    limits = [psutil.virtual_memory().available + psutil.Process().memory_info().rss]
    listing = Path("/proc/self/cgroup")
    for line in listing.read_text().splitlines() if listing.exists() else []:
        _, controller, group = line.split(":", 2)
        name = "memory.limit_in_bytes" if controller else "memory.max"
        for folder in (Path(group), *Path(group).parents):
            file = Path(f"/sys/fs/cgroup/{controller}{folder}", name)
            if file.is_file() and (text := file.read_text().strip()).isdigit():
                limits.append(int(text))
    return int(2 ** (math.floor(2 * math.log2(SAFE_SHARE * min(limits))) / 2))


def overhead(shape: tuple[int, ...]) -> int:
    return PROCESS_BYTES + MAP_BYTES_PER_PIXEL * shape[0] * shape[1]


def _full_sample(bands: int) -> int:
    return min(SAMPLE_PIXELS, max(SAMPLE_VOXELS // bands, 16 * SAMPLE_WINDOW**2))


def choose_layout(
    shape: tuple[int, ...], method: Method, widest_hole: int, room: float, held: int = 0
) -> Layout:
    """Return the cheapest layout whose work fits `room` bytes; `held` more are in use already.

    With room to spare the layout depends on the cube alone, and so does the result.
    """
    rows, columns, bands = shape
    pixel_bytes = method.bytes_per_voxel * bands + method.bytes_per_pixel
    fitting = room / pixel_bytes
    sample = _full_sample(bands)
    if rows * columns <= min(fitting, sample if method.is_local else math.inf):
        return Layout(shape, max(rows, columns), 0, rows * columns, pixel_bytes)

    least = min((SMALLEST_SIDE + 2 * LEAST_HALO) ** 2 * 4, rows * columns)
    if fitting < least:
        needed = held + least * pixel_bytes + 2**20
        raise MemoryLimitError(
            f"A cube of {bands} bands needs at least {size_text(needed)} "
            f"of memory, and the limit is {size_text(held + room)}. Raise --max-memory."
        )
    window = math.isqrt(int(min(fitting, 2**40)))
    halo = min(LEAST_HALO + 2 * max(widest_hole - 2, 0), LARGEST_HALO, max(window // 6, LEAST_HALO))
    side = window - 2 * halo
    if method.is_local:  # small tiles stay in cache, and several can run at once
        side = min(side, max(math.isqrt(TILE_VOXELS // bands), 6 * halo), LARGEST_SIDE)
    side = min(side // 8 * 8, max(rows, columns) - 1)
    return Layout(shape, side, halo, int(min(sample, fitting)), pixel_bytes)


def sample_shards(survey: Survey, bands: np.ndarray, layout: Layout) -> list[list[Box]]:
    """Return the windows to learn from, in sets that each fit in memory.

    All sets but the first are held as lists of samples, and together take a quarter of its room.
    """
    listed_bytes = 8 * survey.counts.sum() / np.count_nonzero(survey.per_pixel) + 200
    extra = 0.25 * layout.sample_pixels * layout.pixel_bytes / listed_bytes
    pixels = min(_full_sample(layout.shape[2]), int(layout.sample_pixels + extra))
    boxes = _sample_boxes(survey, bands, pixels)
    count = -(-len(boxes) * survey.per_pixel[boxes[0]].size // layout.sample_pixels)
    return [boxes[first::count] for first in range(count)]


def _sample_boxes(survey: Survey, bands: np.ndarray, pixels: int) -> list[Box]:
    """Return equal windows spread over the data, about `pixels` in all, that show all `bands`."""
    shape = survey.per_pixel.shape
    size = [min(SAMPLE_WINDOW, length) for length in shape]

    def around(row: int, column: int) -> Box:
        top, left = min(row, shape[0] - size[0]), min(column, shape[1] - size[1])
        return slice(top, top + size[0]), slice(left, left + size[1])

    cells = [around(r, c) for r in range(0, shape[0], size[0]) for c in range(0, shape[1], size[1])]
    weights = np.array([survey.per_pixel[cell].sum() for cell in cells], float)
    count = max(1, pixels // math.prod(size))
    if count >= np.count_nonzero(weights):
        chosen = np.flatnonzero(weights).tolist()
    else:  # the golden ratio spreads the picks evenly without falling in step with the rows
        picks = (np.arange(4 * count) + 0.5) * (math.sqrt(5) - 1) / 2 % 1 * weights.sum()
        chosen = list(dict.fromkeys(np.searchsorted(np.cumsum(weights), picks).tolist()))[:count]
    boxes = [cells[index] for index in sorted(chosen)]
    rare = bands[survey.counts[bands] < 0.2 * np.median(survey.counts[bands])]
    corners = {
        (int(r) // size[0] * size[0], int(c) // size[1] * size[1])
        for r, c in survey.witnesses[rare]
    }
    extra = [box for corner in sorted(corners) if (box := around(*corner)) not in boxes]
    return boxes[len(extra[: count // 2]) :] + extra[: count // 2]
