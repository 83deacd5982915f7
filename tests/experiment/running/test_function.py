"""Methods in Python."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

import ldmm
from ldmm.experiment.running import function, worker


@pytest.fixture
def call(monkeypatch, sample):
    """Do the worker's part in this process, which is far quicker."""
    monkeypatch.setattr(sys, "path", [*sys.path])

    def run(source, name="mine:f", **options):
        Path("mine.py").write_text(f"f = {source}\n")
        solver = {"function": name, "options": options, "run": {"denoise": True, "seed": 5}}
        return worker.restored(solver, "sample.npz", None, 1)

    yield run
    sys.modules.pop("mine", None)


def test_it_gets_its_options_and_the_settings_that_it_names(call, sample):
    layers, measured = call("lambda v, known, seed, gain: (seed * v, gain * known)", gain=2)
    assert np.array_equal(layers["cube"], 5 * sample[0])
    assert (layers["std"].max(), measured["threads"]) == (2, 1)


@pytest.mark.parametrize(
    ("source", "name", "message"),
    [
        ("lambda v, o: v", "absent:f", "no module 'absent'"),
        ("lambda v, o: v", "mine:g", "no function 'g'"),
        ("lambda v: v", "mine:f", r"must take \(values, observed\)"),
        ("lambda v, o: None", "mine:f", r"has shape \(\)"),
        ("lambda v, o: v[0]", "mine:f", r"has shape \(5, 6\)"),
        ("lambda v, o: [[1], [1, 2]]", "mine:f", "no array"),
        ("lambda v, o: (v, v * float('nan'))", "mine:f", "std has 120 NaN"),
        ("lambda v, o: 1e300 + v.astype(float)", "mine:f", "cube has 120 NaN, infinite"),
    ],
)
def test_its_mistakes_are_named(call, source, name, message):
    with pytest.raises(ldmm.LdmmError, match=message):
        call(source, name)


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("1 / 0", "status 1. ZeroDivisionError: division by zero"),
        ("__import__('os').abort()", "ended by signal 6"),
        ("__import__('sys').exit()", "should return a cube"),
    ],
)
def test_no_way_of_dying_takes_the_job_along(solve, body, reason):
    Path("mine.py").write_text(f"f = lambda v, o: {body}\n")
    layers, record = solve(function="mine:f")
    assert (layers, record["status"]) == ({}, "failed")
    assert reason in record["reason"]
    assert reason in Path("log").read_text()


def test_a_builtin_method_records_every_option(solve):
    _, record = solve(method="tnn", options={"iterations": 2, "fidelity": 3})
    options = {"iterations": 2, "growth": 1.05, "fidelity": 3, "transform": "dft", "denoise": True}
    assert (json.loads(record["options"]), record["converged"]) == (options, False)


def test_a_method_fails_with_its_start(solve):
    np.savez("start.npz")
    assert "starts from failed" in solve("start.npz", method="ldmm2")[1]["reason"]


def test_an_installed_module_is_hashed_too(monkeypatch):
    (folder := Path("elsewhere/kit")).mkdir(parents=True)
    monkeypatch.syspath_prepend(folder.parent.resolve())
    found = set()
    for text in "12":
        (folder / "fill.py").write_text(text)
        found.add(function.code_hash("kit.fill:f"))
    assert len(found) == 2
