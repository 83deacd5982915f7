"""Tables in each notation."""

import csv
import io
import shutil
import subprocess
from pathlib import Path

import pytest

from ldmm.experiment import markup, tables

NASTY = r"=1+1 [a]*_|<b> 50% & \input{x} $é Ж"


@pytest.fixture
def table():
    shared = {"scene": "a", "rate": 0.05, "seconds": 1, "verified": True, "converged": True}
    records = [
        shared | {"method": method, "seed": seed, "psnr": psnr + seed}
        for method, psnr in (("apg", 30), ("ldmm2", 33), ("patchgmm", 36))
        for seed in (0, 1)
    ]
    experiment = {"rates": [0.05], "noise": 0, "mask": "random"}
    return tables.results_table(
        records, experiment, {"a": NASTY, "b": "B"}, ["apg", "ldmm2", "patchgmm"]
    )


def test_tables_mark_the_best_and_keep_text_as_text(table):
    _, first, second = csv.reader(io.StringIO(markup.as_csv(table)))
    assert first[:2] == [f"'{NASTY}", "30.50 ± 0.71"]
    assert second == ["B"] + ["not available"] * 6
    assert r"\[a\]\*\_\|\<b\>" in markup.as_markdown(table)
    assert "| *33.50 ± 0.71* | 1.0 ± 0.0 | **36.50 ± 0.71** |" in markup.as_markdown(table)
    assert "&lt;b&gt;" in markup.as_html(table)
    assert r"50\% \& \textbackslash{}input\{x\}" in markup.as_latex(table)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(table):
    Path("a.tex").write_text(markup.as_latex(table), "utf-8")
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "a.tex"], capture_output=True)
    assert done.returncode == 0, done.stdout
