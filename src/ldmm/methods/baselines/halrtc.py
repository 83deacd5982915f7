"""HaLRTC: the weighted sum of the nuclear norms of the cube's three unfoldings.

Liu, Musialski, Wonka and Ye (2013), "Tensor completion for estimating missing values in visual
data", IEEE Transactions on Pattern Analysis and Machine Intelligence 35(1).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ldmm.errors import InputError
from ldmm.methods.base import Estimate, Run
from ldmm.methods.baselines import admm, nuclear
from ldmm.methods.options import number_above


@dataclass
class Options(admm.Options):
    # The paper's α, for the rows, the columns and the bands. Spectra have a far lower rank than
    # images, and on real scenes equal weights lose about 5 dB.
    weights: tuple[float, ...] = (1, 1, 100)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.weights, list | tuple) or len(self.weights) != 3:
            raise InputError(f"weights is {self.weights!r}. Give three numbers, as [1, 1, 1].")
        self.weights = tuple(number_above("weights", weight, 0) for weight in self.weights)


def solve(values: np.ndarray, observed: np.ndarray, run: Run, options: Options) -> Estimate:
    terms = [
        admm.Term(
            partial(nuclear.shrink_unfolding, axis=axis, weight=weight / sum(options.weights))
        )
        for axis, weight in zip((1, 2, 0), options.weights, strict=True)
    ]
    return admm.solve(terms, values, observed, run, options)
