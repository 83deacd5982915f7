"""What the report says of the components: the first few maps and spectra, and all strengths."""

from typing import Any

import numpy as np

from ldmm.engine.components import Transform
from ldmm.io.source import Strips
from ldmm.report.packing import numbers, packed
from ldmm.report.preview import Lattice

_SHOWN, _PIXELS, _LEVELS = 4, 60_000, 200
_FAINTEST = -20  # dB


def describe(
    found: Transform, strips: Strips, shape: tuple[int, ...], bands: np.ndarray
) -> dict[str, Any]:
    """`strips` are those of the maps, and `bands` those that the page's plots have."""
    lattice, count = Lattice.whole(shape).thinned(_PIXELS), min(_SHOWN, len(found.snr))
    small = np.concatenate(
        [
            strip[np.isin(np.arange(span.start, span.stop), lattice.rows)][
                :, lattice.columns, :count
            ]
            for span, strip in strips
        ]
    )
    spectra = found.spectra[:count] * np.sqrt(found.snr[:count, None])
    decibels = 10 * np.log10(np.maximum(found.all_snr[: 2 * len(found.snr) + 5], 1e-30))
    return {
        "maps": [_map(image) for image in np.moveaxis(small, 2, 0)],
        "spectra": [numbers(spectrum[bands]) for spectrum in spectra],
        "strengths": numbers(decibels.clip(_FAINTEST)),
    }


def _map(image: np.ndarray) -> dict[str, Any]:
    known = np.isfinite(image)
    low, high = np.quantile(image[known], [0.005, 0.995]).tolist() if known.any() else (0, 0)
    levels = np.rint(_LEVELS * (image - low) / (high - low or 1)).clip(0, _LEVELS)
    return {
        "ends": numbers(np.array([low, high])),
        "shape": image.shape,
        "top": _LEVELS,
        "levels": packed(np.where(known, levels, -1)),
    }
