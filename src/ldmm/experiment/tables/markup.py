"""One table in four notations. A cell's text stays text in each."""

import csv
import html
import io
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from ldmm.text import spreadsheet_safe


@dataclass(frozen=True)
class Cell:
    text: str
    bold: bool = False
    italic: bool = False
    span: int = 1  # columns; a CSV file repeats the text in each
    in_csv: str | None = None  # if a program needs other text than a reader


@dataclass(frozen=True)
class Table:
    caption: str
    columns: list[tuple[str, str]]  # the group's heading, which may be empty, and the column's
    rows: list[list[Cell]]

    @property
    def headings(self) -> list[str]:
        return [f"{group} {name}".strip() for group, name in self.columns]


def as_csv(table: Table) -> str:
    text = io.StringIO()
    rows = [table.headings]
    rows += [[c.in_csv or c.text for c in row for _ in range(c.span)] for row in table.rows]
    csv.writer(text, lineterminator="\n").writerows([map(spreadsheet_safe, row) for row in rows])
    return text.getvalue()


def _styled(cell: Cell, text: str, bold: str, italic: str) -> str:
    return (bold if cell.bold else italic if cell.italic else "@").replace("@", text)


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$#])", r"\\\1", " ".join(text.split()))


def as_markdown(table: Table) -> str:
    def cell(own: Cell) -> str:
        return _styled(own, _markdown(own.text), "**@**", "*@*") + " |" * (own.span - 1)

    rows: list[Iterable[str]] = [
        [_markdown(heading) for heading in table.headings],
        ["---"] + ["---:"] * (len(table.columns) - 1),
        *(map(cell, row) for row in table.rows),
    ]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows) + f"\n{_markdown(table.caption)}\n"


def as_html(table: Table) -> str:
    def cell(own: Cell) -> str:
        opening = "<td>" if own.span == 1 else f'<td colspan="{own.span}">'
        return opening + _styled(own, html.escape(own.text), "<b>@</b>", "<i>@</i>")

    head = "".join(f"<th>{html.escape(heading)}" for heading in table.headings)
    body = "".join("<tr>" + "".join(map(cell, row)) for row in table.rows)
    return f"<table><tr>{head}{body}</table><p>{html.escape(table.caption)}</p>"


_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break, these would be read as its options
    "*": "{*}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "σ": r"$\sigma$",
    "†": r"$\dagger$",
    "ß": r"\ss{}",
    "–": "--",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def _latex(text: str) -> str:
    def character(c: str) -> str:
        letter, *marks = list(unicodedata.normalize("NFD", c))
        if c in _LATEX or " " <= c <= "~":
            return _LATEX.get(c, c)
        if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
            return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
        return f"(U+{ord(c):04X})"  # pdfLaTeX would stop at it

    return "".join(map(character, " ".join(text.split())))


def as_latex(table: Table) -> str:
    def cell(own: Cell) -> str:
        text = _styled(own, _latex(own.text), r"\textbf{@}", r"\textit{@}")
        return text if own.span == 1 else rf"\multicolumn{{{own.span}}}{{c|}}{{{text}}}"

    groups = [group for group, _ in table.columns]
    spans = [
        (group, groups.count(group) if group else 1)
        for n, group in enumerate(groups)
        if not group or group not in groups[:n]
    ]
    heading = " & ".join(rf"\multicolumn{{{n}}}{{c|}}{{{_latex(group)}}}" for group, n in spans)
    rows = [
        *([heading] if any(groups) else []),
        " & ".join(_latex(name) for _, name in table.columns),
        *(" & ".join(map(cell, row)) for row in table.rows),
    ]
    body = "".join(f"{row} \\\\ \\hline\n" for row in rows)
    return rf"""\documentclass{{article}}
\usepackage[landscape,margin=1.5cm]{{geometry}}
\pagestyle{{empty}}
\begin{{document}}
\begin{{table}}[ht]
\centering\small
\begin{{tabular}}{{l|{"c|" * (len(groups) - 1)}}}
\hline\hline
{body}\hline
\end{{tabular}}
\caption{{{_latex(table.caption)}}}
\end{{table}}
\end{{document}}
"""


_NOTATIONS = {".csv": as_csv, ".md": as_markdown, ".tex": as_latex, ".html": as_html}


def write(table: Table, paths: Iterable[str]) -> None:
    for path in map(Path, paths):
        path.write_text(_NOTATIONS[path.suffix](table), "utf-8")
