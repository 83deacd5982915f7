"""Results that were made elsewhere."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io

import ldmm


@pytest.mark.parametrize("ending", ["mat", "73.mat", "npy", "npz", "hdr", "tif", "h5"])
def test_any_format_will_do(solve, sample, ending):
    ldmm.write(f"a-0.5-5.{ending}", sample[0], format="mat73" if "73" in ending else None)
    layers, record = solve(results=f"{{scene}}-{{rate}}-{{seed}}.{ending}")
    assert list(layers) == ["cube"], record
    assert np.array_equal(layers["cube"], sample[0])
    assert record["seconds"] is None


def test_cube_is_chosen_among_other_arrays(solve, sample):
    scipy.io.savemat("a-random-0.5-0.1-5.mat", {"values": 0 * sample[0], "cube": sample[0]})
    assert np.array_equal(solve(results="{case}.mat")[0]["cube"], sample[0])


@pytest.mark.parametrize(
    ("layers_of", "reason"),
    [
        (lambda cube: {"cube": cube.transpose(2, 0, 1)}, "shape (6, 4, 5)"),
        (lambda cube: {"cube": cube.reshape(20, 6)}, "(20, 6, 1)"),
        (lambda cube: {"cube": cube.reshape(20, 6), "values": cube}, "(20, 6, 1)"),
        (lambda cube: {"cube": np.where(cube == cube.max(), np.nan, cube)}, "has 1 NaN"),
        (lambda cube: {"cube": cube + 1j}, "complex"),
        (lambda cube: {"cube": cube, "std": cube[:2]}, "std has shape (2, 5, 6)"),
        (lambda cube: {"x": cube, "y": cube}, "cube"),
        (lambda cube: {"values": cube, "observed": cube > 0}, "cube"),
    ],
)
def test_what_cannot_be_scored_fails_and_stays(solve, sample, layers_of, reason):
    scipy.io.savemat("a.mat", layers_of(sample[0]))
    _, record = solve(results="a.mat")
    assert record["status"] == "failed"
    assert reason in record["reason"]
    assert "--" not in record["reason"]
    assert Path("a.mat").exists()


def test_another_scale_is_pointed_out(solve, sample):
    np.save("a.npy", 255 * sample[0])
    assert solve(results="a.npy")[1]["resembles_input"] is False
