"""The rows of an experiment's tables: a scene, or their average, at each rate and noise."""

import itertools
from collections.abc import Iterator
from typing import Any

import pandas as pd

from ldmm.experiment.tables.labels import percent
from ldmm.experiment.tables.records import select
from ldmm.experiment.tables.table import Cell

AVERAGE = "Average"


def scene_cell(label: str, runs: pd.DataFrame) -> Cell:
    return Cell(f"{label} (unverified file)" if (runs["checksum"] == "differs").any() else label)


def samples_cell(mask: str, rate: float, noise: float) -> Cell:
    return Cell(f"{percent(rate)}, σ = {noise:g}" + ("" if mask == "random" else f", {mask}"))


def headings(experiment: dict[str, Any]) -> list[str]:
    return ["Scene", *(name.capitalize() for name in _varied(experiment))]


def has_average(records: pd.DataFrame, experiment: dict[str, Any]) -> bool:
    return bool(experiment["average"] and records["scene"].nunique() > 1)


def rows(
    records: pd.DataFrame, experiment: dict[str, Any], scenes: dict[str, str]
) -> Iterator[tuple[list[Cell], dict[str, float], pd.DataFrame]]:
    """Yield each row's leading cells, its rate and noise, and its runs. `scenes` has the labels."""
    groups = [(scenes[name], select(records, scene=name)) for name in experiment["scenes"]]
    for label, runs in groups + [(AVERAGE, records)] * has_average(records, experiment):
        for rate, noise in itertools.product(experiment["rates"], experiment["noises"]):
            texts = {"rate": percent(rate), "noise": f"{noise:g}"}
            lead = [scene_cell(label, runs), *(Cell(texts[name]) for name in _varied(experiment))]
            yield lead, (case := {"rate": rate, "noise": noise}), select(runs, **case)


def _varied(experiment: dict[str, Any]) -> list[str]:
    return [name for name in ("rate", "noise") if len(experiment[f"{name}s"]) > 1]
