"""Which runs make up a chart. Its name is "rates", "noise", or "sweep-" and an option."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ldmm.experiment.running.placeholders import as_text
from ldmm.experiment.tables.labels import EXTRA_MARK, condition, with_options
from ldmm.experiment.tables.records import failure, select


@dataclass(frozen=True)
class Curves:
    across: str  # the horizontal axis's title
    condition: str
    lines: dict[str, list[tuple[Any, pd.DataFrame]]]  # by label: each point's place, and its runs
    levels: dict[str, pd.DataFrame]  # the runs of each method that lacks the option


def of(chart: str, runs: pd.DataFrame, experiment: dict[str, Any]) -> Curves:
    """`runs` are the experiment's on one scene. What does not vary has its first value."""
    rates = experiment["rates"][: None if chart == "rates" else 1]
    noises = experiment["noises"][: None if chart == "noise" else 1]
    runs = runs[runs["rate"].isin(rates) & runs["noise"].isin(noises)]
    case = condition(experiment["mask"], rates, noises)
    lines: dict[str, list[tuple[Any, pd.DataFrame]]] = {}
    levels, option = {}, chart.removeprefix("sweep-")
    for method in experiment["methods"]:
        own, others = select(runs, method=method["name"]), dict(method["swept"])
        if chart == "rates":
            lines[method["marked"]] = [(round(100 * r, 8), select(own, rate=r)) for r in rates]
        elif chart == "noise":
            lines[method["marked"]] = [(noise, select(own, noise=noise)) for noise in noises]
        elif option in others:
            place = others.pop(option)
            label = with_options(method["family"], others) + EXTRA_MARK
            lines.setdefault(label, []).append((place, own))
        elif not others:
            levels[": ".join(filter(None, [method["marked"], failure(own)]))] = own
    is_numeric = all(type(place) in (int, float) for line in lines.values() for place, _ in line)
    for line in lines.values():
        line[:] = (
            sorted(line, key=lambda point: point[0])
            if is_numeric
            else [(as_text(place), own) for place, own in line]
        )
    across = {"rates": "Voxels kept (%)", "noise": "Noise σ"}.get(chart, option)
    return Curves(across, case, lines, levels)
