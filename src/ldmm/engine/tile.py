"""The restoration of one tile: scale it, call the method, and return to the input's units."""

from dataclasses import dataclass, replace

import numpy as np

from ldmm.compute.windows import Window
from ldmm.engine.faults import Examined
from ldmm.engine.layout import Box, Tile
from ldmm.engine.plan import Plan
from ldmm.engine.scene import Scene
from ldmm.engine.tally import NAMED_PLACES, Errors, Tally
from ldmm.errors import InputError
from ldmm.instrument.faults import Fault
from ldmm.methods.base import Estimate, Progress, silent
from ldmm.methods.options import Options


@dataclass(frozen=True)
class Piece:
    """A restored tile, without its halo."""

    box: Box
    data: np.ndarray  # as stored
    observed: np.ndarray
    untouched: np.ndarray  # the observed voxels that come back as they were
    cube: np.ndarray  # in the input's units; NaN where left missing
    std: np.ndarray | None
    faults: np.ndarray  # each voxel's `Fault`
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
    window = plan.window(scene, tile.window, (data, observed))
    estimate, examined = _estimate(plan, tile, window, scaling.select(wanted), progress)
    data, observed = data[core], observed[core]

    dtype, std = working_type(data.dtype), None
    cube = scaling.in_units(estimate.cube[core], dtype)
    if estimate.std is not None:
        std = scaling.in_units(estimate.std[core], dtype, spread=True)
        std[outside] = np.nan
    faults = np.zeros(cube.shape, np.uint8)
    if examined:
        faults[..., scaling.solved_index] = examined.flags[core]
    untouched = observed & (not plan.settings.denoise)
    if plan.settings.repair:
        untouched &= faults == Fault.NONE
    if untouched.any():
        np.copyto(cube, data, where=untouched, casting="unsafe")
    scaling.interpolate_bands(cube, std)
    cube[outside] = np.nan

    tally = _tally(
        plan, tile, window, estimate, examined, int(np.count_nonzero(wanted & ~observed))
    )
    tally = replace(tally, interpolated=len(scaling.interpolated) * int(np.sum(~outside)))
    return Piece(tile.core, data, observed, untouched, cube, std, faults, tally)


def _estimate(
    plan: Plan, tile: Tile, window: Window, wanted: np.ndarray, progress: Progress
) -> tuple[Estimate, Examined | None]:
    settings, method, missing = plan.settings, plan.method, ~window.observed[tile.core_in_window]
    options, run = _scaled_options(plan, tile), plan.run(progress)
    if not np.any(wanted if settings.denoise or settings.finds_faults else wanted & missing):
        std = np.zeros_like(window.values) if method.gives_std else None
        return Estimate(window.values, std), None
    if plan.model is None:
        return method.load().solve(window, run, options), None
    if plan.instrument is None:
        return method.load().apply(plan.model, window, run, options), None
    examined = Examined.of(plan.instrument, window)
    examined.finish(estimate := method.load().apply(plan.model, examined.corrected, run, options))
    return estimate, examined


def _tally(
    plan: Plan,
    tile: Tile,
    window: Window,
    estimate: Estimate,
    examined: Examined | None,
    filled: int,
) -> Tally:
    core, inside = tile.core_in_window, ~plan.outside[tile.core]
    tally, sound = Tally(filled, converged=estimate.converged), window.observed[core]
    scales, offsets = plan.scaling.for_judging()
    if estimate.squared_errors is not None:
        errors = estimate.squared_errors[core]
        on_all = float((inside[:, None].astype("f4") @ errors).sum((0, 1), float) @ scales**2)
        gaps = inside[..., None] > sound
        on_filled = float(errors.sum((0, 1), float, where=gaps) @ scales**2) if gaps.any() else 0.0
        voxels = int(np.count_nonzero(inside)) * sound.shape[2]
        tally = replace(
            tally,
            on_filled=Errors(int(np.count_nonzero(gaps)), on_filled),
            on_all=Errors(voxels * plan.settings.denoise, on_all),
        )
    if examined:
        faults = examined.flags[core]
        is_faulty = faults.astype(bool)
        counts = np.bincount(faults[is_faulty], minlength=len(Fault))
        tally, sound = replace(tally, faults=tuple(counts.tolist())), sound > is_faulty
    if examined and examined.undecided_peaks is not None:
        pixels = np.argwhere(examined.undecided_peaks[core].any(axis=2)) + window.places[core][0, 0]
        first = tuple(map(tuple, pixels[:NAMED_PLACES].tolist()))
        tally = replace(tally, undecided_peaks=len(pixels), first_peaks=first)
    # Noise widens the range of the samples, which would flatter the estimated PSNR.
    values = (estimate.cube if plan.settings.denoise else window.values)[core]
    lows, highs = _extremes(values, sound, plan.settings.denoise and plan.is_spatial)
    lows, highs = lows * scales + offsets, highs * scales + offsets
    return replace(
        tally, low=float(lows.min(initial=np.inf)), high=float(highs.max(initial=-np.inf))
    )


def _extremes(
    values: np.ndarray, sound: np.ndarray, in_pairs: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return each band's lowest and highest sound value, or those that two adjacent pixels reach.

    A fault that has passed for a rare signal would widen the range, so no lone pixel may set it.
    """
    if values.shape[0] > values.shape[1]:
        values, sound = values.swapaxes(0, 1), sound.swapaxes(0, 1)
    lows, highs = np.full((2, values.shape[2]), [[np.inf], [-np.inf]])
    for row, is_sound in zip(values, sound, strict=True):
        own = row if is_sound.all() else np.where(is_sound, row, np.float32("nan"))
        first, second = (own[1:], row[:-1]) if in_pairs and len(row) > 1 else (own, own)
        lows = np.fmin(lows, np.fmin.reduce(np.maximum(first, second)))
        highs = np.fmax(highs, np.fmax.reduce(np.minimum(first, second)))
    return lows, highs


def _scaled_options(plan: Plan, tile: Tile) -> Options:
    options = plan.settings.checked_options()
    for name in options.CUBES:
        if (cube := getattr(options, name)) is not None:
            window = cube[tile.window]
            finite = np.isfinite(window)
            if not plan.scaling.select(finite)[~plan.outside[tile.window]].all():
                raise InputError(f"{name} has NaN or infinite values. Give a complete cube.")
            setattr(options, name, plan.scaling.normalise(window, finite)[0])
    return options
