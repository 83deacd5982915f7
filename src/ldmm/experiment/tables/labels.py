"""How tables and figures name methods and conditions."""

from typing import Any

from ldmm.experiment.tables import published

EXTRA_MARK = "†"


def marked(method: str, label: str) -> str:
    return label if method in published.METHODS else label + EXTRA_MARK


def percent(rate: float) -> str:
    return f"{100 * rate:g}%"


def condition(experiment: dict[str, Any], rates: list[float]) -> str:
    noise = f"noise σ = {experiment['noise']:g}" if experiment["noise"] else "no noise"
    kept = ", ".join(map(percent, rates))
    return f"{kept} of the voxels kept (mask: {experiment['mask']}), {noise}"
