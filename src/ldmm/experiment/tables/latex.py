"""A table as LaTeX that needs no package: a fragment to `\\input`, or a page of its own."""

import itertools
import re
import unicodedata

from ldmm.experiment.tables.table import Cell, Table

ROWS_PER_PAGE = 36

_GREEK = "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho "
_GREEK += "varsigma sigma tau upsilon varphi chi psi omega"
_CAPITALS = (
    "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P Sigma Sigma T Upsilon Phi X Psi Omega"
)
_SYMBOLS = (
    "±pm ×times †dagger ‡ddagger ∞infty ≤leq ≥geq ≠neq ≈approx ∼sim ·cdot ÷div →rightarrow "
    "←leftarrow ∇nabla ∂partial ∈in √surd ℓell µmu ϵepsilon ϕphi ∆Delta ∑Sigma ‖Vert ⊗otimes ∗ast"
)
_MATH = {word[0]: word[1:] for word in _SYMBOLS.split()} | {
    chr(ord(first) + number): name
    for first, names in (("α", _GREEK), ("Α", _CAPITALS))
    for number, name in enumerate(names.split())
}
_TEXT = (
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: name if len(name) == 1 else f"$\\{name}$" for character, name in _MATH.items()}
    | {
        character: f"$^{{{n}}}$"
        for character, n in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-", strict=True)
    }
    | {character: f"$_{n}$" for n, character in enumerate("₀₁₂₃₄₅₆₇₈₉")}
    | {
        character: f"\\{name}{{}}"
        for character, name in zip(
            "ßøØæÆœłŁ", ["ss", "o", "O", "ae", "AE", "oe", "l", "L"], strict=True
        )
    }
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "[": "{[}",  # after a line break, these would be read as its options
        "*": "{*}",
        "°": r"$^\circ$",
        "−": "$-$",
        "–": "--",
        "—": "---",
        "‘": "`",
        "’": "'",
        "“": "``",
        "”": "''",
        "…": r"\dots{}",
    }
)
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def escaped(text: str) -> str:
    def character(c: str) -> str:
        letter, *marks = list(unicodedata.normalize("NFD", c))
        if c in _TEXT or " " <= c <= "~":
            return _TEXT.get(c, c)
        if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
            return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
        return f"(U+{ord(c):04X})"  # pdfLaTeX would stop at it

    text = unicodedata.normalize("NFC", " ".join(text.split()))
    text = re.sub(r"(?<![^ \[(])-(?=\d)", "−", text)
    return "".join(map(character, text))


def as_fragment(table: Table, name: str = "") -> str:
    """Return one float, or several if the table is long. `\\ref{tab:NAME}` refers to the first."""
    floats = []
    for number, rows in enumerate(_pages(table.rows)):
        caption = "Continued." if number else escaped(table.caption)
        label = rf"\label{{tab:{name}}}" if name and not number else ""
        floats.append(rf"""\begin{{table}}[htbp]
\centering
\caption{{{caption}}}{label}
\smallskip
\setlength{{\tabcolsep}}{{4pt}}\renewcommand{{\arraystretch}}{{1.1}}
\def\ldmmtable{{{_tabular(table, rows)}}}
% A table that is too wide shrinks: to fit exactly if graphicx is loaded, or else to \tiny.
\sbox0{{\small\ldmmtable}}
\ifdim\wd0>\linewidth
  \ifdefined\resizebox \sbox0{{\resizebox{{\linewidth}}{{!}}{{\small\ldmmtable}}}}
  \else \sbox0{{\tiny\ldmmtable}}\fi
\fi
\usebox0
\end{{table}}
""")
    return "".join(floats)


def as_document(table: Table) -> str:
    return rf"""\documentclass{{article}}
\usepackage[margin=1.5cm]{{geometry}}
\usepackage{{graphicx}}
\pagestyle{{empty}}
\begin{{document}}
{as_fragment(table)}\end{{document}}
"""


def _pages(rows: list[list[Cell]]) -> list[list[list[Cell]]]:
    """Break between cases where that can be done. Only a case's first line names it."""
    starts = [n for n, row in enumerate(rows) if n == 0 or row[0].text]
    pages: list[list[list[Cell]]] = [[]]
    for start, stop in itertools.pairwise([*starts, len(rows)]):
        for first in range(start, stop, ROWS_PER_PAGE):
            lines = [rows[n] for n in range(first, min(first + ROWS_PER_PAGE, stop))]
            if len(pages[-1]) + len(lines) > ROWS_PER_PAGE:
                pages.append([])
            pages[-1] += lines
    return pages


def _tabular(table: Table, rows: list[list[Cell]]) -> str:
    def cell(own: Cell) -> str:
        text = own.styled(escaped(own.text), r"\textbf{@}", r"\textit{@}")
        return text if own.span == 1 else rf"\multicolumn{{{own.span}}}{{c}}{{{text}}}"

    groups = [(name, len([*own])) for name, own in itertools.groupby(g for g, _ in table.columns)]
    head = [[Cell(name, span=span) for name, span in groups]] * any(name for name, _ in groups)
    head.append([Cell(name) for _, name in table.columns])
    is_stacked = not all(row[0].text for row in rows)
    lines = [" & ".join(map(cell, row)) + r" \\" for row in head] + [r"\hline"]
    for number, row in enumerate(rows):
        lines += [r"\hline"] * bool(is_stacked and number and row[0].text)
        lines.append(" & ".join(map(cell, row)) + r" \\")
    alignment = "l" * table.leads + "c" * (len(table.columns) - table.leads)
    return "\n".join(
        [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", *lines, r"\hline", r"\end{tabular}"]
    )
