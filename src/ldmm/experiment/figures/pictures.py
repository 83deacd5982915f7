"""The paper's figure of one band, the scene in false colour, and the error bars."""

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ldmm.experiment.figures.canvas import new_figure
from ldmm.experiment.figures.views import Comparison, View
from ldmm.experiment.trials import metrics

ERROR_SCALE = 20
MOST_COLUMNS = 6
_PANEL = 2.5  # inches
_INSET = 0.45  # of a panel's shorter side


def _panels(
    title: str, image: np.ndarray, count: int, depth: int, labels: Iterable[str]
) -> tuple[Figure, np.ndarray]:
    """Return `count` columns of `depth` panels each, in as many lines as they need."""
    lines = -(-count // MOST_COLUMNS)
    columns = -(-count // lines)
    height = _PANEL * float(np.clip(image.shape[0] / image.shape[1], 0.5, 1.8)) + 0.35
    figure = new_figure(title, max(_PANEL * columns, 8), lines * depth * height + 0.4, labels)
    grid = figure.subplots(lines * depth, columns, squeeze=False)
    for axes in grid.flat:
        axes.set_axis_off()
    return figure, grid.reshape(lines, depth, columns).swapaxes(1, 2).reshape(-1, depth)[:count]


def _show(
    axes: Any, image: np.ndarray, title: str, low: float = 0, high: float = 1, colours: str = "gray"
) -> Any:
    axes.set_title(textwrap.fill(title, 30), fontsize=10, parse_math=False)
    # With "none", a PDF holds the pixels themselves.
    return axes.imshow(image, cmap=colours, vmin=low, vmax=high, interpolation="none")


def _show_failure(axes: Any, shape: tuple[int, ...], label: str, status: str) -> None:
    _show(axes, np.full(shape[:2], 0.9), label)
    axes.text(0.5, 0.5, status, transform=axes.transAxes, ha="center", va="center")


def _heading(label: str, view: View) -> str:
    return f"{label}, {view.psnr:.2f}\N{NO-BREAK SPACE}dB"


def restorations(shown: Comparison) -> Figure:
    """One band: the original and its sample, then each restoration over its error."""
    truth, estimates, focus = shown.truth, shown.estimates, shown.focus
    low, high, has_noise = truth.band.min(), truth.band.max(), int(shown.noisy.band_errors.any())
    figure, panels = _panels(shown.title, truth.band, len(estimates) + 1 + has_noise, 2, estimates)
    _show(panels[0, 0], truth.band, f"Original (band {focus.band + 1})", low, high)
    sample = np.where(shown.observed[..., focus.band], shown.noisy.band, low)
    _show(panels[has_noise, 1], sample, f"{shown.observed.mean():.0%} sample", low, high)
    if has_noise:
        _show(panels[1, 0], shown.noisy.band, "Noise added", low, high)
    errors = []
    for (top, bottom), (label, view) in zip(
        panels[1 + has_noise :], estimates.items(), strict=True
    ):
        if isinstance(view, str):
            _show_failure(top, truth.band.shape, label, view)
            continue
        _show(top, view.band, _heading(label, view), low, high)
        error, heading = np.abs(view.band - truth.band), f"Error, at 1/{ERROR_SCALE} scale"
        errors.append(_show(bottom, error, heading, 0, 1 / ERROR_SCALE, "magma"))
    if errors:
        figure.colorbar(errors[-1], cax=errors[-1].axes.inset_axes((1.04, 0, 0.05, 1)))
    return figure


def false_colour(shown: Comparison) -> Figure:
    """Three bands as red, green and blue, all with the original's stretch, and a zoomed inset."""
    truth, estimates, focus = shown.truth, shown.estimates, shown.focus
    low, high = np.quantile(truth.colour, [0.005, 0.995], axis=(0, 1))
    figure, panels = _panels(shown.title, truth.band, len(estimates) + 2, 1, estimates)

    def show(axes: Any, image: np.ndarray, heading: str) -> None:
        stretched = np.clip((image - low) / np.maximum(high - low, 1e-9), 0, 1)
        _show(axes, stretched, heading)
        _add_inset(axes, stretched, focus.inset)

    bands = ", ".join(str(band + 1) for band in focus.colours)
    show(panels[0, 0], truth.colour, f"Original (bands {bands})")
    sample = np.where(shown.observed[..., focus.colours], shown.noisy.colour, low)
    show(panels[1, 0], sample, f"{shown.observed.mean():.0%} sample")
    for (axes,), (label, view) in zip(panels[2:], estimates.items(), strict=True):
        if isinstance(view, str):
            _show_failure(axes, truth.band.shape, label, view)
        else:
            show(axes, view.colour, _heading(label, view))
    return figure


def _add_inset(axes: Any, image: np.ndarray, box: tuple[slice, slice]) -> None:
    """It goes in the corner that is farthest from what it shows."""
    (rows, columns), (top, left) = image.shape[:2], (span.start for span in box)
    side = box[0].stop - top
    axes.add_patch(Rectangle((left - 0.5, top - 0.5), side, side, fill=False, color="yellow"))
    width, height = (_INSET * min(rows, columns) / length for length in (columns, rows))
    x = 1 - width if 2 * left + side < columns else 0
    y = 0 if 2 * top + side < rows else 1 - height
    inset = axes.inset_axes((x, y, width, height), xticks=[], yticks=[])
    inset.imshow(image[box], interpolation="none")
    inset.spines[:].set(color="yellow", linewidth=1.2)


def error_bars(
    title: str, label: str, error: np.ndarray, std: np.ndarray, observed: np.ndarray, band: int
) -> Figure:
    """The predicted standard deviation beside the true error, in one band and over all."""
    figure, panels = _panels(title, error, 4, 1, [label])
    overall = [np.sqrt(np.mean(cube**2, axis=2)) for cube in (std, error)]
    pairs = {
        f"band {band + 1}": [std[..., band], np.abs(error[..., band])],
        "RMS of bands": overall,
    }
    for pair, (name, (predicted, true)) in zip(panels.reshape(2, 2), pairs.items(), strict=True):
        high = float(np.quantile(true, 0.99)) or 1
        _show(pair[0], predicted, f"Predicted σ, {name}", 0, high, "magma")
        shown = _show(pair[1], true, f"True error, {name}", 0, high, "magma")
        figure.colorbar(shown, cax=pair[1].inset_axes((1.04, 0, 0.05, 1)))
    if not observed.all():
        share = metrics.coverage(error, std, np.zeros(()), ~observed)
        figure.supxlabel(
            f"{label}: the 90% interval covers {share:.1%} of the missing voxels",
            fontsize=10,
            parse_math=False,
        )
    return figure


def no_result(title: str, label: str, status: str) -> Figure:
    figure, ((axes,),) = _panels(title, np.ones((1, 1)), 1, 1, [label])
    _show_failure(axes, (1, 1), label, status)
    return figure
