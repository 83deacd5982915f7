"""Algorithm 1 as the paper writes it, in NumPy and SciPy: the test oracle and the speed baseline.

Exact search on whole patches, one sparse matrix and one GMRES solve per band. It shares no code
with the package.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import gmres


def shifts(shape: tuple[int, ...], patch_size: tuple[int, int]) -> list[np.ndarray]:
    """Return the operators P_i, as index arrays, with a periodic border."""
    index = np.arange(shape[0] * shape[1]).reshape(shape[:2])
    return [np.roll(index, (-i, -j), (0, 1)).ravel() for i, j in np.ndindex(patch_size)]


def similarity(patches: np.ndarray, neighbours: int = 20) -> sparse.csr_array:
    """Step 2: self-tuning Gaussian weights to the nearest patches, the patch itself included."""
    size, lengths = len(patches), (patches**2).sum(axis=1)
    nearest, squared = np.empty((size, neighbours), int), np.empty((size, neighbours))
    for start in range(0, size, 1000):
        rows = slice(start, start + 1000)
        block = lengths[rows, None] + lengths - 2 * patches[rows] @ patches.T
        nearest[rows] = np.argpartition(block, neighbours - 1)[:, :neighbours]
        squared[rows] = np.take_along_axis(block, nearest[rows], 1).clip(0)
    sigma = np.sqrt(np.sort(squared)[:, neighbours // 2 - 1]).clip(1e-6)
    weights = np.exp(-(squared / (sigma[:, None] * sigma[nearest])).clip(max=20))
    starts = np.arange(size + 1) * neighbours
    return sparse.csr_array((weights.ravel(), nearest.ravel(), starts), (size, size))


def assemble(weights: sparse.csr_array, operators: list[np.ndarray]) -> sparse.csr_array:
    """Step 3: the shifted sum w̃."""
    adjoints = [np.argsort(operator) for operator in operators]
    return sum(weights[adjoint][:, adjoint] for adjoint in adjoints)


def band_matrix(
    graph: sparse.csr_array, mask: np.ndarray, mu: float, fidelity: float
) -> sparse.csr_array:
    """The matrix of the paper's linear system for one band, term by term."""

    def laplacian(weights: sparse.csr_array) -> sparse.csr_array:
        return sparse.diags_array(weights.sum(axis=1)) - weights

    sampled, whole = sparse.diags_array(mask.astype(float)), laplacian(graph)
    return 2 * whole + fidelity * sampled + mu * sampled @ whole + mu * laplacian(graph @ sampled)


def ldmm(
    values: np.ndarray,
    observed: np.ndarray,
    start: np.ndarray,
    patch_size: tuple[int, int],
    fidelity: float = 1e8,
    iterations: int = 3,
    tolerance: float = 1e-4,
) -> np.ndarray:
    bands = values.shape[2]
    b, mask = np.where(observed, values, 0).reshape(-1, bands), observed.reshape(-1, bands)
    u, mu = start.reshape(-1, bands).astype(float), 1 / mask.mean() - 1
    operators = shifts(values.shape, patch_size)
    for _ in range(iterations):
        graph = assemble(similarity(np.hstack([u[shift] for shift in operators])), operators)
        for t in range(bands):
            matrix = band_matrix(graph, mask[:, t], mu, fidelity)
            scale = sparse.diags_array(1 / matrix.diagonal())  # else λ would swamp the residual
            atol = tolerance * np.sqrt(len(u))
            rhs = scale @ (fidelity * b[:, t].astype(float))
            u[:, t] = gmres(scale @ matrix, rhs, u[:, t], rtol=0, atol=atol, maxiter=100)[0]
    return u.reshape(values.shape)
