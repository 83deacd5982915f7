"""What holds for every baseline, and the plain ones' own choices."""

import json
import sys

import numpy as np
import pytest

import ldmm
from benchmarks import synthetic
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.trials.metrics import psnr
from ldmm.methods import baselines
from ldmm.methods.base import Run


@pytest.mark.parametrize("name", baselines.BASELINES)
def test_it_beats_the_bands_means_and_never_sees_a_missing_voxel(small, known, name):
    truth, known = small[:16, :14], known[:16, :14]
    cube = baselines.solve(name, np.where(known, truth, np.nan), known, Run()).cube
    assert np.array_equal(cube[known], truth[known])
    means = np.where(known, truth, truth.mean(axis=(0, 1)))
    # Every tenth band is too few for a line between bands.
    assert psnr(cube, truth) > (psnr(means, truth) + 1 if name != "spectral" else 20)


@pytest.mark.parametrize("name", baselines.BASELINES)
@pytest.mark.parametrize(("shape", "denoise"), [((1, 7, 3), False), ((6, 5, 1), True)])
def test_thin_cubes_with_an_empty_part(rng, name, shape, denoise):
    observed = np.arange(np.prod(shape)).reshape(shape) % 3 > 0
    cube = baselines.solve(name, rng.random(shape), observed, Run(denoise)).cube
    assert cube.shape == shape
    assert np.isfinite(cube).all()


@pytest.mark.parametrize("name", ["pca", "mnf"])
def test_the_rank_is_found(rng, name):
    truth = synthetic.mixture(rng, (40, 40, 60), 6)
    values, observed = damage(truth, "random", 1, 0.03, 0)
    found, best = (baselines.solve(name, values, observed, Run(True), rank=n) for n in (None, 6))
    assert psnr(found.cube, truth) == pytest.approx(psnr(best.cube, truth), abs=0.3)
    assert psnr(found.cube, truth) > psnr(values, truth) + 8


@pytest.mark.parametrize("rate", [0.05, 0.7])
def test_the_blur_chooses_a_width_as_well_as_an_oracle(pines, rate):
    truth = pines[:40, :40, :60]
    values, observed = damage(truth, "random", rate, 0, 0)
    found = psnr(baselines.solve("blur", values, observed, Run()).cube, truth)
    assert found > synthetic.blurred(values, observed, truth, denoise=False) - 0.5


def test_a_missing_package_is_named(small, known, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorly.decomposition", None)
    with pytest.raises(ldmm.LdmmError, match=r"cp needs the module tensorly.*pip install"):
        baselines.solve("cp", small, known, Run())


def test_evaluate_takes_baselines(cli, small):
    np.save("in.npy", small)
    words = "evaluate", "in.npy", "--rate", "50%", "--method", "TNN,blur"
    tnn, blur = json.loads(cli(*words, "--json").out)["results"]
    direct = baselines.solve(
        "tnn", *damage(unit := (small - small.min()) / np.ptp(small), "random", 0.5, 0, 0), Run()
    )
    assert tnn["psnr"] == pytest.approx(psnr(direct.cube, unit), abs=0.02)
    assert f"{blur['ergas']:.2f}" in cli(*words).out
