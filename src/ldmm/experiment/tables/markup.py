"""One table in four notations. A cell's text stays text in each."""

import csv
import html
import io
import re
from collections.abc import Iterable
from pathlib import Path

from ldmm.experiment.tables import latex
from ldmm.experiment.tables.table import Cell, Table
from ldmm.text import spreadsheet_safe

FRAGMENT = ".fragment.tex"


def as_csv(table: Table) -> str:
    table, text = table.for_programs or table, io.StringIO()
    rows = [table.headings]
    for row in table.rows:
        rows.append([c.text if c.in_csv is None else c.in_csv for c in row for _ in range(c.span)])
    csv.writer(text, lineterminator="\n").writerows([map(spreadsheet_safe, row) for row in rows])
    return text.getvalue()


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$#])", r"\\\1", " ".join(text.split()))


def as_markdown(table: Table) -> str:
    def cell(own: Cell) -> str:
        return own.styled(_markdown(own.text), "**@**", "*@*") + " |" * (own.span - 1)

    rows: list[Iterable[str]] = [
        [_markdown(heading) for heading in table.headings],
        ["---"] * table.leads + ["---:"] * (len(table.columns) - table.leads),
        *(map(cell, row) for row in table.rows),
    ]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows) + f"\n{_markdown(table.caption)}\n"


def as_html(table: Table) -> str:
    def cell(own: Cell) -> str:
        opening = "<td>" if own.span == 1 else f'<td colspan="{own.span}">'
        return opening + own.styled(html.escape(own.text), "<b>@</b>", "<i>@</i>")

    head = "".join(f"<th>{html.escape(heading)}" for heading in table.headings)
    body = "".join("<tr>" + "".join(map(cell, row)) for row in table.rows)
    return f"<table><tr>{head}{body}</table><p>{html.escape(table.caption)}</p>"


_NOTATIONS = {".csv": as_csv, ".md": as_markdown, ".tex": latex.as_document, ".html": as_html}


def write(table: Table, paths: Iterable[str]) -> None:
    for path in map(Path, paths):
        if path.name.endswith(FRAGMENT):
            text = latex.as_fragment(table, path.name.removesuffix(FRAGMENT))
        else:
            text = _NOTATIONS[path.suffix](table)
        path.write_text(text, "utf-8")
