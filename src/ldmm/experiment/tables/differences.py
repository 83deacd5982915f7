"""Each method less a chosen one, paired on the same damaged inputs."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd
from scipy.special import stdtrit

from ldmm.experiment.tables import cases, layout
from ldmm.experiment.tables.labels import EXTRA_MARK, NOT_IN_PAPER, SCALINGS, condition, listed
from ldmm.experiment.tables.measures import MEASURES, Measure
from ldmm.experiment.tables.records import failure, select
from ldmm.experiment.tables.results import NO_FIGURE, remarks
from ldmm.experiment.tables.table import Cell, Table

CONFIDENCE = 0.95


def differences_table(
    records: pd.DataFrame, experiment: dict[str, Any], scenes: dict[str, str]
) -> Table:
    """The CSV has a line to each difference, and so has the table if nothing else fits a page."""
    labels = {method["name"]: method["marked"] for method in experiment["methods"]}
    reference, leads = experiment["compare_with"], cases.headings(experiment)
    others = [name for name in labels if name != reference] or [reference]
    ranked = [MEASURES[name] for name in experiment["metrics"] if MEASURES[name].sign]
    measures = ranked or [MEASURES["psnr"]]
    rows, lines = [], []
    for lead, _, runs in cases.rows(records, experiment, scenes):
        rows.append(row := layout.Row(lead, []))
        for name in [] if runs.empty else others:
            found = {own.title: _difference(runs, name, reference, own) for own in measures}
            row.cells.append([_joined(*cells) for cells in found.values()])
            lines += [[*lead, Cell(labels[name]), Cell(key), *own] for key, own in found.items()]
        lines += [[*lead, Cell(layout.NOT_AVAILABLE, span=5)]] * runs.empty
    legend = f"Each method less {labels[reference]}: {listed([own.explained for own in measures])}"
    caption = " ".join(_caption(legend, records, experiment, scenes))
    columns = [("", name) for name in (*leads, "Method", "Metric", "Difference", "Low", "High")]
    long = Table(caption, columns, lines, len(leads) + 2)
    titles = [measure.title for measure in measures]
    compact = layout.table(caption, leads, [labels[name] for name in others], titles, rows)
    return replace(compact, for_programs=long) if compact.width <= layout.PAGE_WIDTH else long


def _difference(runs: pd.DataFrame, method: str, reference: str, measure: Measure) -> list[Cell]:
    """Return its mean, and the two ends of its interval."""
    nothing = Cell(NO_FIGURE, in_csv="")
    if status := failure(select(runs, method=method)):
        return [Cell(status), nothing, nothing]
    figures = runs.pivot(index=["scene", "seed"], columns="method", values=measure.column)
    if (gains := figures[method] - figures[reference]).isna().any():
        return [nothing] * 3
    if runs["scene"].nunique() > 1:  # seeds of one scene say nothing of other scenes
        gains = gains.groupby("scene").mean()
    mean, style = gains.mean(), f"+.{measure.digits}f"
    if len(gains) == 1:
        return [Cell(f"{mean:{style}}"), nothing, nothing]
    margin = stdtrit(len(gains) - 1, (1 + CONFIDENCE) / 2) * gains.sem()
    ends = (Cell(f"{end:{style}}") for end in (mean - margin, mean + margin))
    return [Cell(f"{mean:{style}}", bold=bool(abs(mean) > margin)), *ends]


def _joined(mean: Cell, low: Cell, high: Cell) -> Cell:
    if low.text == NO_FIGURE:
        return mean
    return replace(mean, text=f"{mean.text} [{low.text}, {high.text}]")


def _caption(
    legend: str, records: pd.DataFrame, experiment: dict[str, Any], scenes: dict[str, str]
) -> Iterator[str]:
    yield f"{legend}; {condition(experiment['mask'], experiment['rates'], experiment['noises'])}."
    yield SCALINGS[experiment["scaling"]]
    yield f"Each has the {CONFIDENCE:.0%} interval of a paired t-test over the seeds,"
    yield "if there are several."
    if cases.has_average(records, experiment):
        yield "That of the average is over the scenes."
    yield "Bold: the interval leaves out zero."
    if any(method["marked"].endswith(EXTRA_MARK) for method in experiment["methods"]):
        yield NOT_IN_PAPER
    yield from remarks(records, experiment, scenes)
