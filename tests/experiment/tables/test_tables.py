"""Tables in each notation."""

import csv
import io
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

from ldmm.experiment.tables import comparison, latex, layout, markup
from ldmm.experiment.tables.differences import differences_table
from ldmm.experiment.tables.labels import marked
from ldmm.experiment.tables.published import AS_WRITTEN
from ldmm.experiment.tables.results import results_table, tidy_table

SCORES = ["psnr", "mpsnr", "ssim", "sam", "ergas"]
NASTY = r"=1+1 [a]*_|<b> 50% & \input{x} $é Ж"


def records(noise=0.0, scene="a", **psnr):
    """Each method has a figure to a seed."""
    shared = {"scene": scene, "mask": "random", "rate": 0.05, "noise": noise, "kept": 0.05}
    shared |= {"seconds": 1, "checksum": "matches", "converged": True, "settings": AS_WRITTEN}
    shared |= {"status": "ok", "resembles_input": True}
    return pd.DataFrame(
        shared | {"method": method, "seed": seed} | dict.fromkeys(SCORES, float(figure))
        for method, figures in psnr.items()
        for seed, figure in enumerate(figures)
    )


def results(runs, make=results_table, labels=None, **settings):
    labels = {"apg": "APG", "ldmm2": "LDMM2", "mine": "Mine"} | (labels or {})
    methods = [
        {"name": name, "builtin": name, "marked": marked(name, labels.get(name, name))}
        for name in runs["method"].unique()
    ]
    experiment = {"rates": [0.05], "noises": [0], "mask": "random", "settings": AS_WRITTEN}
    experiment |= {"scenes": ["a", "b"], "seeds": runs["seed"].unique(), "methods": methods}
    experiment |= {"metrics": ["psnr", "time"], "average": True, "scaling": "cube"}
    return make(runs, experiment | settings, {"a": NASTY, "b": "B"})


def lines(table):
    return list(csv.reader(io.StringIO(markup.as_csv(table))))


@pytest.fixture
def runs():
    return records(apg=[30, 31], ldmm2=[33, 34], mine=[36, 37])


@pytest.fixture
def table(runs, monkeypatch):
    monkeypatch.setattr(layout, "PAGE_WIDTH", 130)  # for the long label
    return results(runs)


def test_tables_mark_the_best_and_keep_text_as_text(table):
    _, first, second = csv.reader(io.StringIO(markup.as_csv(table)))
    assert first[:2] == [f"'{NASTY}", "30.50 ± 0.71"]
    assert second == ["B"] + ["not available"] * 6
    assert r"\[a\]\*\_\|\<b\>" in markup.as_markdown(table)
    assert "| *33.50 ± 0.71* | 1.0 ± 0.0 | **36.50 ± 0.71** |" in markup.as_markdown(table)
    assert "&lt;b&gt;" in markup.as_html(table)
    assert r"50\% \& \textbackslash{}input\{x\}" in latex.as_fragment(table)


def test_a_reader_is_told_once_that_a_scene_is_not_available(table):
    assert "| B | not available | | | | | |\n" in markup.as_markdown(table)
    assert '<td>B<td colspan="6">not available</table>' in markup.as_html(table)
    assert r"B & \multicolumn{6}{c}{not available} \\" in latex.as_fragment(table)


def test_the_caption_owns_up(runs):
    runs["kept"], runs.loc[0, "converged"] = 0.13, False
    assert "the mask keeps 13.0%, not 5%. Did not converge: APG on" in results(runs).caption


def test_every_run_is_listed_as_it_was_recorded(runs):
    runs["coverage"], runs["note"] = [None] + [-1e-05] * 5, "=1+1"
    first, second, *_ = csv.DictReader(io.StringIO(markup.as_csv(tidy_table(runs))))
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
    (row,) = comparison.claims_table(
        records(noise, **{"apg": [30]} | psnr), {"a": "A"}, "cube"
    ).rows
    assert [cell.text for cell in row[2:-1]] == verdicts


def test_the_whole_indian_pines_is_only_roughly_the_papers(runs):
    runs = runs.assign(scene="IP", is_whole_indian_pines=True)
    first, second, *_ = markup.as_markdown(
        comparison.published_table(runs, {}, "cube")
    ).splitlines()[2:]
    assert "| – | 32.09 | 33.50 ± 0.71 | 34.08 | roughly: the whole scene |" in first
    assert second.count("not") == 1
    assert "no: scaled by band" in lines(comparison.published_table(runs, {}, "band"))[1]


def test_only_the_papers_methods_can_be_the_best_of_the_papers():
    runs = records(apg=[30], tctv=[30], mine=[31])
    (row, _) = results(runs, metrics=["psnr"]).rows
    assert [(cell.bold, cell.italic) for cell in row[1:]] == [(0, 1), (0, 0), (1, 0)]


def test_a_lower_angle_is_the_better(runs):
    (row, _) = results(runs, metrics=["sam"]).rows
    assert [cell.bold for cell in row[1:]] == [True, False, False]


def test_the_average_is_over_scenes_and_its_spread_over_seeds():
    runs = pd.concat([records(apg=[30, 32]), records(scene="b", apg=[40, 42])])
    assert lines(results(runs))[-1][:2] == ["Average", "36.00 ± 1.41"]
    assert len(results(runs, average=False).rows) == 2


def test_one_failed_seed_leaves_no_flattering_mean(runs):
    runs = pd.concat([runs, runs.assign(scene="b")], ignore_index=True)
    runs.loc[5, ["status", "psnr"]] = "timed out", None
    table = results(runs, metrics=["psnr"])
    assert [row[-1] for row in lines(table)[1:]] == ["timed out", "36.50 ± 0.71", "timed out"]
    assert table.rows[0][2].bold
    runs.loc[0, ["status", "psnr"]] = "failed", None
    assert lines(comparison.claims_table(runs, {"a": "A", "b": "B"}, "cube"))[1][3] == "no result"


def test_each_caption_states_the_scaling_and_the_peak(runs):
    tables = [
        results(runs, scaling="band"),
        results(runs, differences_table, scaling="band", compare_with="apg"),
        comparison.published_table(runs, {}, "band"),
        comparison.claims_table(runs, {"a": "A"}, "band"),
    ]
    assert all(
        "Each band is scaled to [0, 1] on its own, and the peak is 1" in t.caption for t in tables
    )


def test_differences_have_the_interval_of_a_paired_test():
    first = {"apg": [30, 35, 40], "mine": [31, 36.5, 41.2]}
    runs = pd.concat([records(**first), records(scene="b", apg=[20] * 3, mine=[24] * 3)])
    table = results(runs, differences_table, compare_with="apg")
    _, scene, _, average = lines(table)
    for line, test in (
        (scene, stats.ttest_rel(first["mine"], first["apg"])),
        (average, stats.ttest_1samp([3.7 / 3, 4], 0)),
    ):
        assert [*map(float, line[-2:])] == pytest.approx(test.confidence_interval(), abs=0.006)
    assert table.rows[0][1].text == "+1.23 [+0.61, +1.86]"
    assert [row[1].bold for row in table.rows] == [True, True, False]


@pytest.fixture
def large():
    runs = records(**{f"method {n}": [30 + n, 31.5 + n] for n in range(25)})
    labels = {"method 0": "λ→∞, Δ ≤ 10⁻³ µm"}
    return results(pd.concat([runs, runs.assign(scene="b")]), labels=labels, metrics=SCORES)


def test_a_wide_table_is_turned_but_its_csv_is_not(large):
    assert large.headings == ["Scene", "Method", "PSNR", "MPSNR", "SSIM", "SAM", "ERGAS"]
    assert lines(large)[0][6:8] == ["method 1† PSNR", "method 1† MPSNR"]
    assert large.rows[1][2].text == lines(large)[1][6] == "31.75 ± 1.06"
    fragment = latex.as_fragment(large)
    assert r"$\lambda$$\rightarrow$$\infty$, $\Delta$ $\leq$ 10$^{-}$$^{3}$ $\mu$m" in fragment
    assert fragment.count(r"\begin{table}") == 3


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("preamble", ["", r"\usepackage{graphicx}"])
def test_latex_compiles_and_fits(large, runs, preamble):
    markup.write(results(runs), ["a.tex", "a_1.fragment.tex"])
    markup.write(large, ["b.fragment.tex"])
    body = r"\ref{tab:a_1} \input{a_1.fragment}" + r"\input{b.fragment}" * bool(preamble)
    Path("b.tex").write_text(
        rf"\documentclass{{article}}{preamble}\begin{{document}}{body}\end{{document}}"
    )
    for name in ("a.tex", "b.tex"):
        done = subprocess.run(["pdflatex", "-interaction=nonstopmode", name], capture_output=True)
        assert done.returncode == 0, done.stdout
        assert b"Overfull" not in done.stdout
        assert b"too large" not in done.stdout
