"""A gain and an offset in each detector cell: stripes in single bands, and the flat field."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ldmm.compute.factors import Factors
from ldmm.instrument import sharpness
from ldmm.instrument.faults import Search
from ldmm.instrument.lines.geometry import MANY_LINES
from ldmm.instrument.lines.profiles import Steps
from ldmm.instrument.lines.separation import Separation, nugget, separate

_VARIANCE_FACTOR = 1.5  # a cell's robust weights understate its variance by about this
_FEWEST_IN_A_CELL = 3.5  # samples: fewer could be spikes
_FEWEST_IN_ALL = 12  # samples in all the stripes: some cell has a few that lie in one small object
_MISSED_ALONG = 0.08  # of what changes along a line, that the components miss
_LEAST_SPREAD = 2  # times the noise: the scene must vary so much along a stripe to show its gain
_FLAT_MARGIN = 1.5  # a flat field exceeds the error of a cell's mean, and the scene's part, by this
_STEADY = 8  # times the variance along its line beyond the noise: a stripe's square is larger
_NEARBY_BANDS = 9


@dataclass(frozen=True)
class Cells:
    """A cell reads gain·x + offset. Each array is (lines, bands)."""

    gains: np.ndarray
    offsets: np.ndarray
    striped: np.ndarray  # whether a cell is off by enough to be flagged
    variance: np.ndarray | float = 0.0  # (bands,): of the flat field's part that passes for scene
    undecided: int = 0  # lines that may be stripes, and stay

    @classmethod
    def none(cls, lines: int, bands: int, undecided: int = 0) -> "Cells":
        one, zero = (np.broadcast_to(np.float32(n), (lines, bands)) for n in (1, 0))
        return cls(one, zero, np.broadcast_to(False, (lines, bands)), undecided=undecided)

    def refit(
        self,
        sums: np.ndarray,
        steps: Steps,
        factors: Factors,
        search: Search,
        least: float,
        spared: np.ndarray,
    ) -> tuple["Cells", np.ndarray]:
        """Return the cells, and by how much they change each line's step in the scores.

        `sums` and `steps` are a `Profiles`' of the data as these cells correct it. Unless some cell
        is off by `least` times the noise, all are left alone. See `separate` for `spared`.
        """
        counts = sums[:, 0].astype(float)
        r, rr, x, xx, rx = (sums[:, k] / (counts + 1e-30) for k in range(1, 6))
        own, enough = np.maximum(rr - r * r, 0), counts >= _FEWEST_IN_A_CELL
        noise = np.sum(own * counts, axis=0) / (np.maximum(counts - 1, 0).sum(axis=0) + 1e-30)
        noise = np.maximum(_VARIANCE_FACTOR * noise, factors.noise_variance / 4)
        errors = np.where(enough, np.maximum(noise, own) / counts.clip(1), np.inf)
        spread, line_steps = np.maximum(xx - x * x, 1e-12), steps.by_line()
        unsteady = own - (rx - r * x) ** 2 / spread - noise
        missed = _MISSED_ALONG**2 * _activity(steps, line_steps, factors.loadings)
        residuals = ((self.gains - 1) * x + self.offsets + self.gains * r) * enough
        flat = _flat_field(residuals, errors + missed)
        scores = np.pad(steps.whitened(line_steps).cumsum(axis=0), ((1, 0), (0, 0)))
        design = factors.loadings @ steps.root
        found = separate(residuals, errors + missed, scores, design, steps.precisions, flat, spared)
        is_stripe, is_flat = _sharp_cells(found, residuals, flat > 0, factors, search)
        is_stripe &= found.sizes**2 > _STEADY * (unsteady + noise / 6)
        sizes, stds = np.where(found.is_stripe, is_stripe, is_flat) * found.sizes, np.sqrt(noise)
        plain = np.diff(residuals, axis=0) + steps.averaged(steps.steps) @ factors.loadings.T
        if not (
            "stripes" in search.assumed
            or sharpness.is_borne_out(plain / stds, np.diff(sizes, axis=0) / stds)
        ):
            sizes[:], is_stripe[:], is_flat[:] = 0, False, False
        undecided = sharpness.count_undecided(
            residuals, found.sizes * (found.is_stripe & ~is_stripe)
        )

        # The slopes of either kind of cell are shrunk by how far they stand above their errors.
        slopes, variances = self.gains * (1 + (rx - r * x) / spread) - 1, errors / spread
        shares = np.zeros_like(slopes)
        for kind in (is_flat & enough, is_stripe & (spread > _LEAST_SPREAD**2 * noise)):
            excess = np.sum(slopes**2 / variances - _VARIANCE_FACTOR, axis=0, where=kind).clip(0)
            prior = excess / (np.sum(1 / variances, axis=0, where=kind) + 1e-30)
            shares = np.where(kind, prior / (prior + variances), shares)
        slopes *= shares
        striped = sizes**2 + slopes**2 * spread > least**2 * noise
        if counts.sum(where=striped) < _FEWEST_IN_ALL:
            return Cells.none(len(counts), len(noise), undecided), 0 * line_steps
        gains, offsets = (1 + slopes).clip(0), sizes - slopes * x
        variance = _hidden(flat * is_flat, design, float(np.median(steps.precisions)), len(counts))
        cells = Cells(
            gains.astype(np.float32), offsets.astype(np.float32), striped, variance, undecided
        )
        return cells, np.diff(found.scores, axis=0) @ steps.root.T - line_steps


def _sharp_cells(
    found: Separation, residuals: np.ndarray, is_flat: np.ndarray, factors: Factors, search: Search
) -> tuple[np.ndarray, np.ndarray]:
    """Return the striped cells that are faults, and the bands whose flat field is one.

    They must be sharp across the lines and, if the cube can show it, along the bands too: there
    a thin road or a fine lattice is smooth. Else no more than a third of a line's bands may be odd.
    """
    if "stripes" in search.assumed:
        return found.is_stripe, is_flat
    is_smooth, verdicts = sharpness.smooth_steps(factors, search.seams), []
    is_beside_smooth = np.r_[is_smooth, False] | np.r_[False, is_smooth]
    are_few = found.is_stripe.mean(axis=1) <= max(1 / len(is_flat), 1 / 3)
    for cells in (found.is_stripe, is_flat):
        # The residuals lack the part of any pattern that lies within the components.
        pattern = found.sizes * cells
        pattern = pattern - factors.least_squares(pattern) @ factors.loadings.T
        along = sharpness.along_bands(residuals, pattern, 0, is_smooth)
        along |= are_few & ~np.any(cells & is_beside_smooth, axis=-1)
        own = cells & sharpness.across_lines(residuals, pattern * cells)
        # Stripes in adjacent bands can meet on a line by chance, and then look smooth.
        is_proven = np.count_nonzero(own & along[:, None], axis=0) >= MANY_LINES
        along |= np.all(is_proven | ~found.is_stripe, axis=1) & found.is_stripe.any(axis=1)
        verdicts.append(own & along[:, None])
    return verdicts[0], is_flat & (verdicts[1].mean() > is_flat.mean() / 2)


def _flat_field(residuals: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return each band's τ², or zero where it does not stand out."""
    figures = np.array([*nugget(residuals), np.median(errors, axis=0)]).clip(1e-30, 1e30)
    # One band's figures are rough, so it takes its neighbours' unless it clearly differs.
    pooled = ndimage.median_filter(figures, (1, _NEARBY_BANDS), mode="mirror")
    differs = np.abs(np.log(figures[:2].sum(0) / pooled[:2].sum(0))) > 12 / np.sqrt(
        min(len(errors), 100)
    )
    own, shared, error = np.where(differs, figures, pooled)
    stands_out = own - error > _FLAT_MARGIN * (shared + error)
    return (own + shared - error).clip(0) * (stands_out | (stands_out.mean() > 0.6))


def _activity(steps: Steps, line_steps: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """Return the variance, along each line, of the scene's steps onto it and off it, by band."""
    misfits = steps.steps - line_steps[:, None]
    variances = np.sum(
        loadings @ ((misfits * steps.shares[..., None]).mT @ misfits) * loadings, axis=2
    )
    # In a sparse scan few pixels are adjacent, and any two may differ as the whole scene does.
    variances[~steps.are_seen] = 2 * np.sum(loadings**2, axis=1)
    variances = np.pad(variances, ((1, 1), (0, 0)), "edge")
    return (variances[1:] + variances[:-1]) / 2


def _hidden(flat: np.ndarray, design: np.ndarray, precision: float, lines: int) -> np.ndarray:
    """Return the variance of the flat field that lies within the components, as if scene."""
    if not flat.any():
        return flat
    inverse = np.linalg.pinv(design)
    sizes, axes = np.linalg.eigh(inverse * flat @ inverse.T)
    left = axes * sizes / np.sqrt(1 + sizes.clip(0) * precision) @ axes.T
    # What follows the scene's own changes across the lines has gone into its loadings too.
    return np.sum(design @ left * design, axis=1) + flat * design.shape[1] / (2 * lines)
