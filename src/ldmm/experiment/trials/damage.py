"""Ways to damage a complete cube. In each mask, `rate` is the share of the voxels that is kept."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ldmm.errors import InputError, notice
from ldmm.experiment.trials.faults import AFTER_NOISE, BEFORE_NOISE, FAULTS

Shape = tuple[int, ...]
Generator = np.random.Generator


def _voxels(shape: Shape, rate: float, rng: Generator) -> np.ndarray:
    return rng.random(shape) < rate


def _columns(shape: Shape, rate: float, rng: Generator) -> np.ndarray:
    """Dead cells of a push-broom detector: a column of one band each."""
    return rng.random((1, *shape[1:])) >= 1 - rate - 1e-15


def _lines(shape: Shape, rate: float, rng: Generator) -> np.ndarray:
    """Lost scan lines, across all bands."""
    return (rng.permutation(shape[0]) < max(1, round(rate * shape[0])))[:, None, None]


def _pixels(shape: Shape, rate: float, rng: Generator) -> np.ndarray:
    """A sparse scan of whole spectra."""
    return rng.random((*shape[:2], 1)) < rate


def _blocks(shape: Shape, rate: float, rng: Generator) -> np.ndarray:
    """Squares of a tenth of the scene's side, in all bands.

    They keep clear of the edges, unless the edges alone are more than is to be kept.
    """
    kept = np.ones(shape[:2], bool)
    side = max(1, min(shape[:2]) // 10)
    margin = int(min(shape[:2]) > 2 and kept[1:-1, 1:-1].size >= (1 - rate) * kept.size)
    for _ in range(100_000):
        if kept.mean() <= rate:
            break
        top, left = (rng.integers(margin, n - side - margin + 1) for n in shape[:2])
        kept[top : top + side, left : left + side] = False
    return kept[..., None]


def _band_run(shape: Shape, rate: float, rng: Generator) -> np.ndarray:
    """One run of bands, absent from one run of rows."""
    kept, share = np.ones((shape[0], 1, shape[2]), bool), np.sqrt(1 - rate)
    rows, bands = min(round(share * shape[0]), shape[0] - 1), round(share * shape[2])
    top, first = rng.integers(shape[0] - rows + 1), rng.integers(shape[2] - bands + 1)
    kept[top : top + rows, :, first : first + bands] = False
    return kept


MASKS: dict[str, Callable[[Shape, float, Generator], np.ndarray]] = {
    "random": _voxels,
    "columns": _columns,
    "lines": _lines,
    "pixels": _pixels,
    "blocks": _blocks,
    "bands": _band_run,
}


def mask_and_faults(kinds: str) -> tuple[str | None, list[str]]:
    """Read a damage such as `random`, `spikes` or `columns+stripes+photons`."""
    names = [name.strip().lower() for name in kinds.replace(",", "+").split("+")]
    for name in names:
        if name not in MASKS and name not in FAULTS:
            raise InputError(
                f"There is no damage called {name!r}. Choose from {', '.join([*MASKS, *FAULTS])}."
            )
    if len(masks := [name for name in names if name in MASKS]) > 1:
        raise InputError(f"The damage {kinds!r} has several masks. Give one, and any faults.")
    return (masks[0] if masks else None), [name for name in names if name in FAULTS]


def needs_denoising(kinds: str, noise: float) -> bool:
    return noise > 0 or bool(mask_and_faults(kinds)[1])


def misses_rate(kept: float, rate: float) -> bool:
    """Lines, blocks and runs come whole, so in a small scene they cannot make up every rate."""
    return abs(kept - rate) > 0.1 * min(rate, 1 - rate) + 0.005


def damage(
    truth: np.ndarray, mask: str, rate: float, noise: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the truth with its faults and Gaussian noise, and what is observed."""
    pattern, faults = mask_and_faults(mask)
    if not 0 < rate <= 1:
        raise InputError(f"The rate is {rate:g}. Give the share to keep, such as 0.05 or 5%.")
    if not 0 <= noise < np.inf:
        raise InputError(f"The noise is {noise:g}. Give 0 or more, such as 0.05.")
    rng = np.random.default_rng(seed)
    observed = np.broadcast_to(MASKS[pattern or "random"](truth.shape, rate, rng), truth.shape)
    if misses_rate(kept := float(observed.mean()), rate):
        notice(f"The mask keeps {kept:.1%} of the voxels, not {rate:.1%}. Use a larger scene.")

    def with_faults(cube: np.ndarray, table: dict[str, Any]) -> np.ndarray:
        for name in filter(faults.__contains__, table):
            cube = table[name](cube, rng)
        return cube

    cube = with_faults(truth, BEFORE_NOISE)
    cube = cube + noise * rng.standard_normal(cube.shape) if noise else cube
    return with_faults(cube, AFTER_NOISE).astype(np.float32), observed.copy()
