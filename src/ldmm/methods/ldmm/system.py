"""The weighted nonlocal Laplacian system of the paper, for many bands in one pass over the graph.

With m the band's mask and μ = 1/rate − 1, each band solves, for all pixels x,

    Σ_y w̃(x, y)·(2 + μ·m(x) + μ·m(y))·(u(x) − u(y)) + λ·m(x)·(u(x) − b(x)) = 0.

Bands differ only in m, so they share the graph and lie side by side in SIMD lanes.
"""

import numpy as np
from scipy import sparse

from ldmm.compute.simd import as_lanes, kernel, splat, zeros


class BandSystem:
    """The systems of LANES bands, with each row divided by its diagonal.

    `values` and `mask` are (pixels, LANES) float32. An infinite `fidelity` (λ) pins the observed
    voxels to their values.
    """

    def __init__(
        self,
        graph: sparse.csr_array,
        values: np.ndarray,
        mask: np.ndarray,
        mu: float,
        fidelity: float,
    ) -> None:
        self._graph = graph.indptr, graph.indices.view(f"u{graph.indices.itemsize}"), graph.data
        self._pinned = bool(np.isinf(fidelity))
        self._boost = np.float32(mu) * mask
        self._weighted, coupling = zeros(len(mask)), zeros(len(mask))
        ones = np.ones_like(mask)
        self._row_scale = -ones
        self._add_neighbours(ones, coupling)
        if self._pinned:
            self._row_scale = (1 - mask) / coupling
            self.rhs = mask * values
        else:
            pull = np.float32(fidelity) * mask
            self._row_scale = 1 / (coupling + pull)
            self.rhs = pull * values * self._row_scale

    def apply(self, u: np.ndarray, out: np.ndarray) -> None:
        """Write the matrix times u to `out`."""
        out[:] = u
        self._add_neighbours(u, out)

    def _add_neighbours(self, u: np.ndarray, out: np.ndarray) -> None:
        _subtract_sums(
            *self._graph, self._boost, self._row_scale, self._pinned, u, self._weighted, out
        )


@kernel
def _subtract_sums(
    starts: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    boost_: np.ndarray,
    row_scale_: np.ndarray,
    pinned: bool,
    u_: np.ndarray,
    weighted_: np.ndarray,
    out_: np.ndarray,
) -> None:
    """out(x) −= row_scale(x) · Σ_y w̃(x, y)·(2 + boost(x) + boost(y))·u(y)."""
    boost, row_scale, u = as_lanes(boost_), as_lanes(row_scale_), as_lanes(u_)
    weighted, out = as_lanes(weighted_), as_lanes(out_)
    for y in range(len(u)):
        weighted[y] = (splat(2) + boost[y]) * u[y]
    for x in range(len(u)):
        start, stop = np.uint64(starts[x]), np.uint64(starts[x + 1])
        sums = splat(0)
        for edge in range(start, stop):
            sums += splat(weights[edge]) * weighted[columns[edge]]
        if not pinned:  # boost(x) is zero in every row that is not pinned
            plain = splat(0)
            for edge in range(start, stop):
                plain += splat(weights[edge]) * u[columns[edge]]
            sums += boost[x] * plain
        out[x] -= row_scale[x] * sums
