"""Algorithm 1: alternate between building the graph of the patches and solving on it."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ldmm.compute import threads
from ldmm.compute.simd import LANES, zeros
from ldmm.compute.windows import Window
from ldmm.methods import apg
from ldmm.methods.base import Estimate, Run, part
from ldmm.methods.ldmm.gmres import gmres
from ldmm.methods.ldmm.neighbours import nearest
from ldmm.methods.ldmm.options import Options
from ldmm.methods.ldmm.patches import patch_features, patch_members
from ldmm.methods.ldmm.system import BandSystem
from ldmm.methods.ldmm.weights import gaussian_weights, shifted_sum

TOLERANCE = 1e-4


def solve(
    window: Window, run: Run, options: Options, scene_shape: tuple[int, ...] | None = None
) -> Estimate:
    """Alternate the patches' graph and the bands' linear systems, as in the paper's algorithm.

    `scene_shape` is given if the window is only a tile of the scene.
    """
    values, observed = window.values, window.observed
    (rows, columns, bands), converged = values.shape, True
    start, fidelity = options.start, options.fidelity_for(run.denoise)
    if start is None:
        first = apg.solve(window, replace(run, progress=part(run.progress, 0, 0.25)), options)
        start, converged = first.cube, first.converged
    values, observed = values.reshape(-1, bands), observed.reshape(-1, bands)
    spectra = np.array(start, np.float32, order="C").reshape(-1, bands)
    if not run.denoise:
        np.copyto(spectra, values, where=observed)
    if len(spectra) > 1 and observed.any():
        members = patch_members((rows, columns), options.patch_size)
        places = window.places.reshape(-1, 2) / (scene_shape or window.values.shape)[:2]
        positions = options.position * places if options.position else None
        for iteration in range(options.iterations):
            features = patch_features(spectra, members, positions)
            found, distances = nearest(*features, options.neighbours)
            graph = shifted_sum(found, gaussian_weights(found, distances), members)
            converged &= solve_bands(graph, values, observed, spectra, fidelity)
            run.progress(0.25 + 0.75 * (iteration + 1) / options.iterations)
    return Estimate(spectra.reshape(rows, columns, bands), converged=converged)


def apply(basis: apg.Basis, window: Window, run: Run, options: Options) -> Estimate:
    """Build the graph within one tile, from the start that all tiles share."""
    start = apg.apply(basis, window, run, options).cube
    return solve(window, run, replace(options, start=start), basis.scene_shape)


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
