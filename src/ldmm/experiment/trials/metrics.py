"""Scores of a restoration against a truth that is scaled to [0, 1]."""

import numpy as np
from scipy import ndimage

from ldmm.errors import InputError

_SSIM_WINDOW = 7


def unit_scaled(cube: np.ndarray) -> np.ndarray:
    """Scale by the global minimum and maximum."""
    low, high = float(cube.min()), float(cube.max())
    if low == high:
        raise InputError(
            f"Every voxel is {low:g}, so no score is defined. Use another cube or crop."
        )
    return ((cube.astype(float) - low) / (high - low)).astype(np.float32, order="C")


def decibels(mse: np.ndarray | float) -> np.ndarray:
    return -10 * np.log10(np.maximum(mse, 1e-20))


def band_mse(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    return np.mean(np.square(estimate - truth), axis=(0, 1), dtype=float)


def psnr(estimate: np.ndarray, truth: np.ndarray) -> float:
    return float(decibels(band_mse(estimate, truth).mean()))


def ssim(estimate: np.ndarray, truth: np.ndarray) -> float:
    """Return the bands' mean structural similarity, with scikit-image's default settings.

    It is written out here so that `ldmm evaluate` needs no extra package.
    """
    side = (min(_SSIM_WINDOW, *truth.shape[:2]) - 1) // 2 * 2 + 1
    rim, unbiased = side // 2, side**2 / max(side**2 - 1, 1)
    inner = slice(rim, truth.shape[0] - rim), slice(rim, truth.shape[1] - rim)
    total = 0.0
    for band in range(truth.shape[2]):
        x, y = estimate[..., band].astype(float), truth[..., band].astype(float)
        mx, my, xx, yy, xy = (
            ndimage.uniform_filter(a, side)[inner] for a in (x, y, x * x, y * y, x * y)
        )
        level = (2 * mx * my + 0.01**2) / (mx**2 + my**2 + 0.01**2)
        shape = (2 * unbiased * (xy - mx * my) + 0.03**2) / (
            unbiased * (xx + yy - mx**2 - my**2) + 0.03**2
        )
        total += np.mean(level * shape)
    return float(total / truth.shape[2])


def spectral_angle(estimate: np.ndarray, truth: np.ndarray) -> float:
    """Return the mean angle between true and restored spectra, in degrees."""

    def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.einsum("ijk,ijk->ij", a, b, dtype=float)

    lengths = np.sqrt(dot(estimate, estimate) * dot(truth, truth))
    cosines = dot(estimate, truth)[lengths > 0] / lengths[lengths > 0]
    return float(np.degrees(np.arccos(cosines.clip(-1, 1))).mean())


def coverage(estimate: np.ndarray, std: np.ndarray, truth: np.ndarray, where: np.ndarray) -> float:
    """Return the share of these voxels whose truth lies in the 90 % interval."""
    return float(np.mean((np.abs(estimate - truth) <= 1.645 * std)[where]))


def scores(
    estimate: np.ndarray, truth: np.ndarray, observed: np.ndarray, std: np.ndarray | None
) -> dict[str, float | None]:
    missing, errors = ~observed, band_mse(estimate, truth)
    on_missing = np.square(estimate - truth)[missing]
    judged = missing if on_missing.size else observed  # a complete cube was denoised
    return {
        "psnr": float(decibels(errors.mean())),
        "mpsnr": float(decibels(errors).mean()),
        "ssim": ssim(estimate, truth),
        "sam": spectral_angle(estimate, truth),
        "missing_psnr": float(decibels(on_missing.mean(dtype=float))) if on_missing.size else None,
        "coverage": None
        if std is None or not std.any()
        else coverage(estimate, std, truth, judged),
    }
