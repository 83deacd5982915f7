"""The paper's two figures, and ours. Each function returns a Matplotlib figure."""

import statistics
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ldmm.experiment import metrics, published
from ldmm.experiment.tables import EXTRA_MARK, Record, method_label, select

ERROR_SCALE = 20
_PANEL = 2.5  # inches


def _figure(title: str, width: float, height: float, methods: Any) -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
    extra = (
        f"  ({EXTRA_MARK} not in the paper)"
        if not all(m in published.METHODS for m in methods)
        else ""
    )
    figure.suptitle(title + extra, parse_math=False, wrap=False, fontsize=11)
    return figure


def _show(
    axes: Any, image: np.ndarray, title: str, low: float, high: float, colours: str = "gray"
) -> Any:
    axes.set(xticks=[], yticks=[])
    axes.set_title(title, fontsize=10)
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
    for column, (method, cube) in enumerate(estimates.items(), start=1 + has_noise):
        heading = f"{method_label(method)}, {metrics.psnr(cube, truth):.2f} dB"
        _show(top[column], cube[..., band], heading, low, high)
        error = np.abs(cube[..., band] - original)
        shown = _show(
            bottom[column], error, f"Error, at 1/{ERROR_SCALE} scale", 0, 1 / ERROR_SCALE, "magma"
        )
    figure.colorbar(shown, ax=bottom[-1], shrink=0.8)
    return figure


def error_bars(
    title: str, method: str, error: np.ndarray, std: np.ndarray, observed: np.ndarray, band: int
) -> Figure:
    """The predicted standard deviation beside the true error, in one band and over all."""
    figure = _figure(title, 4.4 * _PANEL, _panel_height(error) + 0.5, [method])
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
            f"{method_label(method)}: the 90% interval covers {share:.1%} of the missing voxels",
            fontsize=10,
        )
    return figure


def _chart(title: str, methods: Any, across: str, up: str) -> tuple[Figure, Any]:
    figure = _figure(title, 9, 4.5, methods)
    axes = figure.subplots()
    axes.set(xlabel=across, ylabel=up)
    axes.grid(alpha=0.3)
    return figure, axes


def band_errors(title: str, truth: np.ndarray, estimates: dict[str, np.ndarray]) -> Figure:
    figure, axes = _chart(title, estimates, "Band", "Root-mean-square error")
    for method, cube in estimates.items():
        errors = np.sqrt(metrics.band_mse(cube, truth))
        axes.plot(np.arange(len(errors)) + 1, errors, label=method_label(method), linewidth=1.2)
    axes.set_ylim(bottom=0)
    axes.legend()
    return figure


def rate_curves(title: str, records: list[Record]) -> Figure:
    methods, rates = (
        list(dict.fromkeys(r["method"] for r in records)),
        sorted({r["rate"] for r in records}),
    )
    figure, axes = _chart(title, methods, "Voxels kept (%)", "PSNR (dB)")
    for method in methods:
        runs = [[r["psnr"] for r in select(records, method=method, rate=rate)] for rate in rates]
        spread = [statistics.stdev(run) if len(run) > 1 else 0 for run in runs]
        axes.errorbar(
            np.multiply(rates, 100),
            np.mean(runs, axis=1),
            spread,
            marker="o",
            label=method_label(method),
        )
    axes.legend()
    return figure
