"""What is to be restored and how it is cut: everything that the tiles share."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ldmm import methods
from ldmm.compute.windows import Window
from ldmm.engine import footprint, order
from ldmm.engine.declared import Declared
from ldmm.engine.guidance import Guidance
from ldmm.engine.layout import Box, Layout, choose_layout
from ldmm.engine.memory import Budget
from ldmm.engine.scaling import Scaling
from ldmm.engine.scene import Scene
from ldmm.engine.survey import Survey
from ldmm.errors import InputError, notice
from ldmm.instrument.faults import FAULT_KINDS, Search
from ldmm.instrument.model import Instrument
from ldmm.instrument.noise.law import NoiseLaw
from ldmm.methods.base import Findings, Progress, Run, silent
from ldmm.methods.options import Options
from ldmm.text import band_list, some_of

_NEARLY_ALL = 0.8  # of the voxels


@dataclass(frozen=True)
class Settings:
    method: str = methods.DEFAULT
    denoise: bool = False
    seed: int = 0
    fill_bands: bool = False
    fill_border: bool = False
    find_faults: bool = True
    options: dict[str, Any] = field(default_factory=dict)  # the method's own
    fault_kinds: tuple[str, ...] = FAULT_KINDS
    repair: bool = False
    assumed: tuple[
        str, ...
    ] = ()  # kinds of fault that go even where the scene could look like them

    @classmethod
    def of(cls, find_faults: Any = True, assume: Any = (), **others: Any) -> "Settings":
        """`find_faults` is true, false or some kinds, and `assume` some kinds."""
        kinds, assumed = FAULT_KINDS, _kinds(assume, "assume")
        if isinstance(find_faults, Iterable) and not isinstance(find_faults, np.ndarray):
            find_faults = kinds = _kinds(find_faults, "find_faults")
        settings = cls(find_faults=bool(find_faults), fault_kinds=kinds, assumed=assumed, **others)
        for kind in assumed:
            if not (settings.finds_faults and kind in kinds):
                raise InputError(
                    f"The fault {kind!r} is assumed, but is not looked for. Use the method "
                    f"{methods.DEFAULT}, and let --faults (find_faults) include it."
                )
        if settings.repair and settings.denoise:
            raise InputError(
                "repair keeps the noise, and denoise removes it with the faults. Choose one."
            )
        if settings.repair and not settings.finds_faults:
            raise InputError(
                f"repair needs a search for faults. Use the method {methods.DEFAULT}, without "
                "--no-find-faults (find_faults=False)."
            )
        return settings

    @property
    def removes_faults(self) -> bool:
        return self.denoise or self.repair

    @property
    def finds_faults(self) -> bool:
        return self.find_faults and methods.find(self.method).finds_faults

    def checked_options(self) -> Options:
        return methods.options_for(self.method, self.options)


def _kinds(given: Any, name: str) -> tuple[str, ...]:
    """Read kinds of fault from a list, or from text with commas."""
    if not isinstance(given := () if given is None else given, Iterable):
        raise InputError(f"{name} is {given!r}. Give a list from {', '.join(FAULT_KINDS)}.")
    words = given.split(",") if isinstance(given, str) else given
    names = [str(word).strip().lower() for word in words]
    for unknown in sorted(set(names) - {*FAULT_KINDS, ""}):
        raise InputError(
            f"There is no fault called {unknown!r}. Choose from {', '.join(FAULT_KINDS)}."
        )
    return tuple(kind for kind in FAULT_KINDS if kind in names)


@dataclass(frozen=True)
class Plan:
    settings: Settings
    scaling: Scaling
    layout: Layout
    outside: np.ndarray  # (rows, columns): the border, which stays missing
    extremes: tuple[float, float]  # of the observed values
    declared: Declared | None = None
    guidance: Guidance | None = None
    is_spatial: bool = True  # else the pixels are a list in no order
    instrument: Instrument | None = None
    model: Any = None

    @classmethod
    def of(cls, scene: Scene, found: Survey, settings: Settings, budget: Budget) -> "Plan":
        method = methods.find(settings.method)
        refused = {
            "noise": scene.noise and scene.noise.is_the_users and not method.takes_noise,
            "guide": scene.guide and not method.takes_guide,
        }
        for name in filter(refused.get, refused):
            raise InputError(
                f"{settings.method} takes no {name}. Leave it out, or use {methods.DEFAULT}."
            )
        if scene.noise and not method.takes_noise:
            notice(
                f"{scene.noise.name} is not used, since {settings.method} weighs all samples "
                f"alike. {methods.DEFAULT} would use it."
            )
        if order.is_list(scene.shape):  # each line is one spectrum, whose brightness is its own
            kinds = tuple(kind for kind in settings.fault_kinds if kind != "stripes")
            settings = replace(settings, fault_kinds=kinds)
        present, is_spatial = found.per_pixel > 0, order.is_spatial(scene)
        outside = np.zeros_like(present)
        if not settings.fill_border:
            outside = footprint.border(present) if is_spatial or scene.guide else ~present
        robust = settings.finds_faults and "spikes" in settings.fault_kinds
        wanted = np.count_nonzero(~outside) * np.count_nonzero(found.counts)
        is_complete = settings.denoise and found.counts.sum() > _NEARLY_ALL * wanted
        hole = footprint.widest_hole(present, outside)
        layout = choose_layout(scene.shape, method, hole, budget, is_complete)
        scaling = Scaling.of(found, scene, settings.fill_bands, robust, method.unifies)
        declared = Declared.of(scene, found) if method.takes_noise else None
        guidance = Guidance.of(scene, outside)
        return cls(
            settings, scaling, layout, outside, found.extremes, declared, guidance, is_spatial
        )

    @property
    def method(self) -> methods.Method:
        return methods.find(self.settings.method)

    @property
    def findings(self) -> Findings | None:
        return self.model.findings if self.model is not None and self.method.finds_faults else None

    @property
    def noise(self) -> np.ndarray | None:
        """Return each band's standard deviation in the input's units, if the model has it."""
        if self.findings is None:
            return None
        return self.scaling.in_units(self.findings.noise[None, None], np.dtype(float), spread=True)[
            0, 0
        ]

    def run(self, progress: Progress = silent) -> Run:
        own, variance = self.settings, None
        if self.declared is not None:
            variance = (self.declared.stds[self.scaling.solved] / self.scaling.scales) ** 2
        noise = self.instrument.noise if self.instrument else NoiseLaw()
        return Run(own.denoise, own.seed, progress, own.repair, variance, self.scaling.seams, noise)

    @property
    def search(self) -> Search:
        own, hurries = self.settings, bool(self.settings.options.get("fast"))
        seams = self.scaling.seams
        return Search(own.fault_kinds, own.assumed, own.denoise, own.repair, seams, hurries)

    def window(
        self, scene: Scene, box: Box, stored: tuple[np.ndarray, np.ndarray] | None = None
    ) -> Window:
        """Return a box as a method sees it. Its `stored` values and mask may be at hand."""
        data, observed = stored or scene.window(*box)
        window = Window.at(*self.scaling.normalise(data, observed), box[0].start, box[1].start)
        window = replace(window, is_spatial=self.is_spatial, outside=self.outside[box])
        if scene.clipped:
            window = replace(window, clipped=self.scaling.select(scene.clipped(*box)))
        if self.guidance and scene.guide:
            window = replace(window, guide=self.guidance.standardised(scene.guide.window(*box)))
        if scene.noise and self.declared and self.declared.varies_over_scene:
            weights = self.declared.weights(scene.noise.std(*box, observed))
            return replace(window, weights=self.scaling.select(weights))
        return window

    def is_complete(self, found: Survey) -> bool:
        return bool(np.all(found.per_pixel[~self.outside] == np.count_nonzero(found.counts)))

    def warn_of_gaps(self, found: Survey) -> None:
        """Tell the user what will be left missing."""
        if len(empty := np.flatnonzero(found.counts == 0)):
            fate = (
                "They are interpolated from their neighbours."
                if self.settings.fill_bands
                else "They stay missing; --fill-bands (fill_bands=True) interpolates them."
            )
            notice(f"{self._named(empty)} {fate}")
        if self.outside.any() and not self.is_spatial:
            notice(
                f"{np.count_nonzero(self.outside)} spectra are empty, and in a list with no "
                "spatial order nothing tells what they held. They stay missing."
            )
        elif self.outside.any():
            notice(
                f"{np.count_nonzero(self.outside)} pixels form a no-data border. They stay "
                "missing; --fill-border (fill_border=True) fills them."
            )

    def _named(self, empty: np.ndarray) -> str:
        if self.scaling.dates == 1:
            return f"These bands are bad or empty, counted from 1: {band_list(empty)}."
        bands = self.layout.shape[2] // self.scaling.dates
        by_date = {
            date: empty[empty // bands == date] % bands for date in np.unique(empty // bands)
        }
        parts = [
            f"date {date + 1}" + (f" (bands {band_list(own)})" if len(own) < bands else "")
            for date, own in by_date.items()
        ]
        return f"These dates or their bands are bad or empty, counted from 1: {some_of(parts)}."

    @property
    def learning_share(self) -> float:
        """Return the share of the time that learning takes, roughly."""
        sample, (rows, columns, _) = 4 * self.layout.sample_pixels, self.layout.shape
        if self.layout.is_whole and not self.method.is_local:
            return 0
        return sample / (sample + rows * columns)
