"""What is counted in each tile, and summed over the scene."""

import math
import operator
from dataclasses import dataclass

from ldmm.instrument.faults import Fault

NAMED_PLACES = 3  # in a notice


@dataclass(frozen=True)
class Errors:
    """A method's expected squared error on so many voxels, as scaled."""

    voxels: int = 0
    squares: float = 0.0

    def __add__(self, other: "Errors") -> "Errors":
        return Errors(self.voxels + other.voxels, self.squares + other.squares)

    @property
    def rms(self) -> float | None:
        return math.sqrt(self.squares / self.voxels) if self.voxels and self.squares > 0 else None


@dataclass(frozen=True)
class Tally:
    """Totals that add up over tiles."""

    filled: int = 0
    on_filled: Errors = Errors()
    on_all: Errors = Errors()  # when denoising
    faults: tuple[int, ...] = (0,) * len(Fault)  # voxels, by `Fault`
    low: float = math.inf  # of the observed voxels that have no fault, as scaled and returned
    high: float = -math.inf
    converged: bool = True
    interpolated: int = 0  # voxels of bands without any sample, whose error nothing can show
    undecided_peaks: int = 0  # pixels
    first_peaks: tuple[tuple[int, ...], ...] = ()  # the rows and columns of some of them

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.filled + other.filled,
            self.on_filled + other.on_filled,
            self.on_all + other.on_all,
            tuple(map(operator.add, self.faults, other.faults)),
            min(self.low, other.low),
            max(self.high, other.high),
            self.converged and other.converged,
            self.interpolated + other.interpolated,
            self.undecided_peaks + other.undecided_peaks,
            tuple(sorted(self.first_peaks + other.first_peaks)[:NAMED_PLACES]),
        )

    @property
    def flagged(self) -> int:
        return sum(self.faults)

    def psnr(self, errors: Errors) -> float | None:
        if errors.rms is None or not self.high > self.low:
            return None
        return 20 * math.log10((self.high - self.low) / errors.rms)

    @property
    def estimated_psnr(self) -> float | None:
        if self.interpolated:
            return None
        return self.psnr(self.on_filled if self.on_filled.voxels else self.on_all)

    @property
    def faults_in_words(self) -> str:
        named = {
            Fault.STRIPE: "in stripes",
            Fault.SPIKE: "in spikes",
            Fault.DROPOUT: "dropouts",
            Fault.SATURATED: "saturated",
            Fault.DEAD: "in dead or stuck cells",
        }
        return ", ".join(
            f"{self.faults[k]:,} {text}" for k, text in named.items() if self.faults[k]
        )
