"""The way from stored values to the [0, 1] cube that a method sees, and back."""

from dataclasses import dataclass

import numpy as np

from ldmm.compute import threads
from ldmm.engine.garbage import without_garbage
from ldmm.engine.scene import Scene
from ldmm.engine.survey import Survey
from ldmm.engine.units import USUAL_JUMP, common_units
from ldmm.instrument.faults import GARBAGE

_PIECE = 100_000  # voxels
_BY_CHANCE = 1e-9  # below this probability, equal samples make a band constant
# Wild values lie further than this from the middle 80 % of the distinct values, in its widths.
_FENCE = 8
_GAP = 1000  # a factor between successive values that no scene shows


@dataclass(frozen=True)
class Scaling:
    offsets: np.ndarray  # (solved,): alike unless the bands are in different units
    scales: np.ndarray
    solved: np.ndarray  # bands that the method restores
    constants: np.ndarray  # each constant band's value, else NaN
    interpolated: np.ndarray  # empty bands to be filled from their neighbours
    positions: np.ndarray  # of the bands along the spectrum
    sane: np.ndarray | None = None  # (2, solved): values beyond these ends are garbage
    dates: int = 1  # whose bands follow one another
    times: np.ndarray | None = None  # of those dates
    packing: np.ndarray | None = None  # (2, bands): scales and offsets, unless all bands share them

    @classmethod
    def of(
        cls,
        survey: Survey,
        scene: Scene,
        fill_bands: bool,
        robust: bool,
        unifies: bool,
    ) -> "Scaling":
        """If `robust`, wild values fall outside [0, 1]. If it `unifies`, bands get one unit."""
        survey, sane = without_garbage(survey) if robust else (survey, None)
        seen, constant = survey.counts > 0, _constant_bands(survey)
        solved, (low, high) = np.flatnonzero(seen & ~constant), (0.0, 1.0)
        zeros, units, bands = np.zeros(len(seen)), np.ones(len(seen)), survey.some_bands
        if unifies:
            zeros, units = common_units(survey.some_values, bands, solved, len(seen))
        if len(solved):
            low = ((survey.lows - zeros) / units)[solved].min()
            high = ((survey.highs - zeros) / units)[solved].max()
        if len(solved) and robust:
            some = np.unique((survey.some_values - zeros[bands]) / units[bands])
            low, high = _without_wild_values(some, low, high)
        times = scene.times if scene.times is not None and np.isfinite(scene.times).all() else None
        wavelengths = times if times is not None and scene.dates == 1 else scene.wavelengths
        usable = wavelengths is not None and np.isfinite(wavelengths).all()
        packing = scene.packing
        if packing is not None and not (np.ptp(packing, axis=1).any() and packing[0].all()):
            packing = None
        return cls(
            (zeros + low * units)[solved],
            ((high - low) * units)[solved],
            solved,
            np.where(constant, survey.lows, np.nan),
            np.flatnonzero(~seen & fill_bands),
            np.asarray(wavelengths if usable else np.arange(len(seen)), float),
            None if sane is None else sane[:, solved],
            scene.dates,
            times if scene.dates > 1 else None,
            packing,
        )

    @property
    def seams(self) -> tuple[int, ...]:
        """Return the places among the solved bands at which another date begins."""
        dates = self.solved // (len(self.constants) // self.dates)
        return tuple((np.flatnonzero(np.diff(dates)) + 1).tolist())

    @property
    def solved_index(self) -> np.ndarray | slice:
        """Return `solved`, as a slice if it has every band: that is far faster."""
        return self.solved if len(self.solved) < len(self.constants) else slice(None)

    @property
    def restored_bands(self) -> np.ndarray:
        restored = ~np.isnan(self.constants)
        restored[self.solved] = restored[self.interpolated] = True
        return restored

    @property
    def has_several_units(self) -> bool:
        """Tell whether the scale jumps anywhere. One that only drifts is of a single unit."""
        return bool(np.any(np.abs(np.diff(np.log(self.scales))) > np.log(USUAL_JUMP)))

    def for_judging(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the scales and offsets that bring a method's values to one unit, as the user's."""
        if self.has_several_units or not len(self.scales):
            return np.ones(len(self.scales)), np.zeros(len(self.scales))
        return self.scales / self.scales.max(), (self.offsets - self.offsets[0]) / self.scales.max()

    def select(self, cube: np.ndarray) -> np.ndarray:
        return cube if len(self.solved) == cube.shape[2] else cube.take(self.solved, axis=2)

    def _in_precision_of(self, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
        """Return the offsets and scales, as float32 if that holds both them and the data."""
        sizes = np.abs(np.r_[self.offsets[self.offsets != 0], self.scales])
        if np.can_cast(dtype, np.float32) and np.all((sizes > 1e-30) & (sizes < 1e30)):
            return self.offsets.astype(np.float32), self.scales.astype(np.float32)
        return self.offsets, self.scales

    def normalise(self, data: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        observed = np.ascontiguousarray(self.select(observed))
        values = np.empty(observed.shape, np.float32)
        offsets, scales = self._in_precision_of(data.dtype)

        @np.errstate(over="ignore", invalid="ignore")  # of garbage, which is clipped
        def work(rows: slice) -> None:
            shifted, own = self.select(data[rows]) - offsets, values[rows]
            if self.sane is not None:
                low, high = self.sane - self.offsets
                shifted[(shifted < low) | (shifted > high)] = np.inf
            np.divide(shifted, scales, out=own).clip(-GARBAGE, GARBAGE, out=own)
            if not observed[rows].all():
                own[:] = np.where(observed[rows], own, 0)

        threads.each(work, _pieces(data.shape))
        return values, observed

    def in_units(self, values: np.ndarray, dtype: np.dtype, *, spread: bool = False) -> np.ndarray:
        """Return all the bands, NaN where not restored. A `spread` takes no offset."""
        whole = np.empty((*values.shape[:2], len(self.constants)), dtype)
        largest, (offsets, scales) = np.finfo(dtype).max, self._in_precision_of(dtype)

        ends = np.abs(np.r_[self.offsets, self.scales, np.nan_to_num(self.constants)])
        may_overflow = ends.max() > largest / GARBAGE**2

        @np.errstate(over="ignore")
        def work(rows: slice) -> None:
            exact, own = values[rows] * scales, whole[rows]
            if not spread:
                exact += offsets
            if len(self.solved) < len(self.constants):
                own[:] = self.constants * (not spread)
            own[..., self.solved_index] = exact
            if may_overflow:
                own.clip(-largest, largest, out=own)

        threads.each(work, _pieces(whole.shape))
        return whole

    def interpolate_bands(self, cube: np.ndarray, std: np.ndarray | None) -> None:
        """Fill the empty bands along straight lines between the nearest restored ones.

        In a stack, those of a band's own date serve first, and an empty date lies between others.
        """
        known, count = self.restored_bands, len(self.constants) // self.dates
        known[self.interpolated] = False
        dates, has_data = (
            np.arange(len(known)) // count,
            known.reshape(self.dates, -1).sum(axis=1) > 0,
        )
        moments = dates if self.times is None else self.times[dates]
        for band in sorted(self.interpolated, key=lambda own: not has_data[dates[own]]):
            if has_data[dates[band]]:
                others, places = np.flatnonzero(known & (dates == dates[band])), self.positions
            else:
                others, places = np.flatnonzero(has_data) * count + band % count, moments
            others = others[np.argsort(places[others], kind="stable")]
            place = np.interp(places[band], places[others], np.arange(len(others)))
            below, above, share = others[int(place)], others[int(np.ceil(place))], place % 1
            ends = [self._in_packing_of(band, cube[..., own], own) for own in (below, above)]
            cube[..., band] = (1 - share) * ends[0] + share * ends[1]
            if std is not None:
                std[..., band] = np.nan  # nothing was seen that could bound the error

    def _in_packing_of(self, band: int, values: np.ndarray, own: int) -> np.ndarray:
        """Return one band's stored values as another band would store them."""
        if self.packing is None:
            return values
        scales, offsets = self.packing
        return (values * scales[own] + offsets[own] - offsets[band]) / scales[band]


def _pieces(shape: tuple[int, ...]) -> list[slice]:
    return threads.spans(shape[0], max(1, _PIECE // max(shape[1] * shape[2], 1)))


def _constant_bands(survey: Survey) -> np.ndarray:
    """Return the bands whose equal samples are no chance, as they are among sparse counts."""
    seen, flat = survey.counts > 0, survey.lows == survey.highs
    varied = seen & ~flat
    if not varied.any():
        return flat
    chance = max(0.5, np.max((survey.at_lows[varied] + 1) / (survey.counts[varied] + 2)))
    complete = survey.counts == np.count_nonzero(survey.per_pixel)
    return flat & (complete | (chance**survey.counts < _BY_CHANCE))


def _without_wild_values(some: np.ndarray, low: float, high: float) -> tuple[float, float]:
    """Return the extremes, or on a side that has wild values, the last of `some` that is not."""
    if len(some) < 10:
        return low, high
    lower, upper = np.quantile(some, [0.1, 0.9], method="nearest")
    # Where most of a cube is empty, its tails would make all that it does hold seem wild.
    reaches = np.maximum(np.sort(np.abs(some - lower))[len(some) * 9 // 10 :], 1e-300)
    joined = reaches[np.append(np.diff(np.log(reaches)) > np.log(_GAP), True).argmax()]
    width = max(upper - lower, joined / _GAP)
    floor, ceiling = lower - _FENCE * width, upper + _FENCE * width
    tame = some[(floor <= some) & (some <= ceiling)]
    ends = (low if low >= floor else tame[0]), (high if high <= ceiling else tame[-1])
    return ends if ends[0] < ends[1] else (low, high)  # `some` may all be constant bands'
