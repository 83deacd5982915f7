"""The restoration of one tile: scale it, call the method, and return to the input's units."""

from dataclasses import dataclass, replace

import numpy as np

from ldmm import methods
from ldmm.engine.layout import Box, Tile
from ldmm.engine.plan import Plan
from ldmm.engine.scene import Scene
from ldmm.errors import InputError
from ldmm.methods.base import Estimate, Progress, silent
from ldmm.methods.options import Options


@dataclass(frozen=True)
class Tally:
    """Totals that add up over tiles."""

    filled: int = 0
    judged: int = 0  # filled voxels for which the method estimates its error
    squared_error: float = 0.0  # on the [0, 1] scale
    converged: bool = True

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.filled + other.filled,
            self.judged + other.judged,
            self.squared_error + other.squared_error,
            self.converged and other.converged,
        )

    @property
    def estimated_psnr(self) -> float | None:
        if not (self.judged and self.squared_error > 0):
            return None
        return float(-10 * np.log10(self.squared_error / self.judged))


@dataclass(frozen=True)
class Piece:
    """A restored tile, without its halo."""

    box: Box
    data: np.ndarray  # as stored
    observed: np.ndarray
    cube: np.ndarray  # in the input's units; NaN where left missing
    std: np.ndarray | None
    tally: Tally

    @property
    def filled(self) -> np.ndarray:
        return ~self.observed & ~np.isnan(self.cube)


def working_type(stored: np.dtype) -> np.dtype:
    """Return the float type that holds the stored values: float32 stays float32."""
    return np.promote_types(stored, np.float32)


def restore_tile(plan: Plan, tile: Tile, scene: Scene, progress: Progress = silent) -> Piece:
    scaling, core, outside = plan.scaling, tile.core_in_window, plan.outside[tile.core]
    data, observed = scene.window(*tile.window)
    wanted = ~outside[..., None] & scaling.restored_bands
    estimate = _estimate(
        plan, tile, *scaling.normalise(data, observed), scaling.select(wanted), progress
    )
    data, observed = data[core], observed[core]

    dtype, std = working_type(data.dtype), None
    cube = scaling.in_units(estimate.cube[core], dtype)
    if estimate.std is not None:
        std = scaling.in_units(estimate.std[core], dtype, spread=True)
        std[outside] = np.nan
    if not plan.settings.denoise:
        np.copyto(cube, data, where=observed, casting="unsafe")
    scaling.interpolate_bands(cube, std)
    cube[outside] = np.nan

    filled = wanted & ~observed
    tally = Tally(int(np.count_nonzero(filled)), converged=estimate.converged)
    if estimate.squared_errors is not None:
        judged = int(np.count_nonzero(scaling.select(filled)))
        error = float(estimate.squared_errors[core][~outside].sum())
        tally = replace(tally, judged=judged, squared_error=error)
    return Piece(tile.core, data, observed, cube, std, tally)


def _estimate(
    plan: Plan,
    tile: Tile,
    values: np.ndarray,
    observed: np.ndarray,
    wanted: np.ndarray,
    progress: Progress,
) -> Estimate:
    settings, method = plan.settings, methods.find(plan.settings.method)
    options, run = _scaled_options(plan, tile), settings.run(progress)
    if not np.any(wanted if settings.denoise else wanted & ~observed[tile.core_in_window]):
        return Estimate(values, np.zeros_like(values) if method.gives_std else None)
    if plan.layout.is_whole:
        return method.load().solve(values, observed, run, options)
    return method.load().apply(plan.model, values, observed, run, options)


def _scaled_options(plan: Plan, tile: Tile) -> Options:
    options = methods.options_for(plan.settings.method, plan.settings.options)
    for name in options.CUBES:
        if (cube := getattr(options, name)) is not None:
            window = cube[tile.window]
            finite = np.isfinite(window)
            if not plan.scaling.select(finite)[~plan.outside[tile.window]].all():
                raise InputError(f"{name} has NaN or infinite values. Give a complete cube.")
            setattr(options, name, plan.scaling.normalise(window, finite)[0])
    return options
