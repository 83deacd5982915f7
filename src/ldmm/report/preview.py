"""A small digest of a restoration, gathered tile by tile, from which the report is drawn."""

from dataclasses import dataclass

import numpy as np

from ldmm.cube import Header
from ldmm.engine.scaling import Scaling
from ldmm.engine.tile import Piece
from ldmm.io.source import Strips

LONGEST_SIDE = 800
SPECTRA = 4
_NEAR_INFRARED_RED_GREEN = (830, 660, 550)  # nm


@dataclass(frozen=True)
class Spectrum:
    pixel: tuple[int, int]
    samples: np.ndarray
    restored: np.ndarray
    std: np.ndarray


@dataclass(frozen=True)
class Preview:
    """Thinned-out maps, NaN where there is nothing to show, and a few spectra."""

    bands: tuple[int, ...]  # those of the two pictures
    before: np.ndarray
    after: np.ndarray
    missing: np.ndarray  # share of the bands
    std: np.ndarray  # root mean square over the bands
    spectra: list[Spectrum]


def shown_bands(scaling: Scaling, header: Header) -> tuple[int, ...]:
    """Return three bands for false colour: the customary ones if the cube has them."""
    usable = scaling.solved if len(scaling.solved) else np.flatnonzero(scaling.restored_bands)
    for nanometres in (scaling.positions[usable], 1000 * scaling.positions[usable]):
        if (
            header.wavelengths is not None
            and 300 < nanometres.min() < 560
            and nanometres.max() > 820
        ):
            return tuple(
                int(usable[np.abs(nanometres - nm).argmin()]) for nm in _NEAR_INFRARED_RED_GREEN
            )
    return tuple(int(usable[int(share * len(usable))]) for share in (0.75, 0.45, 0.15))


def summarise(piece: Piece, bands: tuple[int, ...]) -> np.ndarray:
    before = np.where(piece.observed[..., bands], piece.data[..., bands], np.nan)
    std = np.full(piece.cube.shape[:2], np.nan)
    if piece.std is not None:
        for row, values in enumerate(piece.std):
            counts = np.count_nonzero(np.isfinite(values), axis=1)
            std[row] = np.sqrt(
                np.nansum(values.astype(float) ** 2, axis=1) / np.where(counts, counts, np.nan)
            )
    return np.dstack([before, piece.cube[..., bands], 1 - piece.observed.mean(axis=2), std])


def gather(
    strips: Strips, shape: tuple[int, ...], spectra: np.ndarray, bands: tuple[int, ...]
) -> Preview:
    step = -(-max(shape[:2]) // LONGEST_SIDE)
    maps = np.concatenate(
        [strip[-rows.start % step :: step, ::step].copy() for rows, strip in strips]
    )
    return Preview(
        bands, maps[..., :3], maps[..., 3:6], maps[..., 6], maps[..., 7], _choose_spectra(spectra)
    )


def sample_spectra(piece: Piece) -> np.ndarray:
    """Return some damaged pixels from dark to bright, as (SPECTRA, 3, 2 + bands).

    Each has its samples, its restoration and its error bars, after its row and column.
    """
    restored = ~np.isnan(piece.cube)
    damaged = (restored & ~piece.observed).any(axis=2)
    rows, columns = np.nonzero(damaged if damaged.any() else restored.any(axis=2))
    order = np.argsort(np.nansum(piece.cube, axis=2, dtype=float)[rows, columns])
    picks = (
        order[(np.linspace(0.1, 0.9, SPECTRA) * len(order)).astype(int)] if len(order) else order
    )
    at = rows[picks], columns[picks]
    std = np.full(piece.cube[at].shape, np.nan) if piece.std is None else piece.std[at]
    curves = np.stack(
        [np.where(piece.observed[at], piece.data[at], np.nan), piece.cube[at], std], 1
    )
    places = np.stack(at, axis=1)[:, None] + [span.start for span in piece.box]
    return np.concatenate([places.repeat(3, axis=1), curves], axis=2)


def _choose_spectra(candidates: np.ndarray) -> list[Spectrum]:
    """Pick, from all the tiles' sample spectra, a few that span their brightness."""
    order = np.argsort(np.nansum(candidates[:, 1, 2:], axis=1))
    picks = order[np.unique(((np.arange(SPECTRA) + 0.5) / SPECTRA * len(order)).astype(int))]
    return [Spectrum((int(c[0, 0]), int(c[0, 1])), *c[:, 2:]) for c in candidates[picks]]
