"""A new method takes one module and one line in the table."""

import sys
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import pytest

import ldmm
from ldmm.experiment.workflow import config, protocol
from ldmm.methods import METHODS, Method, options
from ldmm.methods.base import Estimate

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def _flat(monkeypatch):
    @dataclass
    class Options(options.Options):
        level: float = 0.0

    def solve(window, run, options):
        return Estimate(window.values * 0 + options.level)

    module = SimpleNamespace(Options=Options, solve=solve)
    monkeypatch.setitem(sys.modules, "ldmm.methods.flat", module)
    monkeypatch.setitem(METHODS, "flat", Method("Flat", "flat", 10, 0))


def test_its_option_reaches_it_from_the_library(small, known):
    cube = ldmm.restore(small, known, method="flat", level=1).cube
    assert cube[~known] == pytest.approx(small[known].max())
    with pytest.raises(ldmm.LdmmError, match=r"apg takes no level\. Leave it out, or use flat"):
        ldmm.restore(small, known, method="apg", level=1)


def test_the_workflow_knows_it():
    def load(section):
        schema = ROOT / "workflow/schemas/config.schema.yaml"
        return config.load(ROOT / "config.yaml", schema, {"methods": ["flat"], "flat": section})

    assert protocol.method_options(load({"level": 1}), "flat", denoise=False) == {"level": 1}
    assert [own["label"] for own in protocol.experiments(load({}))["table1"]["methods"]] == ["Flat"]
    with pytest.raises(ldmm.LdmmError, match="flat takes no levl"):
        load({"levl": 1})
