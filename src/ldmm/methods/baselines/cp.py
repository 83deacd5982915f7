"""tensorly's CP decomposition with a mask, from a blur of the samples."""

from dataclasses import dataclass

import numpy as np

from ldmm.compute import threads
from ldmm.methods import options as declared
from ldmm.methods.base import Estimate, Run
from ldmm.methods.baselines import blur

SPARSE = 1 / 3  # with a smaller share of the voxels, a lower rank does better


@dataclass
class Options(declared.Options):
    rank: int | None = None
    iterations: int = 50

    def __post_init__(self) -> None:
        self.iterations = declared.whole_number("iterations", self.iterations, 1)
        if self.rank is not None:
            self.rank = declared.whole_number("rank", self.rank, 1)


def solve(values: np.ndarray, observed: np.ndarray, run: Run, options: Options) -> Estimate:
    import tensorly
    from tensorly.decomposition import parafac

    rank = options.rank or (60 if observed.mean() < SPARSE else 100)
    with threads.in_blas():
        factors = parafac(
            blur.filled(values, observed),
            min(rank, values.size // max(values.shape)),  # no tensor has a higher rank
            n_iter_max=options.iterations,
            init="random",
            tol=0,
            random_state=run.seed,
            mask=observed.astype(np.float32),
        )
    return Estimate(tensorly.cp_to_tensor(factors))
