"""The paper's tables, and ours beside theirs, from the records of the runs."""

import statistics
from typing import Any

from ldmm.experiment import published
from ldmm.experiment.markup import Cell, Table
from ldmm.methods import METHODS

Record = dict[str, Any]
NOT_AVAILABLE = "not available"
EXTRA_MARK = "†"


def method_label(method: str) -> str:
    return METHODS[method].label + ("" if method in published.METHODS else EXTRA_MARK)


def scene_label(label: str, records: list[Record]) -> str:
    return label if all(record["verified"] for record in records) else f"{label} (unverified file)"


def condition(experiment: dict[str, Any], rates: list[float]) -> str:
    noise = f"noise σ = {experiment['noise']:g}" if experiment["noise"] else "no noise"
    kept = ", ".join(f"{100 * rate:g}%" for rate in rates)
    return f"{kept} of the voxels kept (mask: {experiment['mask']}), {noise}"


def select(records: list[Record], **wanted: Any) -> list[Record]:
    return [record for record in records if all(record[key] == wanted[key] for key in wanted)]


def _summary(records: list[Record], key: str, digits: int) -> str:
    numbers = [record[key] for record in records]
    spread = f" ± {statistics.stdev(numbers):.{digits}f}" if len(numbers) > 1 else ""
    return f"{statistics.mean(numbers):.{digits}f}{spread}"


def _psnr(records: list[Record]) -> float:
    return round(statistics.mean(record["psnr"] for record in records), 2)


def results_table(
    records: list[Record], experiment: dict[str, Any], scenes: dict[str, str], methods: list[str]
) -> Table:
    rates, rows = experiment["rates"], []
    for scene, label in scenes.items():
        for rate in rates:
            found = select(records, scene=scene, rate=rate)
            lead = [Cell(scene_label(label, found)), *[Cell(f"{100 * rate:g}%")] * (len(rates) > 1)]
            rows.append(
                lead
                + (_scores(found, methods) if found else [Cell(NOT_AVAILABLE)] * 2 * len(methods))
            )
    columns = [("", "Scene"), *[("", "Rate")] * (len(rates) > 1)]
    columns += [(method_label(method), name) for method in methods for name in ("PSNR", "time")]
    caption = (
        f"PSNR in dB and time in seconds; {condition(experiment, rates)}. The best PSNR is bold. "
    )
    caption += "The time of LDMM leaves out its APG start."
    if (seeds := len({record["seed"] for record in records})) > 1:
        caption += f" Mean ± standard deviation over {seeds} seeds."
    if not all(method in published.METHODS for method in methods):
        caption += f" {EXTRA_MARK} Not in the paper. Italic: the best of the paper's methods."
    if stopped := sorted({f"{r['method']} on {r['scene']}" for r in records if not r["converged"]}):
        caption += f" Did not converge: {', '.join(stopped)}."
    return Table(caption, columns, rows)


def _scores(records: list[Record], methods: list[str]) -> list[Cell]:
    runs = {method: select(records, method=method) for method in methods}
    psnr = {method: _psnr(runs[method]) for method in methods}
    papers_best = max(
        (psnr[method] for method in methods if method in published.METHODS), default=None
    )
    cells = []
    for method in methods:
        marks = psnr[method] == max(psnr.values()), psnr[method] == papers_best
        cells += [
            Cell(_summary(runs[method], "psnr", 2), *marks),
            Cell(_summary(runs[method], "seconds", 1)),
        ]
    return cells


def published_table(records: list[Record], scenes: dict[str, str]) -> Table:
    rows = []
    for (mask, rate, noise), by_scene in published.PSNR.items():
        for scene, figures in by_scene.items():
            found = select(records, mask=mask, rate=rate, noise=noise, scene=scene)
            row = [Cell(scene_label(scenes.get(scene, scene), found))]
            row += [Cell(f"{100 * rate:g}%, σ = {noise:g}")]
            for method, figure in zip(published.METHODS, figures, strict=True):
                runs = select(found, method=method)
                row += [
                    Cell(_summary(runs, "psnr", 2) if runs else NOT_AVAILABLE),
                    Cell(f"{figure:.2f}"),
                ]
            rows.append([*row, Cell(_comparable(scene, found))])
    columns = [("", "Scene"), ("", "Samples")]
    columns += [
        (METHODS[m].label, name) for m in published.METHODS for name in ("ours", "published")
    ]
    caption = (
        "PSNR in dB, beside the figures published by Zhu, Shi and Osher (2018). The paper does not "
        "say where its crops lie, so only Indian Pines, which is used whole, is the same data."
    )
    return Table(caption, [*columns, ("", "Comparable")], rows)


def _comparable(scene: str, records: list[Record]) -> str:
    if not records:
        return "no: not run"
    return "yes" if scene == "IP" and records[0]["is_whole_indian_pines"] else "no: another crop"


def tidy_table(records: list[Record]) -> Table:
    keys = list(records[0]) if records else ["scene"]
    rows = [
        [Cell("" if record[key] is None else str(record[key])) for key in keys]
        for record in records
    ]
    return Table("One row to a run.", [("", key) for key in keys], rows)
