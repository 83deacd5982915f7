"""Principal components, at a cost in proportion to the bands where these are many."""

import numpy as np

from ldmm.compute import threads

_MOST_EXACT_BANDS, _POWER_STEPS, _PIECE = 400, 4, 512


def principal_components(rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the variances, largest first, and the axes of centred float32 rows.

    With many bands, subspace iteration finds just the leading `count`. Else all are returned.
    """
    chunks, bands = threads.spans(len(rows), _PIECE), rows.shape[1]

    def scatter(axes: np.ndarray | None) -> np.ndarray:
        parts = threads.stream(
            lambda span: rows[span].T @ (rows[span] if axes is None else rows[span] @ axes), chunks
        )
        return sum(parts, np.zeros(())) / len(rows)

    if bands <= max(_MOST_EXACT_BANDS, count):
        variances, axes = np.linalg.eigh(scatter(None))
        return variances[::-1], axes[:, ::-1]
    axes = np.random.default_rng(0).standard_normal((bands, count))
    for _ in range(_POWER_STEPS):
        axes = np.linalg.qr(scatter(axes.astype(np.float32)))[0]
    variances, turn = np.linalg.eigh(axes.T @ scatter(axes.astype(np.float32)))
    return variances[::-1], axes @ turn[:, ::-1]
