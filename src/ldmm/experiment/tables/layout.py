"""Lay out a cell to each case, method and metric, in the way that fits a page best."""

from dataclasses import dataclass, replace

from ldmm.experiment.tables.table import Cell, Table

NOT_AVAILABLE = "not available"
PAGE_WIDTH = 100  # characters: what a portrait page holds, at a size that can still be read


@dataclass(frozen=True)
class Row:
    lead: list[Cell]  # which say what the case is
    cells: list[list[Cell]]  # by method, then by metric; none if the scene is not available


def table(
    caption: str, leads: list[str], methods: list[str], metrics: list[str], rows: list[Row]
) -> Table:
    """Return the first layout that fits. Its CSV is always the one with a row to a case."""
    first = [("", name) for name in leads]
    wide = Table(
        caption,
        first + [(method, metric) for method in methods for metric in metrics],
        [
            _or_absent(
                row, [cell for own in row.cells for cell in own], len(methods) * len(metrics)
            )
            for row in rows
        ],
        len(leads),
    )
    turned = [replace(row, cells=[*map(list, zip(*row.cells, strict=True))]) for row in rows]
    layouts = [
        wide,
        _stacked(caption, [*leads, "Metric", *methods], metrics, turned),
        _stacked(caption, [*leads, "Method", *metrics], methods, rows),
    ]
    return replace(min(layouts, key=lambda own: max(own.width, PAGE_WIDTH)), for_programs=wide)


def _stacked(caption: str, headings: list[str], names: list[str], rows: list[Row]) -> Table:
    """Give each case a line to each of `names`."""
    lines = []
    for row in rows:
        if not row.cells:
            lines.append(_or_absent(row, [], len(headings) - len(row.lead)))
        for number, cells in enumerate(row.cells):
            lead = [Cell("")] * len(row.lead) if number else row.lead
            lines.append([*lead, Cell(names[number]), *cells])
    return Table(caption, [("", name) for name in headings], lines, leads=len(rows[0].lead) + 1)


def _or_absent(row: Row, cells: list[Cell], span: int) -> list[Cell]:
    return row.lead + (cells or [Cell(NOT_AVAILABLE, span=span)])
