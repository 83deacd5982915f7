"""Many scenes into a folder."""

import csv
import json
import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ldmm
from ldmm.batch.ledger import Ledger

QUICK = "-o", "clean/", "--method", "apg"


@pytest.fixture(autouse=True)
def _scenes(small, known):
    Path("scenes").mkdir()
    ldmm.write("scenes/=a.tif", ldmm.Cube(small, known))
    ldmm.write("scenes/b.v2.hdr", ldmm.Cube(small[:20], known[:20]))


def scenes():
    return sorted(Path("scenes").iterdir())


def summary():
    return list(csv.DictReader(Path("clean/summary.csv").read_text("utf-8-sig").splitlines()))


def dates():
    return {path.name: path.stat().st_mtime_ns for path in Path("clean").glob("*.*")}


def test_each_is_restored_alone_and_a_bad_one_stops_no_other(cli):
    Path("scenes/0 bad.tif").write_bytes(b"II*")
    side_files = "--std", "std.npz", "--report", "pages/", "--denoise", "--fast"
    told = cli("restore", *scenes(), "-o", "clean/", *side_files, code=1)
    assert "Error: scenes/0 bad.tif cannot be read" in told.err
    assert "1 failed, 2 restored" in told.out
    alone = json.loads(
        cli("restore", "scenes/b.v2.hdr", "-o", "b.hdr", *side_files[4:], "--json").out
    )
    assert_array_equal(ldmm.read("clean/b.v2.hdr").data, ldmm.read("b.hdr").data)
    assert all(map(os.path.exists, ["clean/=a.std.npz", "clean/b.v2.std.npz", "pages/b.v2.html"]))
    bad, first, second = summary()
    assert (bad["status"], first["output"], second["status"]) == ("failed", "'=a.tif", "ok")
    assert "cannot be read" in bad["error"]
    assert second["shape"] == "x".join(map(str, alone["shape"])) == "20x28x12"
    assert float(second["estimate"]) == pytest.approx(alone["estimated_psnr"], abs=0.06)
    assert float(second["noise"]) == pytest.approx(alone["noise"], rel=1e-3)
    assert int(second["faults"]) == sum(alone["faults"].values())


def test_a_second_run_does_only_what_is_left(cli):
    def statuses(*words, code=0):
        found = json.loads(cli("restore", *scenes(), *QUICK, "--json", *words, code=code).out)
        return [scene["status"] for scene in found["scenes"]]

    cli("restore", "scenes/b.v2.hdr", *QUICK)
    before, (row,) = dates(), summary()
    assert statuses() == ["restored", "skipped"]
    assert (dates()["b.v2.img"], summary()[1]) == (before["b.v2.img"], row)
    Path("clean/b.v2.img").unlink()
    assert statuses() == ["skipped", "restored"]
    assert statuses("--filled", "filled.npy") == ["restored", "restored"]
    cli("restore", "scenes/b.v2.hdr", *QUICK)
    assert len(summary()) == 2

    assert statuses("--seed", 1, code=1) == ["failed", "failed"]
    assert "other options" in summary()[0]["error"]
    os.utime("scenes/b.v2.img", (1e9, 1e9))
    assert statuses(code=1) == ["skipped", "failed"]
    assert statuses("--overwrite") == ["restored", "restored"]


def test_a_kill_just_after_an_output_is_no_obstacle(cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Ledger, "finish", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        cli("restore", *scenes(), *QUICK, code=130)
    assert Path("clean/=a.tif").exists()
    assert "2 restored" in cli("restore", *scenes(), *QUICK).out


def test_each_scene_has_its_own_notices(cli, small):
    for name in "cd":
        np.save(f"{name}.npy", small)
    told = cli("restore", "c.npy", "d.npy", "scenes/=a.tif", *QUICK, "--format", "mat73")
    assert "Warning: d.npy: No voxel is missing" in told.err
    assert ["No voxel is missing" in row["notices"] for row in summary()] == [True, True, False]
    assert [row["output"] for row in summary()] == ["c.mat", "d.mat", "'=a.mat"]


@pytest.mark.parametrize("other", ["more/=a.tif", "scenes/=A.npy", "summary.csv"])
def test_two_of_one_name_are_refused_before_any_work(cli, small, other):
    Path("more").mkdir()
    ldmm.write(other, small)
    assert "would both be named" in cli("restore", "scenes/=a.tif", other, *QUICK, code=1).err
    assert not Path("clean").exists()


def test_files_of_the_users_own_are_never_replaced(cli):
    assert "also an input" in cli("restore", *scenes(), "-o", "scenes", "--overwrite", code=1).err
    Path("clean").mkdir()
    Path("clean/summary.csv").write_text("mine")
    assert "summary.csv already exists" in cli("restore", *scenes(), *QUICK, code=1).err
    Path("clean/summary.csv").rename("clean/=a.tif")
    for _ in range(2):
        assert "=a.tif already exists" in cli("restore", *scenes(), *QUICK, code=1).err
    assert Path("clean/=a.tif").read_text() == "mine"
