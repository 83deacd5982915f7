"""What the figures show."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ldmm.experiment.figures import canvas, charts, curves, pictures, sweeps
from ldmm.experiment.figures.views import Comparison, Focus, View
from ldmm.experiment.tables.measures import MEASURES
from ldmm.experiment.workflow import entries


@pytest.fixture
def shown(small, known):
    focus = Focus.of(small, 99, [3, 2, 1], [30, 99])
    views = {rf"_{n} $\x$": View.of(small + 0.01 * n, small, focus) for n in range(1, 7)}
    truth = View.of(small, small, focus)
    return Comparison("$A", truth, truth, known, views | {"Slow": "timed out"}, focus)


def test_the_inset_enlarges_the_same_square_in_every_panel(shown, small):
    focus = shown.focus
    assert (focus.band, focus.pixel, focus.inset) == (11, (30, 27), np.s_[27:32, 23:28])
    panels = [axes for axes in pictures.false_colour(shown).axes if axes.child_axes]
    assert len(panels) == 8
    assert panels[2].get_title() == r"_1 $\x$, 40.00\xa0dB".replace(r"\xa0", "\xa0")
    for axes in panels:
        (inset,) = axes.child_axes
        assert np.array_equal(inset.images[0].get_array(), axes.images[0].get_array()[27:32, 23:28])
    red = panels[0].images[0].get_array()[..., 0]
    assert np.corrcoef(red.ravel(), small[..., 2].ravel())[0, 1] > 0.99


def test_the_spectra_are_the_pixels(shown, small):
    figure = charts.spectra(shown)
    top, bottom = figure.axes
    assert np.array_equal(top.lines[0].get_ydata(), small[30, 27])
    assert bottom.lines[1].get_ydata() == pytest.approx(0.02, abs=1e-6)
    assert figure.legends[0].get_texts()[-1].get_text() == "Slow: timed out"
    canvas.save(figure, "a.png", "a.pdf")
    assert not re.search(b"Type3|CreationDate", Path("a.pdf").read_bytes())


def test_a_sweep_has_a_line_to_each_value_of_the_other_options():
    sweep = {"neighbours": [400, 5], "patch_size": [2, 3]}
    methods = entries.expanded(["apg", {"method": "ldmm2", "sweep": sweep}])
    runs = pd.DataFrame(
        {"method": own["name"], "psnr": 10.0 * n + seed, "seed": seed, "rate": 0.1, "noise": 0}
        for n, own in enumerate(methods)
        for seed in (0, 2)
    ).assign(status="ok")
    methods = [own | {"marked": own["label"]} for own in methods]
    experiment = {"methods": methods, "mask": "random", "rates": [0.1], "noises": [0]}
    figure = sweeps.draw("A", curves.of("sweep-neighbours", runs, experiment), [MEASURES["psnr"]])
    (axes,) = figure.axes
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert labels == ["LDMM2 (patch_size 2)†", "LDMM2 (patch_size 3)†", "APG"]
    points = [line.get_xydata().tolist() for line in axes.lines]
    assert points == [[[5, 31], [400, 11]], [[5, 41], [400, 21]], [[5, 1], [400, 1]]]
    assert (axes.get_xlabel(), axes.get_xscale()) == ("neighbours", "log")
