"""What the command tells and writes of faults, noise and counts."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

import ldmm
from ldmm.engine.memory import PROCESS_BYTES
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.trials.metrics import psnr, unit_scaled


@pytest.fixture(scope="module")
def truth(pines):
    return unit_scaled(ndimage.gaussian_filter1d(pines[:130, :110], 4)[..., ::16])


@pytest.fixture
def faulty(truth):
    cube = damage(truth[:50, :40], "stripes+spikes", 1, 0.02, 0)[0]
    np.save("in.npy", cube)
    return cube


@pytest.fixture
def counts(rng, truth):
    counts = rng.poisson(truth[:40, :40] ** 3).astype("u1")
    counts[..., 0] = 0
    np.save("in.npy", counts)
    return counts


def test_the_summary_and_the_mask_show_what_was_removed(cli, faulty):
    done = cli("restore", "in.npy", "-o", "out.npy", "--denoise", "--flagged", "flagged.tif")
    result = ldmm.restore(faulty, denoise=True)
    assert_array_equal(ldmm.read("flagged.tif").data, result.flagged)
    for line in ("in stripes, ", " in spikes", "Stripes in columns", "dB PSNR on all voxels"):
        assert line in done.out
    assert f"{np.median(result.noise):.3g} in the median band" in done.out
    assert "faulty" not in done.err


def test_without_denoising_faults_are_kept_and_counted(cli, faulty):
    done = cli("restore", "in.npy", "-o", "out.npy", "--flagged", "flagged.npy")
    assert_array_equal(np.load("out.npy"), faulty)
    assert f"{np.load('flagged.npy').sum():,} observed voxels are faulty" in done.err
    assert "--denoise" in done.err
    assert "faulty" not in cli("restore", "in.npy", "-o", "b.npy", "--no-find-faults").err


@pytest.mark.parametrize("option", ["--no-find-faults", "--method=apg"])
def test_a_mask_of_faults_needs_the_search(cli, faulty, option):
    done = cli("restore", "in.npy", "-o", "out.npy", "--flagged", "f.npy", option, code=1)
    assert "--flagged needs" in done.err


def test_denoised_counts_are_written_as_floats(cli, counts):
    done = cli("restore", "in.npy", "-o", "out.npy", "--denoise")
    assert "--dtype uint8" in done.err
    assert "--nodata" not in done.err
    assert "grows with the signal" in done.out
    restored = np.load("out.npy")
    assert restored.sum() == pytest.approx(counts.sum(), rel=0.01)
    cli("restore", "in.npy", "-o", "whole.npy", "--denoise", "--dtype", "uint8")
    assert_array_equal(np.load("whole.npy"), np.rint(restored).astype("u1"), strict=True)
    with pytest.warns(ldmm.LdmmWarning, match="written as floats"):
        ldmm.write("like.npy", restored, like=ldmm.Cube(counts))
    assert_array_equal(np.load("like.npy"), restored)


def test_the_fast_flag_is_the_librarys(cli, faulty):
    cli("restore", "in.npy", "-o", "out.npy", "--denoise", "--fast")
    assert_array_equal(np.load("out.npy"), ldmm.restore(faulty, denoise=True, fast=True).cube)
    refused = cli("restore", "in.npy", "-o", "apg.npy", "--fast", "--method", "apg", code=1)
    assert "apg takes no fast" in refused.err


def test_a_cube_with_many_levels_keeps_its_type(cli, faulty):
    np.save("in.npy", np.rint(5000 * faulty).astype("i2"))
    assert not cli("restore", "in.npy", "-o", "out.npy", "--denoise").err
    assert np.load("out.npy").dtype == "i2"


@pytest.mark.filterwarnings("ignore::ldmm.LdmmWarning")
def test_a_few_equal_counts_make_no_constant_band(rng, counts):
    observed = rng.random(counts.shape) < 0.3
    observed[..., 0] = rng.random(counts.shape[:2]) < 0.01
    assert ldmm.restore(counts, observed).std[..., 0].mean() > 1e-3


@pytest.mark.parametrize(
    "fault", ["gains+stripes+dead", pytest.param("slanted", marks=pytest.mark.slow)]
)
def test_a_stripe_is_one_stripe_across_tiles(cli, truth, fault):
    cube = damage(truth, fault, 1, 0.02, 1)[0]
    np.save("in.npy", cube)
    limit = f"{PROCESS_BYTES // 2**20 + 20}M"
    out = cli(
        "restore", "in.npy", "-o", "out.npy", "--denoise", "--fast", "--max-memory", limit
    ).out
    assert " tiles" in out
    whole = psnr(ldmm.restore(cube, denoise=True, fast=True).cube, truth)
    assert psnr(np.load("out.npy"), truth) > whole - 0.6 > 40


def test_evaluate_adds_faults(cli, truth):
    np.save("whole.npy", truth[:50, :40])
    arguments = "evaluate", "whole.npy", "--damage", "Stripes+spikes", "--noise", 0.02, "--json"
    found = json.loads(cli(*arguments, "--method", "apg,patchgmm").out)
    apg, default = found["results"]
    assert found["rate"] == 1
    assert default["psnr"] > apg["psnr"] + 5
    assert 0.85 < default["coverage"] < 0.95
    assert "several masks" in cli(*arguments[:2], "--damage", "lines+blocks", code=1).err


def test_a_faint_band_beside_bright_ones_is_not_rounded(cli, truth, rng):
    np.save("in.npy", rng.poisson(truth[:40, :40, 1:5] * [3000, 2000, 4000, 8]).astype("u2"))
    cli("restore", "in.npy", "-o", "out.npy", "--denoise", "--fast")
    assert np.load("out.npy").dtype == np.float32
