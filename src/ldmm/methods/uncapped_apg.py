"""Accelerated proximal gradient for matrix completion, with no cap on the rank (Toh and Yun, 2010).

The schedule of μ was chosen to match the APG figure that Zhu, Shi and Osher give for Indian Pines.
The result is sensitive to it: a final μ of 0.015 gives 3 dB more there.
"""

import numpy as np

from ldmm.compute import threads
from ldmm.methods.base import Progress, silent

STEPS = 100
CONTINUATION = 0.7  # the factor by which μ falls at each step
FINAL_THRESHOLD = 0.01  # of the samples' largest singular value
_STRIP = 2048  # pixels


def complete(values: np.ndarray, observed: np.ndarray, progress: Progress = silent) -> np.ndarray:
    """Minimise μ‖X‖_* + ½‖X − values‖² over the observed voxels, from X = 0.

    X is the pixels × bands matrix. Its singular values come from the bands × bands Gram matrix,
    which is far smaller.
    """
    samples, mask = (array.reshape(-1, values.shape[2]) for array in (values, observed))
    strips = threads.spans(len(samples), _STRIP)
    current, previous = np.zeros_like(samples), np.zeros_like(samples)
    pace, momentum, largest = 1.0, 0.0, None

    def gradient_step(strip: slice) -> np.ndarray:
        """Overwrite the previous iterate with the next one before shrinking, and give its Gram."""
        ahead = previous[strip]
        ahead *= -momentum
        ahead += (1 + momentum) * current[strip]
        np.copyto(ahead, samples[strip], where=mask[strip])
        return (ahead.T @ ahead).astype(np.float64)

    def shrink(strip: slice) -> None:
        previous[strip] = (previous[strip] @ axes * gains) @ axes.T

    for step in range(STEPS):
        squares, vectors = np.linalg.eigh(sum(threads.stream(gradient_step, strips)))
        singular = np.sqrt(np.maximum(squares, 0))
        largest = singular[-1] if largest is None else largest
        threshold = largest * max(CONTINUATION ** (step + 1), FINAL_THRESHOLD)
        kept = singular > threshold
        axes, gains = vectors[:, kept].astype("f4"), (1 - threshold / singular[kept]).astype("f4")
        threads.each(shrink, strips)
        current, previous = previous, current
        next_pace = (1 + (1 + 4 * pace**2) ** 0.5) / 2
        pace, momentum = next_pace, (pace - 1) / next_pace
        progress((step + 1) / STEPS)
    return current.reshape(values.shape)
