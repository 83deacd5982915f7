"""A damaged cube for a first try: Indian Pines, with noise, stripes and spikes added."""

from pathlib import Path

import numpy as np

from ldmm.errors import InputError
from ldmm.experiment.scenes import datasets
from ldmm.experiment.trials.damage import damage
from ldmm.experiment.trials.metrics import psnr, unit_scaled
from ldmm.io.reading import read
from ldmm.io.writing import write

DAMAGE, NOISE = "stripes+spikes", 0.02
IN_WORDS = f"Indian Pines (AVIRIS) on [0, 1], with added stripes, spikes and noise of σ {NOISE}"


def write_damaged(path: Path, overwrite: bool) -> np.ndarray:
    """Return the truth, which is kept from the method."""
    try:
        truth = unit_scaled(datasets.indian_pines())
    except ImportError as error:
        raise InputError(
            "The demo's scene comes with tensorly, which is not installed: pip install tensorly"
        ) from error
    path.parent.mkdir(parents=True, exist_ok=True)
    write(path, damage(truth, DAMAGE, 1, NOISE, 0)[0], overwrite=overwrite)
    return truth


def true_psnr(path: Path, truth: np.ndarray) -> float:
    return psnr(read(path).data, truth)
