"""Real cubes to measure on. Indian Pines ships with tensorly; docs/benchmarks.md lists the rest."""

import os
from functools import cache
from pathlib import Path

import numpy as np

import ldmm
from ldmm.experiment.scenes.datasets import dropped_bands, indian_pines
from ldmm.experiment.trials.metrics import unit_scaled

FOLDER = Path(os.environ.get("LDMM_REAL_CUBES", Path(__file__).parents[1] / "data" / "crops"))
FILES = {
    "PU crop": "UPavia_Subset.mat",
    "PC crop": "pavia.mat",
    "SDA crop": "Sandiego.mat",
    "JR": "JasperRidge2_R198.mat",
}
SDA_BAD_BANDS = "1-6, 33-35, 97, 107-113, 153-166, 221-224"


def available() -> list[str]:
    return ["IP", *(name for name, file in FILES.items() if (FOLDER / file).exists())]


@cache
def truth(name: str) -> np.ndarray:
    cube = indian_pines() if name == "IP" else ldmm.read(FOLDER / FILES[name]).data
    if name == "SDA crop":
        cube = np.delete(cube, dropped_bands(name, SDA_BAD_BANDS, cube.shape[2]), axis=2)
    return unit_scaled(cube)


def mirrored(cube: np.ndarray, rows: range, columns: int) -> np.ndarray:
    """Return these rows of a larger cube, made by reflecting a real one in its edges."""

    def folded(index: range, size: int) -> np.ndarray:
        place = np.array(index) % (2 * size)
        return np.minimum(place, 2 * size - 1 - place)

    return cube[np.ix_(folded(rows, cube.shape[0]), folded(range(columns), cube.shape[1]))]
