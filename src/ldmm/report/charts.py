"""What the report says of each band, from sums over all the pixels."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ldmm.engine.file_sink import Layers
from ldmm.engine.plan import Plan
from ldmm.instrument.faults import Fault
from ldmm.report.packing import numbers
from ldmm.report.preview import FILLED, LEFT_MISSING, Units

FAULT_NAMES = {
    Fault.STRIPE: "Stripe",
    Fault.SPIKE: "Spike",
    Fault.DROPOUT: "Dropout",
    Fault.SATURATED: "Saturated",
    Fault.DEAD: "Dead or stuck",
}
_MANY_FAULTS = 0.01  # of a band's voxels


def is_uneven(shares: np.ndarray, trials: float) -> bool:
    """Tell whether shares of so many trials each differ by more than chance."""
    mean = shares.mean()
    return bool(shares.var() > 2 * mean * (1 - mean) / trials + 1e-12)


@dataclass(frozen=True)
class BandSums:
    """Each is (bands,). Squares are in `Units`."""

    removed: np.ndarray  # no voxel counts for more than the cube's range
    removed_from_sound: np.ndarray
    variance: np.ndarray
    with_bars: np.ndarray
    states: np.ndarray  # (states, bands): the voxels in each

    @staticmethod
    def terms(row: Layers) -> np.ndarray:
        """Return the fields, stacked, for these pixels alone."""
        squares, states, bars = row["removed"] ** 2, row["states"], row["bars"]
        terms = [squares.clip(max=1), squares * (states == Fault.NONE), bars**2, bars > 0]
        terms += [states == state for state in range(LEFT_MISSING + 1)]
        return np.array([term.sum(axis=0) for term in terms], float)

    @classmethod
    def of(cls, terms: Iterable[np.ndarray]) -> "BandSums":
        total = sum(terms, np.zeros(()))
        return cls(total[0], total[1], total[2], total[3], total[4:])

    @property
    def voxels(self) -> np.ndarray:
        return np.maximum(self.states[:LEFT_MISSING].sum(axis=0), 1)

    def worst_band(self, plan: Plan) -> tuple[int, str]:
        """Return the band to open on, and why it is the worst."""
        faulty = self.states[list(FAULT_NAMES)].sum(axis=0) / self.voxels
        restored = plan.scaling.restored_bands
        for scores, reason in (
            (self.removed, "the most was removed from it"),
            (faulty * (faulty > _MANY_FAULTS), "it has the most faults"),
            (self.variance, "it has the widest error bars"),
            (faulty, "it has the most faults"),
            (self.states[FILLED], "the most was filled in it"),
        ):
            if np.any(scores * restored):
                return int(np.argmax(scores * restored)), reason
        return int(np.argmax(restored)), ""

    def charts(self, plan: Plan, bands: np.ndarray, value_unit: str) -> list[dict[str, Any]]:
        """Return those charts of these bands that have something to say."""
        scales, restored = Units.of(plan).scales, plan.scaling.restored_bands

        def rms(squares: np.ndarray, counts: np.ndarray) -> np.ndarray:
            return scales * np.sqrt(squares / np.where(counts, counts, np.nan))

        def chart(name: str, title: str, unit: str, series: Layers) -> dict[str, Any]:
            lines = [
                {"name": label, "values": numbers(np.where(restored, values, np.nan)[bands])}
                for label, values in series.items()
                if np.any(values > 0)
            ]
            return {"name": name, "title": title, "unit": unit, "series": lines}

        noise = {} if plan.noise is None else {"Noise": plan.noise}
        noise["Removed from sound voxels"] = rms(self.removed_from_sound, self.states[Fault.NONE])
        noise["Error bar"] = rms(self.variance, self.with_bars)
        faults = {name: 100 * self.states[kind] / self.voxels for kind, name in FAULT_NAMES.items()}
        charts = [
            chart("noise", "Noise by band", f"RMS, in {value_unit}", noise),
            chart("faults", "Faults by band", "% of the voxels", faults),
        ]
        filled = self.states[FILLED] / self.voxels
        if is_uneven(filled[restored], self.voxels.max()):
            charts += [chart("filled", "Gaps by band", "% of the voxels", {"Filled": 100 * filled})]
        return [entry for entry in charts if entry["series"]]
