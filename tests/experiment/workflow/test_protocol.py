"""Which experiments share a method's runs."""

from pathlib import Path

from ldmm.experiment.tables import published
from ldmm.experiment.workflow import config, protocol

ROOT = Path(__file__).parents[3]


def load(**overrides):
    schema = ROOT / "workflow/schemas/config.schema.yaml"
    return config.load(ROOT / "config.yaml", schema, overrides)


def test_only_the_methods_that_an_experiment_changes_run_again():
    settings = load()
    first, second, matched = protocol.experiments(settings).values()
    assert first["settings"] == second["settings"] == published.AS_WRITTEN
    assert matched["settings"] == published.MATCHED
    assert matched["solvers"]["patchgmm"] == first["solvers"]["patchgmm"]
    solvers = protocol.solvers(settings)
    ldmm2 = solvers[matched["solvers"]["ldmm2"]]
    assert ldmm2["clean"] == solvers["ldmm2"]["clean"] | {"position": 3}
    assert solvers[ldmm2["start"]]["clean"] == {"truncate": False}


def test_another_start_alone_makes_another_ldmm():
    experiments = [
        {"name": "a", "rates": [0.1], "apg": {"truncate": "no"}},
        {"name": "b", "rates": [0.1], "ldmm": {"fidelity": {"ldmm1": 5}}, "noise": 0.1},
    ]
    a, b = protocol.experiments(load(experiments=experiments)).values()
    assert list(a["solvers"].values()) == ["apg-a", "ldmm1-a", "ldmm2-a", "patchgmm"]
    assert list(b["solvers"].values()) == ["apg", "ldmm1-b", "ldmm2", "patchgmm"]
    assert (a["settings"], b["settings"]) == ("truncate: false", "fidelity: 5")
