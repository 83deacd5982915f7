"""t-CTV: the tensor nuclear norms of the cube's differences along its three axes.

Wang, Peng, Qin, Wang and Meng (2023), "Guaranteed tensor recovery fused low-rankness and
smoothness", IEEE Transactions on Pattern Analysis and Machine Intelligence 45(9).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ldmm.methods.base import Estimate, Run
from ldmm.methods.baselines import admm, nuclear, tnn


@dataclass
class Options(tnn.Options):
    growth: float = 1.25  # the authors' quick setting, which stops short of the minimum
    transform: str = "dct"


def solve(values: np.ndarray, observed: np.ndarray, run: Run, options: Options) -> Estimate:
    shrink = partial(nuclear.shrink_slices, transform=options.transform)
    return admm.solve(
        [admm.Term(shrink, axis) for axis in range(3)], values, observed, run, options
    )
