"""Damage a complete cube, restore it with each method, and score the results."""

from typing import Any

import numpy as np

from ldmm.experiment.trials import damage, metrics
from ldmm.experiment.trials.trial import timed_restore


def evaluate(
    truth: np.ndarray,
    methods: list[str],
    mask: str,
    rate: float,
    noise: float,
    seed: int,
    threads: int | None,
) -> list[dict[str, Any]]:
    truth = metrics.unit_scaled(truth)
    values, observed = damage.damage(truth, mask, rate, noise, seed)
    rows, denoise = [], damage.needs_denoising(mask, noise)
    for method in methods:
        layers, measured = timed_restore(values, observed, method, threads, denoise, seed)
        scores = metrics.scores(layers["cube"], truth, observed, layers.get("std"))
        rows.append({"method": method} | scores | measured)
    return rows
