"""A result in a notebook."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import ldmm


@pytest.fixture
def noisy(small, rng):
    noisy = rng.normal(small, 0.01).astype("f4")
    noisy[:, [4, 11, 20], 8] += 0.2
    noisy[3:6, 3:6, 2] = np.nan
    return noisy


def test_both_print_a_few_lines(noisy):
    cube = ldmm.Cube(noisy, wavelengths=range(12), metadata={str(n): "x" * 99 for n in range(99)})
    result = ldmm.restore(cube, method="apg")
    assert "32 × 28 × 12" in repr(cube)
    assert "9 voxels filled" in repr(result)
    assert max(len(repr(cube)), len(repr(result))) < 250


def test_the_summary_and_the_report_are_the_commands(cli, noisy):
    np.save("in.npy", noisy)
    told = cli("restore", "in.npy", "-o", "out.npy", "--denoise", "--fast", "--report", "a.html")
    result = ldmm.restore(noisy.transpose(2, 0, 1), band_axis=0, denoise=True, fast=True)
    result = pickle.loads(pickle.dumps(result))
    assert result.summary().splitlines()[1:] == told.out.splitlines()[1:-1]
    assert "add 1e-4 of the mean variance" in result.summary()
    result.report("b.html")
    ours, theirs = (
        re.search('id="data".*', Path(n).read_text("utf-8"))[0] for n in ("b.html", "a.html")
    )
    assert ours == theirs
    assert result.report() == Path("b.html").read_text("utf-8")


def test_a_result_made_by_hand_prints_but_has_no_report(small):
    result = ldmm.Result(small, None, small < 0, None, True)
    assert "0 voxels filled" in repr(result)
    with pytest.raises(ldmm.LdmmError, match=r"ldmm\.restore"):
        result.summary()
    with pytest.raises(ldmm.LdmmError, match="no HyperSpy signal"):
        result.to_hyperspy()
