"""What all figures share. Titles and labels are the user's text, and are never read as TeX."""

import textwrap
from collections.abc import Iterable
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from ldmm.experiment.tables.labels import EXTRA_MARK

DPI = 130


def new_figure(title: str, width: float, height: float, labels: Iterable[str]) -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
    extra = f"  ({EXTRA_MARK} not in the paper)" * any(EXTRA_MARK in label for label in labels)
    figure.suptitle(textwrap.fill(title + extra, int(11 * width)), parse_math=False, fontsize=11)
    return figure


def legend(figure: Figure, handles: Iterable[Any], labels: Iterable[str]) -> None:
    """It stands beside the charts, where it hides no line."""
    wrapped = [textwrap.fill(label, 32) for label in labels]
    box = figure.legend(
        list(handles), wrapped, loc="outside right center", fontsize=9, frameon=False
    )
    for text in box.get_texts():
        text.set_parse_math(False)


def line_style(number: int) -> dict[str, str]:
    """A method keeps its place's style in every chart, and no two of forty share one."""
    return {"color": f"C{number % 10}", "linestyle": ("-", "--", "-.", ":")[number // 10 % 4]}


def save(figure: Figure, png: str, pdf: str) -> None:
    figure.savefig(png, dpi=DPI)
    figure.set_layout_engine("none")  # it is laid out now, and that is half of the work
    # Publishers refuse Matplotlib's default Type 3 fonts. With no date, reruns are alike.
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(pdf, dpi=DPI, metadata={"CreationDate": None})
