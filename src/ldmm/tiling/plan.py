"""Everything that the tiles share, and the restoration of one tile."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ldmm import methods
from ldmm.compute import threads
from ldmm.errors import InputError, notice
from ldmm.methods.base import Estimate, Progress, Run, part, silent
from ldmm.scene import footprint
from ldmm.scene.frame import Frame
from ldmm.scene.survey import Survey, Window
from ldmm.text import band_list
from ldmm.tiling.layout import Box, Layout, Tile, choose_layout, sample_shards


@dataclass(frozen=True)
class Settings:
    method: str = methods.DEFAULT
    denoise: bool = False
    seed: int = 0
    fill_bands: bool = False
    fill_border: bool = False
    options: dict[str, Any] = field(default_factory=dict)

    def run(self, progress: Progress = silent) -> Run:
        return Run(self.denoise, self.seed, progress)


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

    def warn_if_unconverged(self, method: str) -> None:
        if not self.converged:
            notice(
                f"{method} did not converge, so its result may be poor. "
                f"Try more samples, or the method {methods.DEFAULT}."
            )


@dataclass(frozen=True)
class Piece:
    """A restored tile, without its halo."""

    data: np.ndarray  # as stored
    observed: np.ndarray
    cube: np.ndarray  # in the input's units; NaN where left missing
    std: np.ndarray | None
    tally: Tally


@dataclass(frozen=True)
class Plan:
    settings: Settings
    frame: Frame
    layout: Layout
    outside: np.ndarray  # (rows, columns): the border, which stays missing
    model: Any = None

    @classmethod
    def of(
        cls,
        found: Survey,
        wavelengths: np.ndarray | None,
        settings: Settings,
        room: float,
        held: int = 0,
    ) -> "Plan":
        """Decide what to restore and how to cut it, and tell the user what will be left."""
        if not found.counts.any():
            raise InputError(
                "No voxel is observed, so there is nothing to restore from. Check the mask "
                "(true or non-zero means known) and the no-data value."
            )
        found.warn_of_suspects()
        present = found.per_pixel > 0
        outside = np.zeros_like(present) if settings.fill_border else footprint.border(present)
        if len(empty := np.flatnonzero(found.counts == 0)):
            fate = (
                "They are interpolated from their neighbours."
                if settings.fill_bands
                else "They stay missing; --fill-bands (fill_bands=True) interpolates them."
            )
            notice(f"These bands are bad or empty, counted from 1: {band_list(empty)}. {fate}")
        if outside.any():
            notice(
                f"{np.count_nonzero(outside)} pixels form a no-data border. They stay missing; "
                "--fill-border (fill_border=True) fills them."
            )
        shape, hole = (*present.shape, len(found.counts)), footprint.widest_hole(present, outside)
        layout = choose_layout(shape, methods.find(settings.method), hole, room, held)
        return cls(settings, Frame.of(found, wavelengths, settings.fill_bands), layout, outside)

    def learnt(self, window: Window, found: Survey, progress: Progress) -> "Plan":
        """Return the plan with the model that its tiles share, if there are several."""
        complete = np.all(found.per_pixel[~self.outside] == np.count_nonzero(found.counts))
        if complete and not self.settings.denoise:
            notice(
                "No voxel is missing in the bands that have data. "
                "To remove noise, pass --denoise (denoise=True)."
            )
            return self
        if self.layout.is_whole or not len(self.frame.solved):
            return self

        def mosaic(boxes: list[Box]) -> tuple[np.ndarray, ...]:
            parts = [self.frame.normalise(*window(*box)) for box in boxes]
            return tuple(np.concatenate(arrays) for arrays in zip(*parts, strict=True))

        first, *others = sample_shards(found, self.frame.solved, self.layout)
        learn = methods.find(self.settings.method).load().learn
        return replace(
            self, model=learn(*mosaic(first), self.settings.run(progress), map(mosaic, others))
        )

    @property
    def learning_share(self) -> float:
        """Return the share of the time that learning takes, roughly."""
        sample, (rows, columns, _) = 4 * self.layout.sample_pixels, self.layout.shape
        return 0 if self.layout.is_whole else sample / (sample + rows * columns)

    def solve(self, tile: Tile, window: Window, progress: Progress = silent) -> Piece:
        frame, core = self.frame, tile.core_in_window
        data, observed = window(*tile.window)
        wanted = ~self.outside[tile.core][..., None] & frame.restored_bands
        estimate = self._estimate(
            *frame.normalise(data, observed), frame.select(wanted), core, progress
        )
        data, observed = data[core], observed[core]

        dtype = working_type(data.dtype)
        cube = frame.in_units(estimate.cube[core], dtype)
        std = (
            None if estimate.std is None else frame.in_units(estimate.std[core], dtype, spread=True)
        )
        if not self.settings.denoise:
            np.copyto(cube, data, where=observed, casting="unsafe")
        frame.interpolate_bands(cube, std)
        outside = self.outside[tile.core]
        cube[outside] = np.nan
        if std is not None:
            std[outside] = np.nan

        filled = wanted & ~observed
        tally = Tally(int(np.count_nonzero(filled)), converged=estimate.converged)
        if estimate.squared_errors is not None:
            error = float(estimate.squared_errors[core][~outside].sum())
            tally = replace(
                tally, judged=int(np.count_nonzero(frame.select(filled))), squared_error=error
            )
        return Piece(data, observed, cube, std, tally)

    def _estimate(
        self,
        values: np.ndarray,
        observed: np.ndarray,
        wanted: np.ndarray,
        core: tuple[slice, slice],
        progress: Progress,
    ) -> Estimate:
        settings, method = self.settings, methods.find(self.settings.method)
        if not np.any(wanted if settings.denoise else wanted & ~observed[core]):
            return Estimate(values, np.zeros_like(values) if method.gives_std else None)
        options = method.defaults | settings.options
        if "start" in options:
            options["start"] = self.frame.normalise(
                options["start"], np.isfinite(options["start"])
            )[0]
        if self.layout.is_whole:
            return method.load().solve(values, observed, settings.run(progress), **options)
        return method.load().apply(self.model, values, observed, settings.run(), **options)

    def work_through(
        self,
        numbers: Iterable[int],
        window: Window,
        keep: Callable[[int, Piece], Tally],
        workers: int,
        progress: Progress,
    ) -> Tally:
        """Restore these tiles and hand each to `keep`, `workers` of them at a time."""
        tiles, numbers = self.layout.tiles, list(numbers)

        def work(number: int) -> Tally:
            return keep(
                number, self.solve(tiles[number], window, progress if len(tiles) == 1 else silent)
            )

        total, rest = Tally(), part(progress, 1 - len(numbers) / len(tiles), 1)
        for done, tally in enumerate(threads.across(work, numbers, workers), start=1):
            total += tally
            rest(done / len(numbers))
        return total


def working_type(stored: np.dtype) -> np.dtype:
    """Return the float type that holds the stored values: float32 stays float32."""
    return np.promote_types(stored, np.float32)
