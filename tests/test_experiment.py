"""The workflow's parts: config, damage, metrics, downloads and tables."""

import csv
import hashlib
import io
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import ldmm
from ldmm.experiment import config, download, markup, metrics, scenes, tables
from ldmm.experiment.damage import MASKS, damage

ROOT = Path(__file__).parents[1]
TEXT = (ROOT / "config.yaml").read_text("utf-8")


def load(text=TEXT, encoding="utf-8", **overrides):
    Path("config.yaml").write_bytes(text.encode(encoding))
    return config.load(Path("config.yaml"), ROOT / "workflow/schemas/config.schema.yaml", overrides)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_config_saved_on_windows(encoding):
    assert load(TEXT.replace("\n", "\r\n").replace(": ", ":\xa0"), encoding) == load()


@pytest.mark.parametrize("rates", ["[5%]", "[5e-2]", "['5 %']", "0.05"])
def test_numbers_as_people_type_them(rates):
    assert load(TEXT.replace("[0.05]", rates)) == load()


def test_command_line_overrides_arrive_as_text():
    settings = load(ldmm={"iterations": "2"}, require_all_scenes="true", scenes="IP")
    assert (settings["ldmm"]["iterations"], settings["ldmm"]["neighbours"]) == (2, 20)
    assert (settings["require_all_scenes"], settings["scenes"]) == (True, ["IP"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seeds:", "sedes:", "sedes: unknown key. Did you mean 'seeds'"),
        ("  iterations", "  iteration", "ldmm.iteration: unknown key"),
        ("[0.05]", "[5]", r"experiments\[0\].rates\[0\].*write 5%"),
        ("[0.05]", "[0,05]", r"experiments\[0\].rates"),
        ("[0.05]", "[.nan]", r"experiments\[0\].rates"),
        ("mask: random  #", "mask: stripes #", "'stripes' is not one of"),
        ("ldmm2, patchgmm]", "ldmm3]", "'ldmm3' is not one of"),
        ("[IP, PC,", "[IP, XY,", "'XY' is not in the catalogue"),
        ("name: table2", "name: table1", "'table1' is taken"),
        ("name: table2", "name: ../x", r"experiments\[1\].name"),
        ("seeds: [0]", "seeds: [0]\nseeds: [1]", "'seeds' is given twice"),
        ("  size", "\tsize", r"line \d+.*indent with spaces"),
        ("max_memory: 2G", "max_memory: much", "not a memory size"),
    ],
)
def test_bad_settings_are_named(old, new, message):
    with pytest.raises(ldmm.LdmmError, match=message):
        load(TEXT.replace(old, new))


@pytest.mark.parametrize("mask", MASKS)
def test_masks_keep_their_share(mask):
    values, observed = damage(np.zeros((80, 90, 50)), mask, 0.7, 0.1, 0)
    assert observed.mean() == pytest.approx(0.7, abs=0.03)
    assert values.std() == pytest.approx(0.1, rel=0.02)
    constant = {axis for axis in range(3) if not np.diff(observed, axis=axis).any()}
    assert constant == {"random": set(), "columns": {0}, "lines": {1, 2}, "bands": {1}}.get(
        mask, {2}
    )


def test_metrics_match_scikit_image(small):
    noisy, observed = damage(small, "random", 0.5, 0.05, 0)
    found = metrics.scores(noisy, small, observed, np.full_like(small, 0.05))
    assert found["psnr"] == pytest.approx(peak_signal_noise_ratio(small, noisy, data_range=1))
    assert found["ssim"] == pytest.approx(
        structural_similarity(small, noisy, data_range=1, channel_axis=2), abs=1e-5
    )
    assert found["coverage"] == pytest.approx(0.9, abs=0.02)
    assert metrics.spectral_angle(np.array([[[1.0, 1]]]), np.array([[[2.0, 0]]])) == pytest.approx(
        45
    )


def test_crops():
    assert scenes.crop_box("a", (610, 145, 9), {"size": [200, 200]}) == (
        slice(205, 405),
        slice(0, 145),
    )
    with pytest.raises(ldmm.LdmmError, match="leaves it"):
        scenes.crop_box("a", (610, 145, 9), {"size": [200, 200], "origin": [500, 0]})
    assert (
        len(scenes.dropped_bands("a", load()["catalogue"]["SDA"]["drop_bands"], 224)) == 224 - 189
    )


BODY = bytes(range(256)) * 400
SHA256 = f"sha256:{hashlib.sha256(BODY).hexdigest()}"


def test_mirrors_are_tried_in_turn(mirror):
    mirror.body = BODY
    routes = ["forbidden", "page", "cut", "wrong", "silent", "good"]
    failures = download.fetch(Path("raw/a.mat"), [mirror.url + r for r in routes], SHA256, 0.3, 1)
    assert Path("raw/a.mat").read_bytes() == BODY
    assert mirror.asked == ["forbidden", "page", "cut", "cut", "wrong", "silent", "silent", "good"]
    for index, reason in {
        0: "HTTP 403",
        1: "web page",
        2: "connection",
        4: "checksum",
        5: "Timeout",
    }.items():
        assert reason in failures[index]


def test_failed_downloads_leave_nothing(mirror):
    mirror.body = BODY
    assert download.fetch(Path("a.mat"), [mirror.url + "cut", mirror.url + "wrong"], SHA256, 5, 0)
    assert not list(Path().iterdir())


def test_no_request_when_offline_or_supplied(mirror, monkeypatch):
    Path("mine.mat").write_bytes(b"mine")
    assert download.fetch(Path("mine.mat"), [mirror.url + "good"], SHA256, 5, 0) == []
    monkeypatch.setenv("LDMM_OFFLINE", "1")
    assert "LDMM_OFFLINE" in download.fetch(Path("a.mat"), [mirror.url + "good"], SHA256, 5, 0)[0]
    assert not mirror.asked


def test_git_checksums():
    Path("a").write_bytes(b"hello\n")
    assert download.matches(Path("a"), "git-sha1:ce013625030ba8dba906f756967f9e9ca394464a")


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
