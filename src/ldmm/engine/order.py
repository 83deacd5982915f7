"""Whether a list of spectra is a line scan, or a table in no spatial order."""

import numpy as np

from ldmm.compute.principal import principal_components
from ldmm.engine.scene import Scene

_SOME_VOXELS, _FEWEST_SPECTRA = 2**20, 8
_COMPONENTS = 3
_SURE = 3.0  # standard errors


def is_list(shape: tuple[int, ...]) -> bool:
    return min(shape[:2]) == 1


def is_spatial(scene: Scene) -> bool:
    """Tell whether adjacent spectra are more alike than any two, as they always are in an image."""
    if not is_list(scene.shape) or scene.shape[2] == 1:
        return True
    from scipy.stats import rankdata  # slow to import, and only lists need it

    count = max(_SOME_VOXELS // scene.shape[2], 20 * _FEWEST_SPECTRA)
    start = max(max(scene.shape[:2]) - count, 0) // 2
    box = [slice(start, start + count) if length > 1 else slice(None) for length in scene.shape[:2]]
    values, observed = (array.reshape(-1, scene.shape[2]) for array in scene.window(*box))
    values, observed = (array[observed.any(axis=1)] for array in (values, observed))
    if len(values) < _FEWEST_SPECTRA:
        return True
    # Ranks, so that no spike and no band's unit rules the components.
    ranks = rankdata(np.where(observed, values, np.inf), axis=0) - 0.5
    centred = (ranks / np.maximum(observed.sum(axis=0), 1) - 0.5) * observed
    scores = centred @ principal_components(centred.astype("f4"), _COMPONENTS)[1][:, :_COMPONENTS]
    likeness = np.sum(scores[1:] * scores[:-1], axis=0) / (np.sum(scores**2, axis=0) + 1e-30)
    return bool(likeness.max() > min(_SURE / np.sqrt(len(scores)), 0.6))
