"""HaLRTC, TNN and t-CTV, against another solver of the same problems."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize

import ldmm
from benchmarks import scenes
from ldmm.compute import threads
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.trials.metrics import psnr
from ldmm.methods import baselines
from ldmm.methods.base import Run
from ldmm.methods.baselines import nuclear

SHAPE = 5, 4, 6


def unfoldings(cube):
    return [
        weight / 6 * np.moveaxis(cube, axis, 0).reshape(cube.shape[axis], -1)
        for axis, weight in enumerate((1, 2, 3))
    ]


def block_circulant(cube):
    bands = cube.shape[2]
    return [np.block([[cube[..., i - j] for j in range(bands)] for i in range(bands)]) / bands**0.5]


def cosine_slices_of_gradients(cube):
    n = np.arange(cube.shape[2])
    cosines = np.cos(np.pi * np.outer(n + 0.5, n) / len(n))
    cosines /= np.linalg.norm(cosines, axis=0)
    gradients = [np.diff(cube, axis=a, append=cube.take([0], a)) for a in range(3)]
    return [linalg.block_diag(*np.moveaxis(own @ cosines, 2, 0)) for own in gradients]


def by_quasi_newton(matrices_of, values, observed, fidelity):
    """Minimise the nuclear norms of the matrices, smoothed less and less, with dense SVDs."""
    basis = np.eye(values.size).reshape(-1, *SHAPE)
    operators = [np.array(images) for images in zip(*map(matrices_of, basis), strict=True)]
    target, known = values.ravel(), observed.ravel()

    def objective(x, smoothing):
        misfit = (x - target) * known
        total, gradient = (fidelity or 0) / 2 * misfit @ misfit, (fidelity or 0) * misfit
        for operator in operators:
            u, singular, vt = np.linalg.svd(np.tensordot(x, operator, 1), full_matrices=False)
            smooth = np.hypot(singular, smoothing)
            total += smooth.sum()
            gradient += np.tensordot(operator, (u * singular / smooth) @ vt)
        return total, gradient

    bounds = [
        (b, b) if k and not fidelity else (None, None) for b, k in zip(target, known, strict=True)
    ]
    x = np.where(known, target, 0.5)
    for smoothing in (1e-1, 1e-2, 1e-3, 2e-4):
        x = optimize.minimize(objective, x, smoothing, "L-BFGS-B", True, bounds=bounds, tol=1e-11).x
    return x.reshape(SHAPE)


@pytest.mark.parametrize("fidelity", [None, 8])
@pytest.mark.parametrize(
    ("name", "options", "matrices_of"),
    [
        ("halrtc", {"weights": [1, 2, 3]}, unfoldings),
        ("tnn", {}, block_circulant),
        ("tctv", {}, cosine_slices_of_gradients),
    ],
)
def test_it_finds_the_minimum(rng, name, options, matrices_of, fidelity):
    values, observed = rng.random(SHAPE), rng.random(SHAPE) < 0.6
    options = options | {"growth": 1.005, "iterations": 3000, "fidelity": fidelity}
    with threads.using(1):
        ours = baselines.solve(name, values, observed, Run(denoise=bool(fidelity)), **options)
        theirs = by_quasi_newton(matrices_of, values, observed, fidelity)
    assert ours.converged
    assert_allclose(ours.cube, theirs, atol=5e-3)


@pytest.mark.parametrize("shape", [(3, 5, 8), (3, 8, 5)])
def test_shrinking_is_that_of_the_svd(rng, shape):
    matrices = (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype("c8")
    u, singular, vt = np.linalg.svd(matrices, full_matrices=False)
    expected = (u * np.maximum(singular - 3, 0)[:, None]) @ vt
    assert_allclose(nuclear.shrink_matrices(matrices, 3), expected, atol=1e-5)


def test_a_tiny_threshold_spares_singular_values_under_the_rounding_error(rng):
    matrix = (1 + 1e-4 * rng.normal(size=(30, 30))).astype("f4")
    assert_allclose(nuclear.shrink_matrices(matrix, 1e-8), matrix, atol=1e-6)


@pytest.mark.parametrize("name", ["halrtc", "tnn", "tctv"])
def test_noisy_samples_get_a_fidelity_near_the_best(small, name):
    truth = small[:20, :20]
    values, observed = damage(truth, "random", 0.7, 0.08, 0)
    chosen, *fixed = (
        psnr(baselines.solve(name, values, observed, Run(True), fidelity=own).cube, truth)
        for own in (None, 0.5, 2, 8, 1e6)
    )
    assert chosen > max(max(fixed) - 1.5, fixed[-1] + 1)


def test_few_iterations_say_that_they_stopped_short(small, known):
    short, whole = (baselines.solve("tctv", small, known, Run(), iterations=n) for n in (5, 500))
    assert (short.converged, whole.converged) == (False, True)
    assert psnr(short.cube, small) < psnr(whole.cube, small) - 3


@pytest.mark.slow
def test_tctv_gives_what_its_authors_code_gives(real_file):
    real_file(scenes.FILES["PU crop"])
    truth = scenes.truth("PU crop")
    cube = baselines.solve("tctv", *damage(truth, "random", 0.05, 0, 0), Run()).cube
    assert psnr(cube, truth) == pytest.approx(30.04, abs=0.3)


def test_restore_offers_no_baseline(small):
    with pytest.raises(ldmm.LdmmError, match="no method 'tctv'"):
        ldmm.restore(small, method="tctv")
