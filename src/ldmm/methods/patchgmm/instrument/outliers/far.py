"""Samples far from their predictions: which are the instrument's, and which the scene's."""

from dataclasses import dataclass

import numpy as np

from ldmm.methods.base import Fault
from ldmm.methods.patchgmm.instrument.corrected import Corrected
from ldmm.methods.patchgmm.instrument.outliers import spikes
from ldmm.methods.patchgmm.instrument.outliers.company import Company
from ldmm.methods.patchgmm.instrument.outliers.rays import LineShapes, Peaks
from ldmm.methods.patchgmm.instrument.outliers.spikes import SpikeLaw


@dataclass(frozen=True)
class Far:
    law: SpikeLaw
    company: Company
    shapes: LineShapes
    units: np.ndarray  # (bands,): the size of a deviation of one

    @classmethod
    def fit(
        cls,
        law: SpikeLaw,
        found: Corrected,
        deviations: np.ndarray,
        local: np.ndarray,
        units: np.ndarray,
        spectra: np.ndarray,
    ) -> "Far":
        """`local` holds each pixel's scale, and `spectra` some predicted ones."""
        narrow, peaks = _suspects(law, found, deviations, local)
        cube = found.as_cube(deviations)
        cube *= units
        voxels = np.ravel_multi_index(found.samples.voxels(narrow), found.grid.observed.shape)
        return cls(law, Company.of(cube, voxels), LineShapes.of(spectra, peaks), units)

    def mark(self, found: Corrected, deviations: np.ndarray, local: np.ndarray) -> np.ndarray:
        """Flag the spikes and the rays. Return the pixels whose peak may be a ray, and stays."""
        narrow, peaks = _suspects(self.law, found, deviations, local)
        sizes = np.abs(deviations[narrow]) * self.units[found.samples.bands[narrow]]
        found.flags[narrow[sizes > self.company.largest_feature]] = Fault.SPIKE
        heights = peaks.heights(self.units * self.law.scales)
        are_rays, undecided = self.shapes.judge(peaks, heights) & (
            heights > self.company.largest_feature
        )
        if are_rays.any():
            found.flag(peaks.voxels(are_rays, found.window.values.shape), Fault.SPIKE)
        return peaks.pixels[undecided]


def _suspects(
    law: SpikeLaw, found: Corrected, deviations: np.ndarray, local: np.ndarray
) -> tuple[np.ndarray, Peaks]:
    """Return the narrow spikes' indices, and the wide lone peaks."""
    verdicts = law.find(found.samples, deviations, local, found.grid.shape[1])
    far = np.flatnonzero(verdicts != 0)
    narrow, wide = (far[verdicts[far] == kind] for kind in (spikes.SPIKE, spikes.WIDE_PEAK))
    if not len(wide):
        return narrow, Peaks.none()
    cube = found.as_cube(deviations)
    cube /= law.scales
    return narrow, Peaks.lone(cube, *found.samples.voxels(wide))
