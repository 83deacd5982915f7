"""Are the far samples the instrument's or the scene's? Those that have a neighbour show it.

    agreement = the neighbour's residual / the far sample's

It is about zero for a spike, and about a half for a sharp line or a small source. Among sparse
samples most have no neighbour, so the few that do decide for all of their size.
"""

from dataclasses import dataclass

import numpy as np

_AGREEMENT = 0.1  # on average, above which far samples are the scene's
_EVIDENCE = 3  # by how much the agreements must exceed that, in sum
_HEADROOM = 3  # the scene may hold features so much larger than those that have a neighbour
_SOME = 5000  # far samples


@dataclass(frozen=True)
class Company:
    largest_feature: float = 0.0  # a residual up to this size may be the scene's
    are_impulses: bool = False  # whether larger ones are shown to be single voxels

    @classmethod
    def of(cls, residuals: np.ndarray, far: np.ndarray) -> "Company":
        """`residuals` is a cube, NaN where there is no sample, and `far` has flat indices."""
        far = far[:: len(far) // _SOME + 1]
        far = far[np.argsort(np.abs(residuals.ravel()[far]), kind="stable")]
        own, places = residuals.ravel()[far], np.array(np.unravel_index(far, residuals.shape))

        def excess(*steps: tuple[int, int, int]) -> np.ndarray:
            """Return each far sample's agreements over the usual, summed over these neighbours."""
            sums, ends = np.zeros(len(far)), np.array(residuals.shape)[:, None] - 1
            for step in (sign * np.array(step)[:, None] for step in steps for sign in (1, -1)):
                there = (places + step).clip(0, ends)
                ratios = (residuals[*there] / own).clip(-1, 1) - _AGREEMENT
                sums += np.nan_to_num(ratios) * np.all(there == places + step, axis=0)
            return sums

        # A stripe agrees along one axis, a cosmic ray along the bands, and the scene along all.
        down = excess((1, 0, -1), (1, 0, 0), (1, 0, 1))
        across = excess((0, 1, -1), (0, 1, 0), (0, 1, 1))
        evidence, largest = np.minimum(down.cumsum(), across.cumsum()), 0.0
        if evidence.max(initial=0) > _EVIDENCE:
            largest = _HEADROOM * float(abs(own[evidence.argmax()]))
        along = excess((0, 0, 1))[np.abs(own) > largest]
        return cls(largest, bool(along.sum() < -_EVIDENCE))
