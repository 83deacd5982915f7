"""The scalable low dimensional manifold model: Algorithm 1 of Zhu, Shi and Osher (2018)."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ldmm.compute import threads
from ldmm.compute.simd import LANES, zeros
from ldmm.graph.gmres import gmres
from ldmm.graph.neighbours import nearest
from ldmm.graph.patches import patch_features, patch_members
from ldmm.graph.system import BandSystem
from ldmm.graph.weights import gaussian_weights, shifted_sum
from ldmm.methods import apg
from ldmm.methods.base import Estimate, Run, part

TOLERANCE = 1e-4


def default_fidelity(patch_size: tuple[int, int], denoise: bool) -> float:
    """Return λ, which the paper does not give. Clean samples are kept exactly."""
    if not denoise:
        return np.inf
    return 1.0 if patch_size == (1, 1) else 50.0 * patch_size[0] * patch_size[1]


def solve(
    values: np.ndarray,
    observed: np.ndarray,
    run: Run,
    *,
    patch_size: tuple[int, int],
    start: np.ndarray | None = None,
    neighbours: int = 20,
    iterations: int = 3,
    fidelity: float | None = None,
) -> Estimate:
    """Alternate between building the graph of the patches and solving for the cube on it."""
    (rows, columns, bands), converged = values.shape, True
    if start is None:
        first = apg.solve(values, observed, replace(run, progress=part(run.progress, 0, 0.25)))
        start, converged = first.cube, first.converged
    if fidelity is None:
        fidelity = default_fidelity(patch_size, run.denoise)
    values, observed = values.reshape(-1, bands), observed.reshape(-1, bands)
    spectra = np.array(start, np.float32, order="C").reshape(-1, bands)
    if not run.denoise:
        np.copyto(spectra, values, where=observed)
    if len(spectra) > 1 and observed.any():
        members = patch_members((rows, columns), patch_size)
        for iteration in range(iterations):
            found, distances = nearest(*patch_features(spectra, members), neighbours)
            graph = shifted_sum(found, gaussian_weights(found, distances), members)
            converged &= solve_bands(graph, values, observed, spectra, fidelity)
            run.progress(0.25 + 0.75 * (iteration + 1) / iterations)
    return Estimate(spectra.reshape(rows, columns, bands), converged=converged)


learn = apg.learn


def apply(
    basis: apg.Basis, values: np.ndarray, observed: np.ndarray, run: Run, **options: Any
) -> Estimate:
    """Build the graph within one tile, from the start that all tiles share."""
    return solve(
        values, observed, run, start=apg.apply(basis, values, observed, run).cube, **options
    )


def solve_bands(
    graph: sparse.csr_array,
    values: np.ndarray,
    observed: np.ndarray,
    spectra: np.ndarray,
    fidelity: float,
) -> bool:
    """Overwrite `spectra` with every band's solution; return whether all converged."""
    mu = observed.size / np.count_nonzero(observed) - 1

    def solve_block(span: slice) -> bool:
        width = span.stop - span.start
        data, mask, u = zeros(3, len(spectra))
        data[:, :width], mask[:, :width] = values[:, span], observed[:, span]
        sampled = observed[:, span].any(axis=0)  # in a tile a band may not be: it keeps its start
        u[:, :width] = spectra[:, span] * sampled
        if np.isinf(fidelity):
            np.copyto(u, data, where=mask > 0)
        system = BandSystem(graph, data, mask, mu, fidelity)
        converged = gmres(system.apply, system.rhs, u, TOLERANCE)
        np.copyto(spectra[:, span], u[:, :width], where=sampled)
        return converged

    return all(threads.each(solve_block, threads.spans(spectra.shape[1], LANES)))
