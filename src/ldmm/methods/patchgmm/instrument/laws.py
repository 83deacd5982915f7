"""The instrument: its three laws, and the order in which they act on a window."""

from dataclasses import dataclass

from ldmm.methods.base import Fault, Window
from ldmm.methods.patchgmm.grid import Grid
from ldmm.methods.patchgmm.instrument.corrected import Corrected
from ldmm.methods.patchgmm.instrument.noise import NoiseLaw
from ldmm.methods.patchgmm.instrument.outliers import Outliers, rays
from ldmm.methods.patchgmm.instrument.patterns import Patterns
from ldmm.methods.patchgmm.instrument.predictor import Posterior, Predictor


@dataclass(frozen=True)
class Instrument:
    kinds: tuple[str, ...]  # of fault that are looked for
    patterns: Patterns
    outliers: Outliers
    noise: NoiseLaw
    dense: bool  # as in `Regime`

    @property
    def is_plain(self) -> bool:
        """Tell whether nothing but spikes has been found beyond what shows without a model."""
        return self.patterns.is_plain and self.outliers.is_plain and not self.noise.traits

    def screen(self, window: Window) -> Grid:
        """Clean a window while there is no model yet. Wild and gross values count as spikes."""
        found = self._correct(window)
        found.flags[~found.in_fit & (found.samples.weights > 0)] = Fault.SPIKE
        return found.cleaned()

    def correct(self, window: Window, predictor: Predictor) -> tuple[Corrected, Posterior]:
        """Apply all that needs no prediction, and then what depends on the signal too."""
        found = self._correct(window)
        if self.patterns.is_local or self.outliers.needs_scores or self.noise.photons:
            scores = predictor.posterior(
                found.grid, found.samples, self.outliers.predicting(found)
            ).means
            for law in (self.outliers, self.patterns, self.noise):
                law.correct_by_signal(found, predictor, scores)
        return found, predictor.posterior(found.grid, found.samples, found.in_fit)

    def _correct(self, window: Window) -> Corrected:
        found = Corrected.of(window)
        self.outliers.correct(found)
        if self.dense and "spikes" in self.kinds:
            found.in_fit &= ~window.sampled(rays.gross(window, self.outliers.levels.quanta))
        self.patterns.correct(found)
        self.noise.correct(found)
        return found
