"""Tiles: the same answer as the whole, in bounded memory, and a run that can be resumed."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ldmm
from benchmarks.scenes import mirrored
from ldmm.engine import driver
from ldmm.engine.memory import PROCESS_BYTES
from ldmm.engine.store import Store
from ldmm.experiment.trials.metrics import psnr

TIGHT = f"{PROCESS_BYTES // 2**20 + 47}M"  # leaves room for tiles of about 50 pixels a side
TILES = Path(".out.npy.ldmm-tiles")


@pytest.fixture
def truth(pines):
    truth = pines[:, :130, ::5]
    np.save("in.npy", np.where(np.random.default_rng(0).random(truth.shape) < 0.2, truth, np.nan))
    return truth


@pytest.mark.slow
def test_tiled_matches_whole_and_shows_no_seam(cli, truth):
    assert (
        "in 9 tiles"
        in cli("restore", "in.npy", "-o", "out.npy", "--max-memory", TIGHT, "--fast").out
    )
    tiled, whole = np.load("out.npy"), ldmm.restore(np.load("in.npy"), fast=True).cube
    assert psnr(tiled, truth) > psnr(whole, truth) - 0.2
    ratio = ((tiled - truth) ** 2).mean(axis=(1, 2)) / ((whole - truth) ** 2).mean(axis=(1, 2))
    assert ratio[[47, 48, 95, 96]].mean() < 1.1 * ratio.mean()
    assert not TILES.exists()


@pytest.mark.parametrize("method", ["apg", "ldmm2"])
def test_the_papers_methods_work_in_tiles(cli, truth, method):
    out = cli("restore", "in.npy", "-o", "out.npy", "--max-memory", TIGHT, "--method", method).out
    assert "tiles" in out
    whole = ldmm.restore(np.load("in.npy"), method=method).cube
    assert psnr(np.load("out.npy"), truth) > psnr(whole, truth) - 1


@pytest.mark.parametrize(("method", "floor"), [("--fast", 29), ("--method=ldmm1", 25)])
def test_a_tile_that_never_sees_some_bands_borrows_the_shared_model(cli, truth, method, floor):
    cube = np.load("in.npy")
    cube[:60, :60, 12:16] = np.nan
    np.save("in.npy", cube[:100])
    cli("restore", "in.npy", "-o", "out.npy", "--max-memory", TIGHT, method)
    assert psnr(np.load("out.npy")[:48, :43, 12:16], truth[:48, :43, 12:16]) > floor


@pytest.mark.parametrize(
    "name", ["out.hdr", "out.bil", "out.tif", "out.h5", "out.nc", "out.npz", "out.mat"]
)
def test_tiles_are_joined_in_every_format(cli, truth, name):
    for output in ("out.npy", name):
        cli("restore", "in.npy", "-o", output, "--max-memory", TIGHT, "--method", "apg",
            *["--format", "mat73"] * (output == "out.mat"))  # fmt: skip
    assert_array_equal(ldmm.read(name).data, np.load("out.npy"))


def test_the_library_tiles_a_large_array(pines):
    truth = mirrored(pines[..., ::20], range(215), 210)
    result = ldmm.restore(
        truth, np.random.default_rng(0).random(truth.shape) < 0.4, threads=2, fast=True
    )
    assert psnr(result.cube, truth) > 35
    assert np.isfinite(result.std).all()


def test_formats_without_windows_say_so(cli):
    np.savez("in.npz", np.ones((300, 300, 50)))
    np.save("in.npy", np.ones((300, 300, 50)))
    assert (
        "cannot be read by windows"
        in cli("restore", "in.npz", "-o", "a.hdr", "--max-memory", TIGHT, code=1).err
    )
    assert (
        "--format mat73"
        in cli("restore", "in.npy", "-o", "a.mat", "--max-memory", TIGHT, code=1).err
    )


def test_a_killed_run_resumes_to_the_same_output(cli, truth):
    np.save("in.npy", np.load("in.npy")[:100, :, ::5])
    options = ["--fast", "--max-memory", TIGHT, "--threads", "1"]
    cli("restore", "in.npy", "-o", "unbroken.npy", *options)
    with subprocess.Popen(
        [sys.executable, "-m", "ldmm", "restore", "in.npy", "-o", "out.npy", *options]
    ) as run:
        while run.poll() is None and not Store(TILES).tile_path(1).exists():
            time.sleep(0.005)
        run.kill()
    assert not Path("out.npy").exists()
    Store(TILES).tile_path(0).write_bytes(b"damaged")
    options[-1] = "2"
    assert "Resumed" in cli("restore", "in.npy", "-o", "out.npy", *options).out
    assert Path("out.npy").read_bytes() == Path("unbroken.npy").read_bytes()


def interrupt(cli, monkeypatch, command):
    solve = driver.restore_tile

    def interrupted(plan, tile, *rest):
        if tile == plan.layout.tiles[2]:
            raise KeyboardInterrupt
        return solve(plan, tile, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(driver, "restore_tile", interrupted)
        cli(*command, code=130)
    assert Store(TILES).tile_path(0).exists()


@pytest.mark.parametrize("change", ["input", "seed", "dtype"])
def test_tiles_of_another_run_are_never_used(cli, truth, monkeypatch, change):
    command = ["restore", "in.npy", "-o", "out.npy", "--max-memory", TIGHT, "--method", "apg"]
    interrupt(cli, monkeypatch, command)
    if change == "input":
        cube = np.load("in.npy")
        cube[0, 0, 0] = 0.3
        np.save("in.npy", cube)
    done = cli(*command, *{"seed": ["--seed", 1], "dtype": ["--dtype", "f8"]}.get(change, []))
    assert "discarded" in done.err
    assert "Resumed" not in done.out


@pytest.mark.filterwarnings("ignore::ldmm.LdmmWarning")
@pytest.mark.parametrize("change", [{"day": 21}, {"offset": 0.5}])
def test_tiles_are_not_used_once_an_empty_date_has_another_time_or_offset(
    cli, truth, monkeypatch, change
):
    def save(name, cube, day, offset=0.0):
        given = {"metadata": {"acquisition time": f"2024-05-{day}"}, "offsets": [offset] * 14}
        ldmm.write(name, ldmm.Cube(cube, **given))

    cube = truth[..., :14].astype("f4")
    save("a.hdr", cube, 1)
    save("b.hdr", np.nan * cube, 11)
    save("c.hdr", cube + 1, 31)
    command = ["restore", "a.hdr", "b.hdr", "c.hdr", "-o", "out.npy", "--max-memory", TIGHT]
    interrupt(cli, monkeypatch, command := [*command, "--method", "apg", "--fill-bands"])
    save("b.hdr", np.nan * cube, **{"day": 11} | change)
    assert "discarded" in cli(*command).err


@pytest.mark.parametrize("method", ["--fast", "--method=ldmm1"])
def test_tiles_with_no_data(cli, truth, method):
    cube = np.load("in.npy")
    cube[20:125, 20:110] = cube[np.add.outer(range(145), range(130)) < 18] = np.nan
    np.save("in.npy", cube)
    cli(
        "restore",
        "in.npy",
        "-o",
        "out.npy",
        "--max-memory",
        TIGHT,
        method,
        "--report",
        "r.html",
    )
    assert np.isfinite(np.load("out.npy")[20:]).all()
    assert np.isnan(np.load("out.npy")[:8, :8]).all()
