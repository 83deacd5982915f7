"""A gain and an offset in each detector cell: stripes in single bands, and the flat field."""

from dataclasses import dataclass

import numpy as np

from ldmm.compute import threads
from ldmm.methods.patchgmm.instrument.patterns.cells import fit_offsets
from ldmm.methods.patchgmm.instrument.patterns.profiles import Profiles
from ldmm.methods.patchgmm.instrument.patterns.support import FEWEST_LINES
from ldmm.methods.patchgmm.prior.subspace import Subspace

_VARIANCE_FACTOR = 1.5  # a cell's robust weights understate its variance by about this
_FEWEST_IN_A_CELL = 3.5  # samples: fewer could be spikes
_FEWEST_IN_ALL = 12  # samples in all the stripes: some cell has a few that lie in one small object
_OBJECTS_ON_A_LINE = 8  # what the model misses of the scene averages out over no more than these
_LEAST_SPREAD = 2  # times the noise: the scene must vary so much along a stripe to show its gain
_CELLS_AT_ONCE, _FEWEST_LINES_AT_ONCE = 60_000, 100  # bounds the memory


@dataclass(frozen=True)
class Narrow:
    """A cell reads gain·x + offset. Each is (lines, bands)."""

    gains: np.ndarray
    offsets: np.ndarray
    striped: np.ndarray  # whether a cell is off by enough to be flagged
    variance: np.ndarray | float = 0.0  # (bands,): of the flat field's part that passes for scene

    @classmethod
    def none(cls, lines: int, bands: int) -> "Narrow":
        one, zero = (np.broadcast_to(np.float32(n), (lines, bands)) for n in (1, 0))
        return cls(one, zero, np.broadcast_to(False, (lines, bands)))

    def refit(
        self, profiles: Profiles, subspace: Subspace, least: float, is_rough: bool
    ) -> "Narrow":
        """Unless some cell is off by `least` times the noise, all are left alone."""
        lines, bands = self.gains.shape
        if lines < FEWEST_LINES:
            return self
        blocks = -(-lines // max(_CELLS_AT_ONCE // bands, _FEWEST_LINES_AT_ONCE))
        parts = [
            Narrow(self.gains[span], self.offsets[span], self.striped[span])._refit_block(
                profiles.within(span), subspace, least, is_rough
            )
            for span in threads.spans(lines, -(-lines // blocks))
        ]
        cells = zip(*((part.gains, part.offsets, part.striped) for part in parts), strict=True)
        gains, offsets, striped = map(np.concatenate, cells)
        if profiles.cells[:, 0].sum(where=striped) < _FEWEST_IN_ALL:
            return Narrow.none(lines, bands)
        return Narrow(gains, offsets, striped, sum(part.variance for part in parts) / len(parts))

    def _refit_block(
        self, profiles: Profiles, subspace: Subspace, least: float, is_rough: bool
    ) -> "Narrow":
        counts = profiles.cells[:, 0].astype(float)
        r, rr, x, xx, rx = (profiles.cells[:, k] / (counts + 1e-30) for k in range(1, 6))
        own, enough = np.maximum(rr - r * r, 0), counts >= _FEWEST_IN_A_CELL
        noise = np.sum(own * counts, axis=0) / (np.maximum(counts - 1, 0).sum(axis=0) + 1e-30)
        noise = _VARIANCE_FACTOR * noise + 1e-14
        errors = np.where(enough, np.maximum(noise, own) / counts.clip(1), np.inf)
        spread = np.maximum(xx - x * x, 1e-12)
        missed = np.maximum(own - (rx - r * x) ** 2 / spread - noise, 0) / _OBJECTS_ON_A_LINE
        residuals = ((self.gains - 1) * x + self.offsets + self.gains * r) * enough
        found = fit_offsets(residuals, errors + missed, profiles.steps, subspace.loadings, is_rough)

        # The slopes of either kind of cell are shrunk by how far they stand above their errors.
        slopes, variances = self.gains * (1 + (rx - r * x) / spread) - 1, errors / spread
        shares = np.zeros_like(slopes)
        for kind in (found.is_flat & enough, found.is_stripe & (spread > _LEAST_SPREAD**2 * noise)):
            excess = np.sum(slopes**2 / variances - _VARIANCE_FACTOR, axis=0, where=kind).clip(0)
            prior = excess / (np.sum(1 / variances, axis=0, where=kind) + 1e-30)
            shares = np.where(kind, prior / (prior + variances), shares)
        slopes *= shares
        striped = found.sizes**2 + slopes**2 * spread > least**2 * noise
        gains, offsets = (1 + slopes).clip(0), found.sizes - slopes * x
        return Narrow(gains.astype(np.float32), offsets.astype(np.float32), striped, found.variance)
