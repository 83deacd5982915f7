"""The most that a method blind to position can reach on noisy Indian Pines.

LDMM1 is such a method: a 1×1 patch does not know where its pixel lies. The two oracles here are no
solvers. They are handed most of the scene's true spectra, and are scored on the other pixels.
"""

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.special import softmax

import ldmm
from benchmarks import scenes
from benchmarks.harness import Sheet
from ldmm.experiment.tables import published
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.trials.metrics import psnr

CASE = "random", 0.1, 0.05
KNOWN_SPECTRA, GROUPS = 18_000, 24


def mean_of_spectra(known: np.ndarray, values: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Return each pixel's posterior mean, if it is one of the `known` spectra."""
    distances = observed @ (known**2).T - 2 * (observed * values) @ known.T
    return softmax(-distances / (2 * CASE[2] ** 2), axis=1) @ known


def mean_of_gaussians(known: np.ndarray, values: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Return each pixel's posterior mean, under a Gaussian for each cluster of `known` spectra."""
    labels = kmeans2(known, GROUPS, minit="++", rng=0)[1]
    groups = [known[labels == label] for label in np.unique(labels)]
    means = np.array([group.mean(axis=0) for group in groups])
    covariances = np.array([np.cov(group.T, bias=True) for group in groups])
    log_sizes, estimates = np.log([len(group) for group in groups]), np.empty(values.shape)
    for pixel, seen in enumerate(observed):
        across, offsets = covariances[:, :, seen], values[pixel, seen] - means[:, seen]
        among = across[:, seen] + CASE[2] ** 2 * np.eye(seen.sum())
        solved = np.linalg.solve(among, offsets[..., None])
        misfits = np.sum(offsets * solved[..., 0], axis=1) + np.linalg.slogdet(among)[1]
        estimates[pixel] = softmax(log_sizes - misfits / 2) @ (means + (across @ solved)[..., 0])
    return estimates


def run(sheet: Sheet) -> None:
    truth = scenes.truth("IP")
    values, observed = damage(truth, *CASE, 0)
    ours = ldmm.restore(values, observed, method="ldmm1", denoise=True).cube
    truth, values, observed, ours = (a.reshape(-1, 200) for a in (truth, values, observed, ours))
    known, rest = np.split(np.random.default_rng(0).permutation(len(truth)), [KNOWN_SPECTRA])
    given = truth[known], values[rest], observed[rest]
    estimates = {
        "Our LDMM1": ours[rest],
        f"Oracle: posterior mean over {KNOWN_SPECTRA} true spectra": mean_of_spectra(*given),
        f"Oracle: {GROUPS} Gaussians fitted to those spectra": mean_of_gaussians(*given),
    }
    figures = {name: psnr(cube[None], truth[None, rest]) for name, cube in estimates.items()}
    theirs = published.PSNR[CASE]["IP"][published.METHODS.index("ldmm1")]
    sheet.table(f"Indian Pines, 10 % noisy, on {len(rest)} pixels.", "Estimate", "PSNR (dB)")
    for name, figure in (figures | {"LDMM1 as published, on all pixels": theirs}).items():
        sheet.row(name, figure)
    sheet.targets()
    sheet.check(
        "The better oracle less the published, dB", max(figures.values()) - theirs, -0.3, 0.3
    )
