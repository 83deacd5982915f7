"""Declared noise and repair, from the command."""

from contextlib import ExitStack

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import ldmm
from ldmm.engine.memory import PROCESS_BYTES
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.trials.metrics import psnr
from ldmm.io.noise import open_noise
from ldmm.io.reading import open_reader

RESTORE = "restore", "in.npy", "-o", "out.npy", "--fast"


def stds_of(given, path="in.npy", is_variance=False):
    with open_reader(path) as reader, ExitStack() as resources:
        noise = open_noise(given, is_variance, reader, None, resources)
        return noise.std(slice(None), slice(None), np.ones(reader.source.shape, bool))


def test_noise_from_any_file(small, rng):
    np.save("in.npy", small)
    by_band, by_pixel, by_voxel = (1 + rng.random(n) for n in (12, (32, 28), small.shape))
    np.save("bands.npy", by_band)
    np.savetxt("bands.txt", by_band, '"%.9f",')
    np.savetxt("bands.csv", by_band[None], delimiter=";", newline="\r\n", encoding="utf-8-sig")
    scipy.io.savemat("bands.mat", {"sigma": by_band})
    ldmm.write("pixels.tif", by_pixel[..., None])
    with h5py.File("all.h5", "w") as file:
        file.update(cube=small, bands=by_band, voxels=by_voxel)
    for name in ("bands.npy", "bands.txt", "bands.csv", "bands.mat", "all.h5:bands", list(by_band)):
        assert_allclose(stds_of(name)[3, 4], by_band)
    assert_allclose(stds_of("pixels.tif")[..., 5], by_pixel)
    assert_allclose(stds_of("all.h5:voxels", is_variance=True), np.sqrt(by_voxel))
    assert_allclose(stds_of("4e-2", is_variance=True), 0.2)


def test_scale_factors_bring_the_noise_to_the_stored_units(small):
    ldmm.write("in.tif", ldmm.Cube(small, scales=np.full(12, 0.01)))
    ldmm.write("v.tif", ldmm.Cube(np.full(small.shape, 9, "u1"), scales=np.full(12, 1e-4)))
    assert_allclose(stds_of("v.tif", "in.tif", is_variance=True), 3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--noise", "-1"), "--noise is -1. Give a positive"),
        (("--noise", "absent.npy"), "absent.npy does not exist"),
        (("--variance", "five.txt"), "is 5 but the cube is 32 × 28 × 12"),
        (("--variance", "words.txt"), "holds more than numbers"),
        (("--noise", "1", "--variance", "1"), "Give one of them"),
        (("--noise", "out.npy", "--overwrite"), "is also an input"),
        (("--faults", "spikes,rust"), "no fault called 'rust'"),
        (("--faults", "spikes", "--no-find-faults"), "Give one of them"),
    ],
)
def test_bad_options_are_refused(cli, small, words, message):
    np.save("in.npy", small)
    np.savetxt("five.txt", np.ones(5))
    np.savetxt("words.txt", ["sigma", "1"], "%s")
    if "--overwrite" in words:
        np.save("out.npy", np.ones(12))
    assert message in " ".join(cli(*RESTORE, *words, code=1).err.split())


def test_a_variance_cube_works_in_tiles(cli, pines, rng):
    truth = pines[:90, :80, 10:130:10]
    variance = (0.02 * 6 ** rng.random(truth.shape)) ** 2
    cube = (truth + np.sqrt(variance) * rng.standard_normal(truth.shape)).astype("f4")
    np.save("in.npy", cube)
    np.save("variance.npy", variance)
    limit = f"{PROCESS_BYTES // 2**20 + 20}M"
    told = cli(*RESTORE, "--denoise", "--variance", "variance.npy", "--max-memory", limit)
    assert " tiles" in told.out
    blind = ldmm.restore(cube, denoise=True, fast=True).cube
    assert psnr(np.load("out.npy"), truth) > psnr(blind, truth) + 0.7


def test_repair_keeps_every_other_stored_value(cli, small):
    cube = np.rint(1e17 * damage(small, "spikes", 1, 0.02, 0)[0]).astype("i8") + 1
    np.save("in.npy", cube)
    told = cli(*RESTORE, "--repair", "--faults", "Spikes, dead", "--flagged", "flagged.npy")
    flagged, mended = np.load("flagged.npy") > 0, np.load("out.npy")
    assert f"Removed: {flagged.sum()} in spikes" in told.out
    assert_array_equal(mended[~flagged], cube[~flagged])
    assert np.abs(mended / 1e17 - small)[flagged].mean() < 0.05 < flagged.sum()
