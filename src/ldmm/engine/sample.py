"""The windows of a large cube from which its model is learnt."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ldmm.compute.windows import Training, Window
from ldmm.engine.layout import SAMPLE_WINDOW, Box, Layout, Tile, full_sample
from ldmm.engine.plan import Plan
from ldmm.engine.scene import Scene
from ldmm.engine.survey import Survey

# A large scene learns from this share of its pixels, up to so many full samples. Its tiles cost
# far more, and the second sample halves what tiling loses.
_SHARE, _MOST_SAMPLES = 0.4, 2


def training(plan: Plan, scene: Scene, survey: Survey, workers: int) -> Training:
    tiles = plan.layout.tiles
    if plan.layout.is_whole:
        return Training.whole(plan.window(scene, tiles[0].window))

    def stacked(boxes: list[Box]) -> Window:
        return Window.stacked([plan.window(scene, box) for box in boxes])

    def loaders(some: list[Tile]) -> list[Callable[[], Window]]:
        cores = sorted(
            (tile.core for tile in some), key=lambda box: -int(survey.per_pixel[box].sum())
        )
        boxes = ([slice(max(span.start - 1, 0), span.stop) for span in core] for core in cores)
        return [partial(plan.window, scene, (rows, columns)) for rows, columns in boxes]

    layout, shape = plan.layout, (*scene.shape[:2], len(plan.scaling.solved))
    shards = [partial(stacked, shard) for shard in _shards(survey, plan.scaling.solved, layout)]
    usual = -(-full_sample(layout.shape[2]) // layout.sample_pixels)
    digest = Training(shape, shards[:usual], loaders(layout.crossing), workers)
    return Training(shape, shards, loaders(tiles), workers, digest)


def _shards(survey: Survey, bands: np.ndarray, layout: Layout) -> list[list[Box]]:
    """Return the windows to learn from, in sets that each fit in memory.

    All sets but the first are held as lists of samples, and together take a quarter of its room.
    """
    listed_bytes = 12 * survey.counts.sum() / np.count_nonzero(survey.per_pixel) + 200
    extra = 0.25 * layout.sample_pixels * layout.pixel_bytes / listed_bytes
    usual = max(full_sample(layout.shape[2]), layout.sample_pixels)
    wanted = np.clip(_SHARE * np.count_nonzero(survey.per_pixel), usual, _MOST_SAMPLES * usual)
    pixels = int(min(wanted, layout.sample_pixels + extra))
    boxes = _sample_boxes(survey, bands, pixels)
    count = -(-len(boxes) * survey.per_pixel[boxes[0]].size // layout.sample_pixels)
    return [boxes[first::count] for first in range(count)]


def _sample_boxes(survey: Survey, bands: np.ndarray, pixels: int) -> list[Box]:
    """Return equal windows spread over the data, about `pixels` in all.

    Up to half of them are placed where the rarest of the `bands` are seen.
    """
    shape = survey.per_pixel.shape
    # In a narrow scene, such as a line scan, they are longer.
    size = [
        min(max(SAMPLE_WINDOW, SAMPLE_WINDOW**2 // other), own)
        for own, other in (shape, shape[::-1])
    ]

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
