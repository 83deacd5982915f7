"""The command line, end to end."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ldmm
from ldmm.engine.driver import Driver
from ldmm.experiment.scenes import datasets
from ldmm.experiment.trials.metrics import psnr
from ldmm.io import raw


@pytest.fixture
def counts(small):
    return np.rint(9000 * small + 100).astype("i2")


@pytest.fixture
def damaged(counts, known):
    wavelengths = np.linspace(450, 1000, 12)
    ldmm.write(
        "in.hdr",
        ldmm.Cube(counts, known, nodata=-9999, wavelengths=wavelengths, metadata={"site": "x"}),
    )
    return "in.hdr"


def listing():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def test_restore_with_every_output(cli, damaged, counts, known):
    extras = "--std", "std.tif", "--filled", "filled.npz", "--report", "report.html"
    out = cli("restore", damaged, "-o", "out.hdr", *extras).out
    assert "32 × 28 × 12 (rows × columns × bands), int16" in out
    assert "dB PSNR" in out
    cube = ldmm.read("out.hdr")
    assert (cube.data.dtype, cube.nodata, cube.metadata["site"]) == ("i2", -9999, "x")
    assert_array_equal(cube.wavelengths, np.linspace(450, 1000, 12))
    expected = ldmm.restore(counts, known)
    assert_array_equal(cube.data, np.rint(expected.cube))
    assert_array_equal(ldmm.read("std.tif").data, expected.std)
    assert_array_equal(ldmm.read("filled.npz").data, ~known)
    assert "Restoration of in.hdr" in Path("report.html").read_text("utf-8")


@pytest.mark.parametrize("method", ["APG", "ldmm1", "Ldmm2"])
def test_options_reach_the_method(cli, damaged, counts, known, method):
    options = "--method", method, "--denoise", "--seed", 3, "--threads", 1, "--dtype", "float32"
    cli("restore", damaged, "-o", "out.h5", "--report", "r.html", *options)
    expected = ldmm.restore(counts, known, method=method, denoise=True, seed=3).cube
    assert_array_equal(ldmm.read("out.h5").data, expected)


def test_the_demo(cli, pines, monkeypatch):
    monkeypatch.setattr(datasets, "indian_pines", lambda: pines[:40, :40, ::8])
    before, after = re.search(r"([\d.]+) dB before, ([\d.]+) dB after", cli("demo").out).groups()
    assert float(after) > float(before) + 10
    assert "Stripes in columns" in Path("demo/report.html").read_text("utf-8")
    assert "--overwrite" in cli("demo", code=1).err


def test_the_demo_names_the_package_that_it_lacks(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorly.datasets", None)
    assert "pip install tensorly" in cli("demo", code=1).err


def test_a_files_text_stays_text(cli, small, known):
    name = "<img src=x>[red].npz"
    ldmm.write(
        name, ldmm.Cube(small, known, wavelengths=range(12), wavelength_units="<script>\x1b[2J")
    )
    cli("restore", name, "-o", "out.npz", "--report", "r.html")
    page = Path("r.html").read_text("utf-8")
    assert "<script>" not in page
    assert "&lt;img src=x&gt;" in page
    assert "<script>\\x1b[2J" in cli("info", name).out


@pytest.mark.parametrize("how", ["nodata", "2-D mask", "3-D mask", "bands first"])
def test_ways_to_say_what_is_missing(cli, counts, known, how):
    if how == "2-D mask":
        known[:] = known[..., :1]
    cube, mask = np.where(known, counts, 1), known[..., 0] * 255 if how == "2-D mask" else known
    options = ["--nodata", "1"] if how == "nodata" else ["--mask", "mask.npy"]
    if how == "bands first":
        cube, mask = cube.transpose(2, 0, 1), mask.transpose(2, 0, 1)
        options += ["--band-axis", 0]
    np.save("in.npy", cube)
    np.save("mask.npy", mask)
    assert "32 × 28 × 12" in cli("restore", "in.npy", "-o", "out.npy", *options).out
    assert_array_equal(np.load("out.npy"), np.rint(ldmm.restore(counts, known).cube))


@pytest.mark.parametrize("fill", [-9999, -32768, 32767])
def test_an_undeclared_fill_value_is_named(cli, counts, known, fill):
    np.save("in.npy", np.where(known, counts, fill))
    assert f"--nodata {fill}" in cli("restore", "in.npy", "-o", "out.npy").err
    assert json.loads(cli("info", "in.npy", "--json").out)["suspect_fill_values"] == [fill]
    assert not cli("info", "in.npy", "--nodata", fill).err


def test_bad_bands_are_named_and_kept(cli, counts, known):
    ldmm.write("in.hdr", ldmm.Cube(counts, known, nodata=-1, good_bands=np.arange(12) != 3))
    assert "counted from 1: 4. They stay missing" in cli("restore", "in.hdr", "-o", "out.hdr").err
    cube = ldmm.read("out.hdr")
    assert_array_equal(cube.observed.all(axis=(0, 1)), np.arange(12) != 3)
    assert_array_equal(cube.data[..., 3], counts[..., 3])
    cli("restore", "in.hdr", "-o", "all.hdr", "--fill-bands")
    assert ldmm.read("all.hdr").observed.all()


def test_a_border_stays_and_holes_are_filled(cli, counts):
    y, x = np.mgrid[:32, :28]
    inside = abs(y - 16) + abs(x - 14) < 19
    present = inside & ((abs(y - 16) > 2) | (abs(x - 14) > 2))
    ldmm.write("in.tif", ldmm.Cube(counts, present, nodata=-9999))
    assert "--fill-border" in cli("restore", "in.tif", "-o", "out.tif", "--report", "r.html").err
    assert_array_equal(ldmm.read("out.tif").data[..., 0] != -9999, inside)
    cli("restore", "in.tif", "-o", "all.tif", "--fill-border")
    assert ldmm.read("all.tif").observed.all()


def test_large_integers_come_back_exactly(cli, counts, known):
    cube = 2**60 + 1 + 1000 * counts.astype("i8")
    np.save("in.npy", np.where(known, cube, 0))
    cli("restore", "in.npy", "-o", "out.npy", "--nodata", 0, "--method", "apg")
    assert_array_equal(np.load("out.npy")[known], cube[known])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("in.hdr -o old.npy", "already exists"),
        ("in.hdr -o in.hdr --overwrite", "is also an input"),
        ("in.hdr -o in.img --overwrite", "is also an input"),
        ("in.hdr -o a.hdr --std a.img", "Two outputs"),
        ("in.hdr -o no/a.hdr", "does not exist"),
        ("in.hdr -o a.hdr --report no/a.html", "does not exist"),
        ("in.hdr -o a.png", "does not tell a format"),
        ("in.hdr -o a.hdr --format gif", "no format 'gif'"),
        ("in.hdr -o a.hdr --dtype complex64", "not a real number type"),
        ("in.hdr -o a.hdr --method best", "Choose from"),
        ("in.hdr -o a.hdr --method apg --std s.hdr", "gives no error bars"),
        ("in.hdr -o a.hdr --nodata x", "Give a number"),
        ("in.hdr -o a.hdr --max-memory lots", "not a memory size"),
        ("in.hdr -o a.hdr --max-memory 1M", "Raise --max-memory"),
        ("in.hdr -o a.hdr --mask old.npy", "is 2 × 2 × 2 but the cube is 32 × 28 × 12"),
        ("in.hdr -o a.hdr --band-axis 0", "name their band axis"),
        ("old.npy -o a.hdr --nodata 1", "No voxel is observed"),
        ("wide.npy -o a.tif", "GeoTIFF holds 65535 bands"),
        ("nothing.hdr -o a.hdr", "does not exist"),
        (". -o a.hdr", "is a folder"),
    ],
)
def test_refusals_come_before_the_solve(cli, damaged, monkeypatch, arguments, message):
    np.save("old.npy", np.ones((2, 2, 2)))
    np.save("wide.npy", np.ones((1, 1, 70_000), "u1"))
    monkeypatch.setattr(Driver, "restore_tiles", None)
    before = listing()
    (line,) = cli("restore", *arguments.split(), code=1).err.splitlines()
    assert line.startswith("Error: ")
    assert message in line
    assert listing() == before


def test_too_little_disk_is_refused(cli, damaged, monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=100)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert "only 100 bytes free" in cli("restore", damaged, "-o", "a.hdr", code=1).err


def test_an_interrupt_harms_no_file(cli, damaged, monkeypatch):
    cli("restore", damaged, "-o", "out.hdr", "--method", "apg")
    before = listing()

    def interrupted(file, *_):
        file.write(b"half")
        raise KeyboardInterrupt

    monkeypatch.setattr(raw, "write", interrupted)
    cli("restore", damaged, "-o", "out.hdr", "--overwrite", code=130)
    assert listing() == before


def test_info(cli, damaged, known):
    facts = json.loads(cli("info", damaged, "--json").out)
    assert (facts["shape"], facts["dtype"], facts["nodata"]) == ([32, 28, 12], "int16", -9999)
    assert facts["missing_voxels"] == np.count_nonzero(~known)
    assert facts["empty_bands"] == facts["suspect_fill_values"] == []
    assert "450 to 1000" in cli("info", damaged).out


def test_evaluate(cli, small, damaged):
    np.save("whole.npy", small)
    arguments = "evaluate", "whole.npy", "--rate", "30%", "--method", "apg,patchgmm"
    apg, default = json.loads(cli(*arguments, "--json").out)["results"]
    assert 20 < apg["psnr"] < default["psnr"] < 45
    assert f"{default['psnr']:.2f}" in cli(*arguments).out
    assert "cannot serve as the truth" in cli("evaluate", damaged, code=1).err
    assert "such as 0.05 or 5%" in cli("evaluate", "whole.npy", "--rate", 5, code=1).err


def test_help_imports_no_solver():
    command = [sys.executable, "-X", "importtime", "-m", "ldmm", "restore", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "numpy", "scipy", "h5py", "rasterio"}


@pytest.mark.filterwarnings("ignore::ldmm.LdmmWarning")
@pytest.mark.parametrize(
    ("name", "shape", "empty_bands", "floor"),
    [
        ("UPavia_Subset.mat", [140, 80, 103], 0, 42),
        ("pavia.mat", [100, 100, 102], 0, 42),
        ("Sandiego.mat", [100, 100, 224], 0, 40),
        ("JasperRidge2_R198.mat", [100, 100, 198], 0, 42),
        ("salton_sea_roi.mat", [51, 56, 224], 20, 40),
        ("corn-kernel-hyperspectral.hdr", [31, 43, 580], 0, 38),
        ("4_noimage_agg256.dat", [8, 8, 9], 0, 14),
        ("neon_harvard.tif", [27, 10, 369], 0, 34),
    ],
)
def test_real_files(cli, real_file, name, shape, empty_bands, floor):
    facts = json.loads(cli("info", real_file(name), "--json").out)
    assert (facts["shape"], len(facts["empty_bands"])) == (shape, empty_bands)
    np.save("mask.npy", np.random.default_rng(0).random(shape) < 0.15)
    output = f"out{Path(name).suffix}"
    cli("restore", real_file(name), "--mask", "mask.npy", "-o", output)
    truth, restored = ldmm.read(real_file(name)), ldmm.read(output)
    assert_array_equal(restored.observed, truth.observed)
    assert_array_equal(restored.wavelengths, truth.wavelengths)
    assert restored.transform == truth.transform
    ours, true = (
        c.data[..., truth.observed[0, 0]] / np.ptp(facts["range"]) for c in (restored, truth)
    )
    assert psnr(ours, true) > floor
