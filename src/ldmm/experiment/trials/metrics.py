"""Scores of a restoration against a truth that is scaled to [0, 1]."""

import numpy as np
import scipy  # which loads `ndimage` on first use. Most of the workflow's jobs need none.

from ldmm.errors import InputError

NAMES = ("psnr", "mpsnr", "ssim", "sam", "ergas", "missing_psnr", "coverage")  # of `scores`
_SSIM_WINDOW = 7


def unit_scaled(cube: np.ndarray) -> np.ndarray:
    """Scale by the global minimum and maximum."""
    low, high = float(cube.min()), float(cube.max())
    if low == high:
        raise InputError(
            f"Every voxel is {low:g}, so no score is defined. Use another cube or crop."
        )
    return ((cube.astype(float) - low) / (high - low)).astype(np.float32, order="C")


def scaled_by_band(cube: np.ndarray) -> np.ndarray:
    """Scale each band by its own minimum and maximum. A constant band becomes zero."""
    low, span = cube.min(axis=(0, 1)), np.ptp(cube.astype(float), axis=(0, 1))
    return unit_scaled((cube.astype(float) - low) / np.where(span > 0, span, 1))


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
            scipy.ndimage.uniform_filter(a, side)[inner] for a in (x, y, x * x, y * y, x * y)
        )
        level = (2 * mx * my + 0.01**2) / (mx**2 + my**2 + 0.01**2)
        shape = (2 * unbiased * (xy - mx * my) + 0.03**2) / (
            unbiased * (xx + yy - mx**2 - my**2) + 0.03**2
        )
        total += np.mean(level * shape)
    return float(total / truth.shape[2])


def spectral_angle(estimate: np.ndarray, truth: np.ndarray) -> float:
    """Return the mean angle between true and restored spectra, in degrees.

    A true spectrum of zeros has no direction, and is left out. A restored one counts as 90°.
    """

    def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.einsum("ijk,ijk->ij", a, b, dtype=float)

    true_squares = dot(truth, truth)
    lengths = np.sqrt(dot(estimate, estimate) * true_squares)
    cosines = dot(estimate, truth) / np.where(lengths > 0, lengths, 1)
    return float(np.degrees(np.arccos(cosines.clip(-1, 1)))[true_squares > 0].mean())


def ergas(estimate: np.ndarray, truth: np.ndarray) -> float:
    """Return 100 times the root mean square of each band's error over its true mean (Wald, 2002).

    Bands whose true mean is zero are left out.
    """
    means = truth.mean(axis=(0, 1), dtype=float)
    return float(
        100 * np.sqrt(np.mean(band_mse(estimate, truth)[means > 0] / means[means > 0] ** 2))
    )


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
        "ergas": ergas(estimate, truth),
        "missing_psnr": float(decibels(on_missing.mean(dtype=float))) if on_missing.size else None,
        "coverage": None
        if std is None or not std.any()
        else coverage(estimate, std, truth, judged),
    }


def estimate_error(estimated_psnr: float | None, found: dict[str, float | None]) -> float | None:
    """Return a method's estimate less the true PSNR: on the missing voxels, if there are any."""
    true = found["psnr"] if found["missing_psnr"] is None else found["missing_psnr"]
    return None if estimated_psnr is None or true is None else estimated_psnr - true
