"""A researcher's own method."""

import sys
from pathlib import Path

import numpy as np
import pytest

import ldmm
from ldmm.experiment.trials import custom, trial

VALUES, RUN = np.ones((2, 3, 4), "f4"), {"denoise": True, "seed": 5}


@pytest.fixture
def run(monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])

    def call(source, function="mine:f", **options):
        Path("mine.py").write_text(f"f = {source}\n")
        return trial.timed_custom(VALUES, VALUES > 0, 1, RUN, function, options)

    yield call
    sys.modules.pop("mine", None)


def test_it_gets_its_options_and_the_settings_that_it_names(run):
    layers, measured = run(
        "lambda values, known, seed, gain: (seed * values, gain * known)", gain=2
    )
    assert (layers["cube"].mean(), layers["std"].mean(), measured["threads"]) == (5, 2, 1)


@pytest.mark.parametrize(
    ("source", "function", "message"),
    [
        ("lambda v, o: v", "absent:f", "no module 'absent'"),
        ("lambda v, o: v", "mine:g", "no function 'g'"),
        ("lambda v: v", "mine:f", r"must take \(values, observed\)"),
        ("lambda v, o: None", "mine:f", r"has shape \(\)"),
        ("lambda v, o: v[0]", "mine:f", r"has shape \(3, 4\)"),
        ("lambda v, o: (v, v * float('nan'))", "mine:f", "std that mine:f returned has NaN"),
    ],
)
def test_its_mistakes_are_named(run, source, function, message):
    with pytest.raises(ldmm.LdmmError, match=message):
        run(source, function)


def test_an_installed_module_is_hashed_too(monkeypatch):
    (folder := Path("elsewhere/kit")).mkdir(parents=True)
    monkeypatch.syspath_prepend(folder.parent.resolve())
    found = set()
    for text in "12":
        (folder / "fill.py").write_text(text)
        found.add(custom.code_hash("kit.fill:f"))
    assert len(found) == 2
