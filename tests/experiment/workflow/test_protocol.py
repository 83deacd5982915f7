"""Which experiments share a method's runs."""

from pathlib import Path

from ldmm.experiment.tables import published
from ldmm.experiment.workflow import config, protocol

ROOT = Path(__file__).parents[3]


def load(**overrides):
    schema = ROOT / "workflow/schemas/config.schema.yaml"
    return config.load(ROOT / "config.yaml", schema, overrides)


def solvers_of(experiment):
    return {method["name"]: method["solver"] for method in experiment["methods"]}


def test_only_the_methods_that_an_experiment_changes_run_again():
    settings = load()
    first, second, matched = protocol.experiments(settings).values()
    assert first["settings"] == second["settings"] == published.AS_WRITTEN
    assert matched["settings"] == published.MATCHED
    assert solvers_of(matched)["patchgmm"] == solvers_of(first)["patchgmm"]
    solvers = protocol.solvers(settings)
    ldmm2 = solvers[solvers_of(matched)["ldmm2"]]
    assert ldmm2["clean"] == solvers["ldmm2"]["clean"] | {"position": 3}
    assert solvers[ldmm2["start"]]["clean"] == {"truncate": False}


def test_another_start_alone_makes_another_ldmm():
    experiments = [
        {"name": "a", "rates": [0.1], "apg": {"truncate": "no"}},
        {"name": "b", "rates": [0.1], "ldmm": {"fidelity": {"ldmm1": 5}}, "noise": 0.1},
    ]
    a, b = protocol.experiments(load(experiments=experiments)).values()
    assert list(solvers_of(a).values()) == ["apg-a", "ldmm1-a", "ldmm2-a", "patchgmm"]
    assert list(solvers_of(b).values()) == ["apg", "ldmm1-b", "ldmm2", "patchgmm"]
    assert (a["settings"], b["settings"]) == ("truncate: false", "fidelity: 5")


def test_a_sweep_shares_its_start_unless_the_option_is_the_starts():
    sweep = {"neighbours": [5, 9], "truncate": [True, False]}
    methods = [{"method": "ldmm2", "sweep": sweep}]
    solvers = protocol.solvers(load(methods=methods, experiments=[{"name": "a", "rates": [0.1]}]))
    starts = [own["start"] for own in solvers.values() if own["start"]]
    assert [solvers[name]["options"]["truncate"] for name in starts] == [True, False] * 2
    assert len(solvers) == 6


def test_an_entrys_options_win_over_the_section():
    methods = [{"method": "ldmm2", "options": {"neighbours": 7}}]
    (first, *_), solvers = (
        protocol.experiments(settings := load(methods=methods)).values(),
        protocol.solvers(settings),
    )
    (method,) = first["methods"]
    case = {"mask": "random", "noise": "0.1", "seed": "3"}
    found = protocol.for_case(solvers[method["solver"]], case)
    assert found["options"] == {"neighbours": 7, "iterations": 3, "position": 0, "fidelity": 200}
    assert method["marked"] == "LDMM2 (neighbours 7)†"


def test_an_experiment_overrides_the_top_of_the_config():
    own = {"scenes": ["PU"], "seeds": [1, 2], "methods": ["tnn"], "noise": [0, "1%"]}
    settings = load(experiments=[{"name": "a", "rates": [0.1], "compare_with": "TNN"} | own])
    (found,) = protocol.experiments(settings).values()
    cases = [(c["scene"], c["noise"], c["seed"]) for c in protocol.cases(found, ["IP", "PU"])]
    assert cases == [("PU", 0, 1), ("PU", 0, 2), ("PU", 0.01, 1), ("PU", 0.01, 2)]
    assert (list(protocol.solvers(settings)), found["compare_with"]) == (["tnn"], "tnn")
