"""An estimate of a window, which each candidate in turn may improve."""

from dataclasses import dataclass

import numpy as np

from ldmm.compute import threads
from ldmm.methods.patchgmm.grid import CHUNK


@dataclass
class Draft:
    spectra: np.ndarray  # (pixels, bands)
    variance: np.ndarray  # of the error in the wanted cube, which is noise-free if denoising
    noise_variance: np.ndarray  # (bands,)
    knows_holes: bool = False  # whether its variance holds far from any sample

    def move_toward(self, other: "Draft", weights: np.ndarray) -> None:
        """Blend `other` in, by a weight for each pixel. Their errors are taken to go together."""

        def work(span: slice) -> None:
            weight = weights[span, None]
            self.spectra[span] = (1 - weight) * self.spectra[span] + weight * other.spectra[span]
            # Under a weight of about half, the other is no better, whatever variance it claims.
            trust = ((weight - 0.4) / 0.45).clip(0, 1)
            stds = np.sqrt(self.variance[span]), np.sqrt(other.variance[span])
            self.variance[span] = ((1 - trust) * stds[0] + trust * stds[1]) ** 2

        threads.each(work, threads.spans(len(weights), CHUNK))
        share = float(weights.mean())
        self.noise_variance = (1 - share) * self.noise_variance + share * other.noise_variance
