"""A guide helps if it can, and else does no harm."""

import numpy as np
import pytest

import ldmm
from ldmm.experiment.trials.metrics import coverage, psnr


@pytest.fixture(scope="module")
def truth(pines):
    return pines[20:76, 30:86, 5:85:4]


@pytest.fixture(scope="module")
def scan(truth):
    return np.where(np.random.default_rng(0).random((56, 56, 1)) < 0.1, truth, np.nan)


@pytest.fixture(scope="module")
def colours(truth):
    return truth[..., :18].reshape(56, 56, 3, 6).mean(axis=3)


@pytest.fixture(scope="module")
def unguided(truth, scan):
    return psnr(ldmm.restore(scan, fast=True).cube, truth)


def test_a_sparse_scan_gains_in_any_units_and_from_any_file(cli, truth, scan, colours, unguided):
    result = ldmm.restore(scan, guide=colours, fast=True)
    assert psnr(result.cube, truth) > unguided + 7
    assert coverage(result.cube, result.std, truth, result.filled) > 0.8
    np.save("scan.npy", scan)
    ldmm.write("rgb.tif", 1e6 - 255.0 * colours)
    assert (
        "of the weight"
        in cli("restore", "scan.npy", "-o", "out.npy", "--guide", "rgb.tif", "--fast").out
    )
    assert psnr(np.load("out.npy"), truth) == pytest.approx(psnr(result.cube, truth), abs=0.5)


def test_an_unrelated_guide_is_set_aside(truth, scan, pines, unguided):
    with pytest.warns(ldmm.LdmmWarning, match="guide does not help"):
        result = ldmm.restore(scan, guide=pines[80:136, 85:141, 30].T, fast=True)
    assert psnr(result.cube, truth) > unguided - 0.1


@pytest.mark.filterwarnings("ignore::ldmm.LdmmWarning")
def test_a_misaligned_guide_does_no_harm(truth, scan, colours, unguided):
    result = ldmm.restore(scan, guide=np.roll(colours, (2, 1), (0, 1)), fast=True)
    assert psnr(result.cube, truth) > unguided - 0.1


def test_unusable_guides_are_refused(scan, colours):
    for options, message in (
        ({"guide": colours[1:]}, "55 × 56 × 3 but the cube has 56 × 56"),
        ({"guide": 0 * colours}, "empty or flat"),
        ({"guide": colours, "method": "apg"}, "apg takes no guide"),
    ):
        with pytest.raises(ldmm.LdmmError, match=message):
            ldmm.restore(scan, **options)
