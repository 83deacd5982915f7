"""Tables in each notation."""

import csv
import io
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

from ldmm.experiment.tables import comparison, markup
from ldmm.experiment.tables import results as tables
from ldmm.experiment.tables.published import AS_WRITTEN

NASTY = r"=1+1 [a]*_|<b> 50% & \input{x} $é Ж"


def records(noise=0.0, **psnr):
    """Each method has a figure to a seed."""
    shared = {"scene": "a", "mask": "random", "rate": 0.05, "noise": noise, "kept": 0.05}
    shared |= {"seconds": 1, "checksum": "matches", "converged": True, "settings": AS_WRITTEN}
    return pd.DataFrame(
        shared | {"method": method, "seed": seed, "psnr": figure}
        for method, figures in psnr.items()
        for seed, figure in enumerate(figures)
    )


def results(runs):
    experiment = {"rates": [0.05], "noise": 0, "mask": "random", "settings": AS_WRITTEN}
    methods = {"apg": "APG", "ldmm2": "LDMM2", "mine": "Mine†"}
    return tables.results_table(runs, experiment, {"a": NASTY, "b": "B"}, methods)


@pytest.fixture
def runs():
    return records(apg=[30, 31], ldmm2=[33, 34], mine=[36, 37])


@pytest.fixture
def table(runs):
    return results(runs)


def test_tables_mark_the_best_and_keep_text_as_text(table):
    _, first, second = csv.reader(io.StringIO(markup.as_csv(table)))
    assert first[:2] == [f"'{NASTY}", "30.50 ± 0.71"]
    assert second == ["B"] + ["not available"] * 6
    assert r"\[a\]\*\_\|\<b\>" in markup.as_markdown(table)
    assert "| *33.50 ± 0.71* | 1.0 ± 0.0 | **36.50 ± 0.71** |" in markup.as_markdown(table)
    assert "&lt;b&gt;" in markup.as_html(table)
    assert r"50\% \& \textbackslash{}input\{x\}" in markup.as_latex(table)


def test_a_reader_is_told_once_that_a_scene_is_not_available(table):
    assert "| B | not available | | | | | |\n" in markup.as_markdown(table)
    assert '<td>B<td colspan="6">not available</table>' in markup.as_html(table)
    assert r"B & \multicolumn{6}{c|}{not available} \\" in markup.as_latex(table)


def test_the_caption_owns_up(runs):
    runs["kept"], runs.loc[0, "converged"] = 0.13, False
    assert "the mask keeps 13.0%, not 5%. Did not converge: APG on" in results(runs).caption


def test_every_run_is_listed_as_it_was_recorded(runs):
    runs["coverage"], runs["note"] = [None] + [-1e-05] * 5, "=1+1"
    first, second, *_ = csv.DictReader(io.StringIO(markup.as_csv(tables.tidy_table(runs))))
    assert (first["coverage"], second["coverage"], second["seed"]) == ("", "-1e-05", "1")
    assert first["note"] == "'=1+1"


@pytest.mark.parametrize(
    ("noise", "psnr", "verdicts"),
    [
        (0, {"ldmm1": [29], "ldmm2": [33]}, ["fails (-1.00)", "holds (+3.00)", "not claimed"]),
        (1, {"ldmm2": [30.05]}, ["not run", "too close (+0.05)", "not run"]),
        (
            1,
            {"apg": [30, 40], "ldmm1": [31, 41], "ldmm2": [34, 40]},
            ["holds (+1.00 ± 0.00)", "too close (+2.00 ± 2.83)", "too close (+1.00 ± 2.83)"],
        ),
    ],
)
def test_the_papers_claims(noise, psnr, verdicts):
    (row,) = comparison.claims_table(records(noise, **{"apg": [30]} | psnr), {"a": "A"}).rows
    assert [cell.text for cell in row[2:-1]] == verdicts


def test_the_whole_indian_pines_is_only_roughly_the_papers(runs):
    runs = runs.assign(scene="IP", is_whole_indian_pines=True)
    first, second, *_ = markup.as_markdown(comparison.published_table(runs, {})).splitlines()[2:]
    assert "| – | 32.09 | 33.50 ± 0.71 | 34.08 | roughly: the whole scene |" in first
    assert second.count("not") == 1


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(table):
    Path("a.tex").write_text(markup.as_latex(table), "utf-8")
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "a.tex"], capture_output=True)
    assert done.returncode == 0, done.stdout
