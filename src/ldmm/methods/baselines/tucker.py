"""tensorly's Tucker decomposition with a mask, from a blur of the samples.

`rank` is that of the bands. The rows and the columns keep a fixed share of theirs.
"""

import numpy as np

from ldmm.compute import threads
from ldmm.methods.base import Estimate, Run
from ldmm.methods.baselines import blur
from ldmm.methods.baselines.cp import SPARSE, Options


def solve(values: np.ndarray, observed: np.ndarray, run: Run, options: Options) -> Estimate:
    import tensorly
    from tensorly.decomposition import tucker

    rows, columns, bands = values.shape
    share, rank = (0.4, 3) if observed.mean() < SPARSE else (0.8, 8)
    ranks = [max(round(share * side), 1) for side in (rows, columns)]
    with threads.in_blas():
        factors = tucker(
            blur.filled(values, observed),
            [*ranks, min(options.rank or rank, bands)],
            n_iter_max=options.iterations,
            svd="randomized_svd",
            tol=0,
            random_state=run.seed,
            mask=observed.astype(np.float32),
        )
    return Estimate(tensorly.tucker_to_tensor(factors))
