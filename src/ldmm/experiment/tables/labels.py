"""How tables and figures name methods and conditions."""

from collections.abc import Sequence
from typing import Any

from ldmm.experiment.running.placeholders import as_text
from ldmm.experiment.tables import published

EXTRA_MARK = "†"
NOT_IN_PAPER = f"{EXTRA_MARK} Not in the paper of Zhu, Shi and Osher, or with other options."
SCALINGS = {
    "cube": "Each scene is scaled to [0, 1] as a whole, and the peak is 1.",
    "band": "Each band is scaled to [0, 1] on its own, and the peak is 1.",
}


def marked(method: str, label: str) -> str:
    return label if method in published.METHODS else label + EXTRA_MARK


def with_options(label: str, options: dict[str, Any]) -> str:
    listed = ", ".join(f"{key} {as_text(value)}" for key, value in options.items())
    return f"{label} ({listed})" if options else label


def percent(rate: float) -> str:
    return f"{100 * rate:g}%"


def condition(mask: str, rates: Sequence[float], noises: Sequence[float]) -> str:
    levels = ", ".join(f"{noise:g}" for noise in noises)
    noise = f"noise σ = {levels}" if any(noises) else "no noise"
    return f"{', '.join(map(percent, rates))} of the voxels kept (mask: {mask}), {noise}"


def listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
