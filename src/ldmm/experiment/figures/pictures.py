"""The paper's two figures, and ours. Methods are given by their labels, which are plain text."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from ldmm.experiment.tables.labels import EXTRA_MARK
from ldmm.experiment.trials import metrics

if TYPE_CHECKING:
    import pandas as pd

ERROR_SCALE = 20
_PANEL = 2.5  # inches


def _figure(title: str, width: float, height: float, labels: Iterable[str]) -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
    extra = f"  ({EXTRA_MARK} not in the paper)" * any(EXTRA_MARK in label for label in labels)
    figure.suptitle(title + extra, parse_math=False, wrap=False, fontsize=11)
    return figure


def _show(
    axes: Any, image: np.ndarray, title: str, low: float, high: float, colours: str = "gray"
) -> Any:
    axes.set(xticks=[], yticks=[])
    axes.set_title(title, fontsize=10, parse_math=False)
    return axes.imshow(image, cmap=colours, vmin=low, vmax=high, interpolation="nearest")


def _panel_height(image: np.ndarray) -> float:
    return _PANEL * float(np.clip(image.shape[0] / image.shape[1], 0.5, 1.8)) + 0.35


def restorations(
    title: str,
    truth: np.ndarray,
    noisy: np.ndarray,
    observed: np.ndarray,
    estimates: dict[str, np.ndarray],
    band: int,
) -> Figure:
    """One band: the original and its sample, then each restoration over its error."""
    original, low, high = truth[..., band], truth[..., band].min(), truth[..., band].max()
    has_noise = not np.array_equal(truth, noisy)
    columns = len(estimates) + 1 + has_noise
    figure = _figure(title, max(_PANEL * columns, 8), 2 * _panel_height(original) + 0.3, estimates)
    top, bottom = figure.subplots(2, columns)
    _show(top[0], original, f"Original (band {band + 1})", low, high)
    sample = np.where(observed[..., band], noisy[..., band], low)
    _show(bottom[int(has_noise)], sample, f"{observed.mean():.0%} sample", low, high)
    if has_noise:
        _show(top[1], noisy[..., band], "Noise added", low, high)
        bottom[0].set_visible(False)
    for column, (label, cube) in enumerate(estimates.items(), start=1 + has_noise):
        heading = f"{label}, {metrics.psnr(cube, truth):.2f} dB"
        _show(top[column], cube[..., band], heading, low, high)
        error = np.abs(cube[..., band] - original)
        shown = _show(
            bottom[column], error, f"Error, at 1/{ERROR_SCALE} scale", 0, 1 / ERROR_SCALE, "magma"
        )
    figure.colorbar(shown, ax=bottom[-1], shrink=0.8)
    return figure


def error_bars(
    title: str, label: str, error: np.ndarray, std: np.ndarray, observed: np.ndarray, band: int
) -> Figure:
    """The predicted standard deviation beside the true error, in one band and over all."""
    figure = _figure(title, 4.4 * _PANEL, _panel_height(error) + 0.5, [label])
    axes = figure.subplots(1, 4)
    overall = [np.sqrt(np.mean(cube**2, axis=2)) for cube in (std, error)]
    pairs = {
        f"band {band + 1}": [std[..., band], np.abs(error[..., band])],
        "RMS of bands": overall,
    }
    for pair, (name, (predicted, true)) in zip((axes[:2], axes[2:]), pairs.items(), strict=True):
        high = float(np.quantile(true, 0.99)) or 1
        _show(pair[0], predicted, f"Predicted σ, {name}", 0, high, "magma")
        figure.colorbar(
            _show(pair[1], true, f"True error, {name}", 0, high, "magma"), ax=pair[1], shrink=0.8
        )
    if not observed.all():
        share = metrics.coverage(error, std, np.zeros(()), ~observed)
        figure.supxlabel(
            f"{label}: the 90% interval covers {share:.1%} of the missing voxels",
            fontsize=10,
        )
    return figure


def _chart(title: str, labels: Iterable[str], across: str, up: str) -> tuple[Figure, Any]:
    figure = _figure(title, 9, 4.5, labels)
    axes = figure.subplots()
    axes.set(xlabel=across, ylabel=up)
    axes.grid(alpha=0.3)
    return figure, axes


def _legend(axes: Any, handles: Any, labels: Iterable[str]) -> None:
    for text in axes.legend(list(handles), list(labels)).get_texts():
        text.set_parse_math(False)


def band_errors(title: str, truth: np.ndarray, estimates: dict[str, np.ndarray]) -> Figure:
    figure, axes = _chart(title, estimates, "Band", "Root-mean-square error")
    for cube in estimates.values():
        errors = np.sqrt(metrics.band_mse(cube, truth))
        axes.plot(np.arange(len(errors)) + 1, errors, linewidth=1.2)
    axes.set_ylim(bottom=0)
    _legend(axes, axes.lines, estimates)
    return figure


def rate_curves(title: str, curves: dict[str, "pd.DataFrame"]) -> Figure:
    """Each curve has the PSNR's `mean` and `std`, by rate."""
    figure, axes = _chart(title, curves, "Voxels kept (%)", "PSNR (dB)")
    for curve in curves.values():
        axes.errorbar(100 * curve.index, curve["mean"], curve["std"].fillna(0), marker="o")
    _legend(axes, axes.containers, curves)
    return figure
