"""Join the patches into one Gaussian Markov random field, and solve for all scores together.

A patch sees only nine pixels. Each patch's Gaussian also gives a pixel's law given seven of its
neighbours, and the product of these laws over the image lets evidence travel further:

    minimise Σ_pixels (½ zᵀ·A·z − hᵀ·z) + Σ_patches ½ (z_patch − μ_k)ᵀ·E_k·(z_patch − μ_k)

over z, of shape (pixels, rank). A and h are the `Likelihood`, and E_k is `patch_energy`.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ldmm.compute import threads
from ldmm.compute.conjugate_gradients import conjugate_gradients
from ldmm.compute.simd import as_lanes, in_lanes, kernel, splat, zeros
from ldmm.methods.patchgmm.grid import CHUNK, OFFSETS, PLACES, Grid
from ldmm.methods.patchgmm.prior.mixture import Mixture
from ldmm.methods.patchgmm.prior.subspace import Likelihood

# Four directions of scanning: the pixel to predict, and the one that the scan has not reached.
_SCANS = [((1, 0), (1, 1)), ((-1, 0), (-1, -1)), ((0, 1), (-1, 1)), ((0, -1), (1, -1))]


def patch_energy(covariance: np.ndarray) -> np.ndarray:
    """Return the matrix of one patch's share of the field's energy."""
    place = np.repeat(OFFSETS, len(covariance) // PLACES, axis=0)
    precision, energy = np.linalg.inv(covariance), np.zeros_like(covariance)

    def explained_by(matrix: np.ndarray, offset: tuple[int, int]) -> np.ndarray:
        rows = np.flatnonzero((place == offset).all(axis=1))
        return matrix[:, rows] @ np.linalg.solve(matrix[np.ix_(rows, rows)], matrix[rows])

    for predicted, unreached in _SCANS:
        energy += explained_by(precision - explained_by(precision, unreached), predicted)
    return energy / len(_SCANS)


def solve_field(
    grid: Grid,
    data: Likelihood,
    mixture: Mixture,
    labels: np.ndarray,
    scores: np.ndarray,
    covariances: np.ndarray,
    free: np.ndarray,
    iterations: int,
) -> np.ndarray:
    """Solve for the `free` pixels by conjugate gradients, preconditioned by their covariances."""
    rank, groups, centres = mixture.rank, len(mixture.weights), grid.members[:, -1]
    energies = np.array(threads.each(patch_energy, mixture.covariances))
    tables = in_lanes(energies.reshape(groups, PLACES, rank, PLACES, rank).transpose(0, 3, 1, 2, 4))
    prior_information = in_lanes(
        np.einsum("kij,kj->ki", energies, mixture.means).reshape(groups, PLACES, rank)
    )
    steps = grid.members[0] - centres[0]
    group_at = np.full(len(data.information), -1)
    group_at[centres] = labels
    nearest = grid.extend(np.arange(len(centres)))
    pixels = np.flatnonzero(free[nearest])
    z, spans = scores[nearest], threads.spans(len(pixels), CHUNK)

    def multiply(x: np.ndarray) -> np.ndarray:
        z[pixels], out = x, zeros(len(x))

        def work(span: slice) -> None:
            _block_product(data.precision, pixels[span], x[span], out[span])
            _add_field(pixels[span], steps, group_at, tables, z, out[span])

        threads.each(work, spans)
        return out

    def precondition(x: np.ndarray) -> np.ndarray:
        out, own = zeros(len(x)), nearest[pixels]
        threads.each(lambda span: _block_product(covariances, own[span], x[span], out[span]), spans)
        return out

    rhs = data.information.copy()
    for place in range(PLACES):
        rhs[grid.members[:, place]] += prior_information[labels, place]
    # Solving for the change keeps the fixed pixels out of the system.
    start = z.copy()
    residual = rhs[pixels] - multiply(start[pixels])
    z[:] = 0
    start[pixels] += conjugate_gradients(multiply, precondition, residual, z[pixels], iterations)
    return start[centres]


def harmonic(shape: tuple[int, int], pixels: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Solve Laplace's equation on `pixels`, whose patches hold no sample."""
    steps = [sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n) for n in shape]
    laplacian = sparse.kronsum(steps[1].T @ steps[1], steps[0].T @ steps[0], "csr")[pixels]
    factors = splu(laplacian[:, pixels].tocsc(), permc_spec="MMD_AT_PLUS_A")
    return scores[pixels] - factors.solve(laplacian @ scores)


@kernel
def _block_product(blocks_: np.ndarray, which: np.ndarray, z: np.ndarray, out_: np.ndarray) -> None:
    """out[p] = blocks[which[p]]·z[p], for symmetric blocks."""
    blocks, out = as_lanes(blocks_), as_lanes(out_)
    for pixel in range(len(z)):
        sums = splat(0)
        for i in range(blocks.shape[1]):
            sums += blocks[which[pixel], i] * splat(z[pixel, i])
        out[pixel] = sums


@kernel
def _add_field(
    pixels: np.ndarray,
    steps: np.ndarray,
    group_at: np.ndarray,
    tables_: np.ndarray,
    z: np.ndarray,
    out_: np.ndarray,
) -> None:
    """Add to each pixel the energy's gradient from the nine patches that hold it."""
    tables, out = as_lanes(tables_), as_lanes(out_)
    for place in range(PLACES):
        for n, pixel in enumerate(pixels):
            centre = pixel - steps[place]
            if not 0 <= centre < len(z) or group_at[centre] < 0:
                continue
            group = np.uint64(group_at[centre])
            a = b = c = splat(0)  # three sums, so that the additions overlap
            for other in range(3):
                x = np.uint64(centre + steps[other])
                y = np.uint64(centre + steps[other + 3])
                w = np.uint64(centre + steps[other + 6])
                for i in range(tables.shape[3]):
                    a += tables[group, place, other, i] * splat(z[x, i])
                    b += tables[group, place, other + 3, i] * splat(z[y, i])
                    c += tables[group, place, other + 6, i] * splat(z[w, i])
            out[n] += a + b + c
