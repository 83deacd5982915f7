"""Line charts along the bands: each method's error, and one pixel's spectra."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ldmm.experiment.figures.canvas import legend, line_style, new_figure
from ldmm.experiment.figures.views import Comparison


def _lines(axes: Any, curves: dict[str, np.ndarray | str]) -> dict[str, Any]:
    """Return each line by its text in the legend. A method that failed is named, with no line."""
    lines = {}
    for number, (label, curve) in enumerate(curves.items()):
        if isinstance(curve, str):
            (lines[f"{label}: {curve}"],) = axes.plot([], [], linestyle="none")
        else:
            bands = np.arange(len(curve)) + 1
            (lines[label],) = axes.plot(bands, curve, linewidth=1.1, **line_style(number))
    axes.grid(alpha=0.3)
    return lines


def band_errors(shown: Comparison) -> Figure:
    estimates = shown.estimates
    figure = new_figure(shown.title, 10, max(4.5, 0.3 * len(estimates)), estimates)
    axes = figure.subplots()
    lines = _lines(
        axes, {k: v if isinstance(v, str) else np.sqrt(v.band_errors) for k, v in estimates.items()}
    )
    axes.set(xlabel="Band", ylabel="Root-mean-square error", ylim=(0, None))
    legend(figure, lines.values(), lines)
    return figure


def spectra(shown: Comparison) -> Figure:
    """The spectra of good methods hide each other, so their errors are drawn below them."""
    truth, estimates, focus = shown.truth, shown.estimates, shown.focus
    figure = new_figure(shown.title, 10, max(6, 0.3 * len(estimates)), estimates)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    bands, known = np.arange(len(truth.spectrum)) + 1, shown.observed[focus.pixel]
    (true,) = top.plot(bands, truth.spectrum, color="black", linewidth=1.8)
    (samples,) = top.plot(
        bands[known], shown.noisy.spectrum[known], "ko", ms=4, mfc="white", zorder=3
    )
    curves = {k: v if isinstance(v, str) else v.spectrum for k, v in estimates.items()}
    lines = _lines(top, curves)
    _lines(bottom, {k: v if isinstance(v, str) else v - truth.spectrum for k, v in curves.items()})
    top.set_title("The pixel in row {}, column {}".format(*focus.pixel), fontsize=10)
    top.set(ylabel="Value, on the [0, 1] scale")
    bottom.set(xlabel="Band", ylabel="Error")
    legend(figure, [true, samples, *lines.values()], ["Original", "Samples", *lines])
    return figure
