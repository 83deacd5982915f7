"""One pass over a cube, strip by strip, to count what is there."""

import hashlib
from dataclasses import dataclass

import numpy as np

from ldmm.compute import threads
from ldmm.engine.scene import Scene
from ldmm.errors import notice

STRIP_VOXELS = 2**20
_STRIPS_AT_ONCE = 2
_SOME_VALUES, _SOME_OF_A_BAND = 50_000, 60
_RARE_ZEROS = 0.02  # of the voxels: above this, zero is an ordinary value, as in counts
_COMMON_FILLS = (-32768, -32767, -9999, -999, -99, 32767, 65535, -(2**31), 2**31 - 1, 2**32 - 1)


@dataclass(frozen=True)
class Survey:
    counts: np.ndarray  # observed voxels in each band
    lows: np.ndarray  # each band's extremes
    highs: np.ndarray
    witnesses: np.ndarray  # (bands, 2): a pixel at which each band is observed
    per_pixel: np.ndarray  # (rows, columns): observed bands
    at_lows: np.ndarray  # how many of each band's voxels hold its lowest value
    some_values: np.ndarray  # from all over the cube
    some_bands: np.ndarray  # and theirs
    suspects: list[float]  # values that look like undeclared fill
    digest: str  # of the values and the mask

    @property
    def extremes(self) -> tuple[float, float]:
        return float(self.lows.min()), float(self.highs.max())

    def warn_of_suspects(self) -> None:
        for value in self.suspects:
            text = f"{value:.0f}" if abs(value) < 1e15 and value == int(value) else repr(value)
            notice(
                f"The value {text} looks like an undeclared fill value, but counts as data. "
                f"If it marks missing voxels, pass --nodata {text} (in Python, mask it)."
            )


def strips(shape: tuple[int, ...]) -> list[slice]:
    height = max(1, STRIP_VOXELS // (shape[1] * shape[2]))
    return [slice(top, min(top + height, shape[0])) for top in range(0, shape[0], height)]


def survey(scene: Scene, *, digest: bool = False) -> Survey:
    shape, bands = scene.shape, scene.shape[2]
    counts, witnesses = np.zeros(bands, int), np.zeros((bands, 2), int)
    lows, highs = np.full(bands, np.inf), np.full(bands, -np.inf)
    per_pixel = np.zeros(shape[:2], np.min_scalar_type(bands))
    hashed, tails, blank_pixels = hashlib.sha256(), [], 0
    at_lows, zeros, some = np.zeros(bands, int), np.zeros(bands, int), []

    spans = strips(shape)
    quota = -(-max(_SOME_VALUES, _SOME_OF_A_BAND * bands) // len(spans))

    def look(rows: slice) -> _Strip:
        data, observed = scene.window(rows, slice(None))
        per_pixel[rows] = observed.sum(axis=2, dtype=per_pixel.dtype)
        return _Strip(data.reshape(-1, bands), observed.reshape(-1, bands), digest, quota)

    for rows, strip in zip(spans, threads.across(look, spans, _STRIPS_AT_ONCE), strict=True):
        new = (strip.counts > 0) & (counts == 0)
        witnesses[new] = np.c_[np.divmod(rows.start * shape[1] + strip.firsts[new], shape[1])]
        counts += strip.counts
        at_lows = at_lows * ~(strip.lows < lows) + strip.at_lows * (strip.lows <= lows)
        zeros += strip.zeros
        some.append((strip.some_values, strip.some_bands))
        lows, highs = np.fmin(lows, strip.lows), np.fmax(highs, strip.highs)
        hashed.update(strip.digest)
        tails += strip.tails
        blank_pixels += strip.blank_pixels

    suspects = _suspects(np.unique([value for value in tails if not np.isnan(value)]))
    blank_bands = (counts > 100) & (lows == 0) & (highs == 0)
    has_blanks = blank_bands.any() or (blank_pixels > 1 and bands > 4)
    other_zeros = zeros[~blank_bands].sum() - blank_pixels * np.count_nonzero(~blank_bands)
    are_rare = other_zeros < _RARE_ZEROS * counts[~blank_bands].sum()
    if has_blanks and are_rare and (lows < highs).any() and 0 not in suspects:
        suspects.append(0.0)
    values, their_bands = map(np.concatenate, zip(*some, strict=True))
    return Survey(
        counts,
        lows,
        highs,
        witnesses,
        per_pixel,
        at_lows,
        values,
        their_bands,
        suspects,
        hashed.hexdigest(),
    )


class _Strip:
    """The statistics of some (pixels, bands) values."""

    def __init__(self, data: np.ndarray, observed: np.ndarray, digest: bool, quota: int) -> None:
        self.counts, self.firsts = np.full(data.shape[1], len(data)), np.zeros(data.shape[1], int)
        known = data.astype(np.promote_types(data.dtype, np.float32), copy=False)
        if not observed.all():
            self.counts, self.firsts = observed.sum(axis=0, dtype=np.int32), observed.argmax(axis=0)
            known = np.where(observed, known, np.nan)
        self.lows, self.highs = np.fmin.reduce(known), np.fmax.reduce(known)
        is_zero = known == 0
        self.blank_pixels, self.zeros = (
            int(is_zero.all(axis=1).sum()),
            is_zero.sum(axis=0, dtype=np.int32),
        )
        self.at_lows = (known == self.lows).sum(axis=0, dtype=np.int32)
        count = int(self.counts.sum())
        where = np.arange(min(count, quota))
        if count > quota:
            where = np.random.default_rng(0).integers(count, size=quota)
        if count < observed.size:
            where = np.flatnonzero(observed)[where]
        pixels, self.some_bands = np.divmod(where, data.shape[1])
        self.some_values = data[pixels, self.some_bands].astype(float)
        self.digest = b""
        if digest:
            self.digest = hashlib.sha256(np.ascontiguousarray(data).data).digest()
            self.digest += hashlib.sha256(np.packbits(observed).data).digest()
        self.tails: list[float] = []  # the two lowest values and the two highest
        for outermost, ends in ((np.fmin, self.lows), (np.fmax, self.highs)):
            is_end = ends == (end := outermost.reduce(ends))
            others = np.r_[ends[~is_end], known[:, is_end].ravel(), np.nan]
            self.tails += [float(end), float(outermost.reduce(others[others != end]))]


def _suspects(tails: np.ndarray) -> list[float]:
    """Return the extremes that lie apart from the rest: a little if common fills, else far."""
    if len(tails) < 3:
        return []
    found = []
    for end, inner, other in (tails[[0, 1, -1]], tails[[-1, -2, 0]]):
        gap, spread = abs(end / 2 - inner / 2), abs(inner / 2 - other / 2)
        if gap / (0.05 if end in _COMMON_FILLS else 20) > spread:
            found.append(float(end))
    return found
