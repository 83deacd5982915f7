"""The instrument's place in the engine: it comes before the method, and has a word after it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from ldmm.compute import threads
from ldmm.compute.windows import STRIP, Training, Window
from ldmm.instrument.faults import Fault, Search
from ldmm.instrument.model import Instrument
from ldmm.methods.base import Estimate

_PIECE = 1_000_000  # voxels
_RARE_SPIKES = 0.02  # of a band's samples
_FEATURE_REACH = 3  # bands


def corrected_training(training: Training, search: Search) -> tuple[Instrument, Training]:
    """Learn the instrument. Return it, and the training set as it corrects that."""
    first = training.shards[0]()
    instrument, sample = Instrument.learn(training, search, first)

    def corrected(load: Callable[[], Window]) -> Callable[[], Window]:
        return lambda: instrument.examine(load()).corrected

    def corrected_stack(load: Callable[[], Window]) -> Window:
        """Its windows are examined a few at a time, which keeps the cores and their caches busy."""
        stack = load()
        count = _PIECE // stack.values[:STRIP].size + 1
        numbers = np.concatenate(
            [np.full(own.stop - own.start, n // count) for n, own in enumerate(stack.pieces)]
        )
        parts = threads.across(
            lambda number: instrument.examine(stack.part(numbers == number)).corrected,
            range(numbers[-1] + 1),
            training.workers,
        )
        return Window.stacked(list(parts))

    shards: list[Callable[[], Window]] = [
        partial(corrected_stack, load) for load in (lambda: first, *training.shards[1:])
    ]
    if len(sample.values) == len(first.values):
        shards[0] = lambda: sample
    digest = training.digest and replace(
        training.digest, shards=shards[: len(training.digest.shards)]
    )
    return instrument, replace(
        training, shards=shards, tiles=[*map(corrected, training.tiles)], digest=digest
    )


@dataclass(frozen=True)
class Examined:
    """What is kept of a window's examination while the method works. See `Observation`."""

    stored: Window
    corrected: Window
    search: Search
    flags: np.ndarray
    originals: np.ndarray | None
    doubt: np.ndarray | float
    undecided_peaks: np.ndarray | None

    @classmethod
    def of(cls, instrument: Instrument, window: Window) -> "Examined":
        found = instrument.examine(window)
        notes = found.flags, found.originals, found.doubt, found.undecided_peaks
        return cls(window, found.corrected, instrument.search, *notes)

    def finish(self, estimate: Estimate) -> None:
        """Add to a method's estimate, in place, what only the instrument knows."""
        cube, std, errors = estimate.cube, estimate.std, estimate.squared_errors
        assert std is not None
        if self.search.repair:  # a sample that is only corrected keeps its noise
            np.copyto(cube, self.corrected.values, where=self.corrected.observed)
            if np.ndim(self.doubt) == 3:
                np.hypot(std, np.sqrt(self.doubt), out=std, where=self.flags == Fault.SATURATED)
        elif not self.search.denoise:
            std *= ~self.stored.observed
            if errors is not None:
                errors += self._possibly_real(cube)
        else:
            # Each undecided peak is as likely a ray as not.
            peaks = 0 if self.undecided_peaks is None else self.undecided_peaks**2 / 2
            if np.any(doubt := self.doubt + peaks):
                std *= std
                std += doubt
                np.sqrt(std, out=std)
                if errors is not None:
                    errors += np.float32(doubt)
        self._widen_beside_spikes(cube, std)
        for layer in (cube, std, errors, self.flags) if self.originals is not None else ():
            if layer is not None:
                layer[:] = layer.reshape(-1, layer.shape[2])[self.originals].reshape(layer.shape)

    def _possibly_real(self, cube: np.ndarray) -> np.float32:
        """Return the mean squared error of a fill, if the gaps hold features like the wider spikes.

        A spike of two bands, within the range of the cube, could be a real line after all.
        """
        spikes, values = self.flags == Fault.SPIKE, self.stored.values
        pixels = spikes.any(axis=2)
        spikes, values = spikes[pixels], values[pixels]
        beside = ndimage.correlate1d(spikes, [1, 0, 1], axis=1, mode="constant")
        sizes = (values - cube[pixels])[spikes & beside & (np.abs(values - 0.5) <= 0.5)]
        return np.float32(sizes @ sizes / max(np.count_nonzero(self.stored.observed), 1))

    def _widen_beside_spikes(self, cube: np.ndarray, std: np.ndarray) -> None:
        """Widen the bars in the gaps beside a rare spike: it may be all that shows of a feature."""
        observed = self.stored.observed
        if observed.all() or not (spikes := self.flags == Fault.SPIKE).any():
            return
        spikes &= spikes.sum(axis=(0, 1)) < _RARE_SPIKES * observed.sum(axis=(0, 1))
        pixels = spikes.any(axis=2)
        sizes = spikes[pixels] * np.abs(self.stored.values[pixels].clip(0, 1) - cube[pixels])
        nearby = ndimage.maximum_filter1d(sizes, 2 * _FEATURE_REACH + 1, axis=1)
        std[pixels] = np.hypot(std[pixels], 0.7 * nearby * ~observed[pixels])
