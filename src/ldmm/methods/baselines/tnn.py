"""TNN: the tensor nuclear norm of the t-SVD, with the bands as its tubes.

Zhang and Aeron (2017), "Exact tensor completion using t-SVD", IEEE Transactions on Signal
Processing 65(6).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ldmm.methods.base import Estimate, Run
from ldmm.methods.baselines import admm, nuclear
from ldmm.methods.options import one_of


@dataclass
class Options(admm.Options):
    transform: str = "dft"  # along the bands

    def __post_init__(self) -> None:
        super().__post_init__()
        self.transform = one_of("transform", self.transform, nuclear.TRANSFORMS)


def solve(values: np.ndarray, observed: np.ndarray, run: Run, options: Options) -> Estimate:
    term = admm.Term(partial(nuclear.shrink_slices, transform=options.transform))
    return admm.solve([term], values, observed, run, options)
