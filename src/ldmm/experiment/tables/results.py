"""The paper's tables, and the table of every run."""

from typing import Any

import pandas as pd

from ldmm.experiment.tables import published
from ldmm.experiment.tables.labels import EXTRA_MARK, condition, percent
from ldmm.experiment.tables.markup import Cell, Table
from ldmm.experiment.tables.records import over_seeds, select
from ldmm.experiment.trials.damage import misses_rate

NOT_AVAILABLE = "not available"


def scene_cell(label: str, runs: pd.DataFrame) -> Cell:
    return Cell(f"{label} (unverified file)" if (runs["checksum"] == "differs").any() else label)


def with_spread(figure: pd.Series, style: str) -> str:
    spread = "" if pd.isna(figure["std"]) else f" ± {figure['std']:{style.lstrip('+')}}"
    return f"{figure['mean']:{style}}{spread}"


def results_table(
    records: pd.DataFrame,
    experiment: dict[str, Any],
    scenes: dict[str, str],
    methods: dict[str, str],
) -> Table:
    """`scenes` and `methods` give each name's label, in the table's order."""
    rates, rows = experiment["rates"], []
    for scene, label in scenes.items():
        for rate in rates:
            runs = select(records, scene=scene, rate=rate)
            lead = [scene_cell(label, runs), *[Cell(percent(rate))] * (len(rates) > 1)]
            absent = [Cell(NOT_AVAILABLE, span=2 * len(methods))]
            rows.append(lead + (absent if runs.empty else _scores(runs, list(methods))))
    columns = [("", "Scene"), *[("", "Rate")] * (len(rates) > 1)]
    columns += [(label, name) for label in methods.values() for name in ("PSNR", "time")]
    return Table(_caption(records, experiment, scenes, methods), columns, rows)


def _scores(runs: pd.DataFrame, methods: list[str]) -> list[Cell]:
    figures = over_seeds(runs, "method").loc[methods]
    psnr = figures["psnr", "mean"].round(2)
    papers_best = psnr.filter(items=published.METHODS).max()
    cells = []
    for method, own in figures.iterrows():
        marks = bool(psnr[method] == psnr.max()), bool(psnr[method] == papers_best)
        cells += [
            Cell(with_spread(own["psnr"], ".2f"), *marks),
            Cell(with_spread(own["seconds"], ".1f")),
        ]
    return cells


def _caption(
    records: pd.DataFrame,
    experiment: dict[str, Any],
    scenes: dict[str, str],
    methods: dict[str, str],
) -> str:
    sentences = [
        f"PSNR in dB and time in seconds; {condition(experiment, experiment['rates'])}.",
        "The best PSNR is bold. The time of LDMM leaves out its APG start.",
    ]
    if experiment["settings"] != published.AS_WRITTEN:
        sentences.append(f"Settings: {experiment['settings']}.")
    if experiment["settings"] == published.MATCHED:
        sentences.append(published.NOT_THE_AUTHORS)
    if (seeds := records["seed"].nunique()) > 1:
        sentences.append(f"Mean ± standard deviation over {seeds} seeds.")
    if not set(methods) <= set(published.METHODS):
        sentences.append(f"{EXTRA_MARK} Not in the paper. Italic: the best of the paper's methods.")
    for (scene, rate), kept in records.groupby(["scene", "rate"])["kept"].mean().items():
        if misses_rate(kept, rate):
            sentences.append(f"On {scenes[scene]} the mask keeps {kept:.1%}, not {percent(rate)}.")
    stopped = select(records, converged=False)[["method", "scene"]].drop_duplicates()
    if names := [f"{methods[method]} on {scenes[scene]}" for method, scene in stopped.to_numpy()]:
        sentences.append(f"Did not converge: {', '.join(names)}.")
    return " ".join(sentences)


def tidy_table(records: pd.DataFrame) -> Table:
    texts = records.astype(object).where(records.notna(), "").map(str)
    rows = [[Cell(text) for text in row] for row in texts.to_numpy()]
    return Table("One row to a run.", [("", key) for key in records], rows)
