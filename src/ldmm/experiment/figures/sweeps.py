"""Draw `curves`, with a panel to each metric."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ldmm.experiment.figures.canvas import legend, line_style, new_figure
from ldmm.experiment.figures.curves import Curves
from ldmm.experiment.tables.measures import Measure
from ldmm.experiment.tables.results import by_seed

_MOST_COLUMNS = 3
_LOG_RANGE = 20  # places that span more than this factor get a logarithmic axis


def draw(scene: str, curves: Curves, measures: list[Measure]) -> Figure:
    rows, labels = -(-len(measures) // _MOST_COLUMNS), [*curves.lines, *curves.levels]
    columns, height = -(-len(measures) // rows), max(3.2 * rows + 0.6, 0.3 * len(labels))
    figure = new_figure(f"{scene}: {curves.condition}", max(3.6 * columns, 6) + 2.5, height, labels)
    for number, measure in enumerate(measures, start=1):
        handles = _panel(figure.add_subplot(rows, columns, number), curves, measure)
    legend(figure, handles, labels)
    return figure


def _panel(axes: Any, curves: Curves, measure: Measure) -> list[Any]:
    """Points are the seeds' mean and standard deviation. A failed run leaves a gap."""
    places = list(dict.fromkeys(place for line in curves.lines.values() for place, _ in line))
    is_numeric = not isinstance(places[0], str)
    at = {place: place if is_numeric else number for number, place in enumerate(places)}
    handles = []
    for number, line in enumerate(curves.lines.values()):
        figures = [by_seed(runs, measure) for _, runs in line]
        means, spreads = ([own.agg(name) for own in figures] for name in ("mean", "std"))
        style = line_style(number) | ({} if is_numeric else {"linestyle": "none"})
        across = [at[place] for place, _ in line]
        handles.append(axes.errorbar(across, means, np.nan_to_num(spreads), marker="o", **style))
    for number, runs in enumerate(curves.levels.values(), start=len(handles)):
        level = [by_seed(runs, measure).mean()] * 2
        style = line_style(number) | {"linestyle": "--"}
        handles += axes.plot([min(at.values()), max(at.values())], level, linewidth=1, **style)
    if is_numeric and 0 < _LOG_RANGE * min(places) < max(places):
        axes.set_xscale("log")
        axes.minorticks_off()
    if len(places) <= 8 or not is_numeric:
        texts = [f"{place:g}" if is_numeric else place for place in places]
        axes.set_xticks(list(at.values()), texts, parse_math=False)
    axes.set(xlabel=curves.across, ylabel=measure.title + f" ({measure.unit})" * bool(measure.unit))
    axes.grid(alpha=0.3)
    return handles
