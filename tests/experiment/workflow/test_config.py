"""The config as people write it."""

from pathlib import Path

import pytest
import yaml

import ldmm
from ldmm.experiment.workflow import config, entries, protocol

ROOT = Path(__file__).parents[3]
TEXT = (ROOT / "config.yaml").read_text("utf-8")


def load(text=TEXT, encoding="utf-8", **overrides):
    Path("config.yaml").write_bytes(text.encode(encoding))
    return config.load(Path("config.yaml"), ROOT / "workflow/schemas/config.schema.yaml", overrides)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_config_saved_on_windows(encoding):
    assert load(TEXT.replace("\n", "\r\n").replace(": ", ":\xa0"), encoding) == load()


@pytest.mark.parametrize("rates", ["[5%]", "[5e-2]", "['5 %']", "0.05"])
def test_numbers_as_people_type_them(rates):
    assert load(TEXT.replace("[0.05]", rates)) == load()


def test_names_in_any_letter_case():
    assert load(TEXT.replace("ldmm1", "LDMM1").replace("random", "Random")) == load()


def test_the_fast_setting():
    assert protocol.method_options(load(patchgmm={"fast": "Yes"}), "patchgmm", False) == {
        "fast": True
    }


def test_custom_methods_are_named_by_their_function_and_options():
    wide = {"function": "kit.blur:Fill", "label": "Wide", "options": {"width": "1e1"}}
    plain, other = entries.expanded(load(methods=["kit.blur:Fill", wide])["methods"])
    assert (plain["name"], plain["label"]) == ("kit.blur.Fill", "kit.blur:Fill")
    assert other["name"].startswith("kit.blur.Fill-")
    assert other["options"] == {"width": 10}


def test_entries_as_people_type_them():
    methods = """[TCTV, {method: LDMM2, sweep: {fidelity: [1e2, "5"]}},
        {command: [./a, b.m, {input}, 1]}]"""
    found = entries.expanded(
        load(TEXT.replace("[apg, ldmm1, ldmm2, patchgmm]", methods))["methods"]
    )
    labels = ["t-CTV", "LDMM2 (fidelity 100)", "LDMM2 (fidelity 5)", "b.m"]
    assert [entry["label"] for entry in found] == labels
    assert found[-1]["command"] == ["./a", "b.m", "{input}", "1"]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"label": "A"}, "no kind. Give it one of method, function, command, results"),
        ({"method": "apg", "command": ["a"]}, "has method and command"),
        ({"method": "tnn", "sweep": {"rank": [1]}}, "tnn takes no rank. Its options are iter"),
        ({"method": "ldmm2", "sweep": {"neighbours": [5, 1]}}, "neighbours is 1"),
        ({"method": "ldmm2", "options": {"start": 1}}, "takes no start"),
        ({"method": "halrtc", "options": {"weights": [1, 0, 1]}}, "weights is 0"),
        ({"method": "patchgmm", "options": {"find_faults": ["x"]}}, "no fault called 'x'"),
        ({"method": "apg", "sweep": {"noise": [0, 0.1]}}, "noise belongs to an experiment"),
        ({"method": "cp", "sweep": {"rank": [1]}, "options": {"rank": 2}}, "rank is in both"),
        ({"method": "cp", "sweep": {"rank": []}}, "non-empty"),
        ({"method": "apg", "conda": "a"}, "`conda` does nothing beside `method`"),
        ({"command": "octave a.m {input}"}, "No shell splits a command"),
        ({"command": ["a"], "sweep": {"n": [1, 2]}}, "option n is not used"),
        ({"command": ["a", "{seed}"], "options": {"seed": 1}}, "filled in by the workflow"),
        ({"command": ["a"], "files": ["absent"]}, "absent, which does not exist"),
        ({"results": "a/{scene}.mat"}, "two inputs, which differ in {rate} and {noise}"),
        ({"results": "a/{csae}.mat"}, "{csae} is unknown"),
        ({"results": "results/inputs/{case}.mat"}, "where the workflow writes"),
    ],
)
def test_a_bad_entry_is_refused_before_any_work(entry, message):
    with pytest.raises(ldmm.LdmmError, match=message):
        load(methods=[entry])


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("benchmarks/configs/*.yaml")), ids=lambda p: p.stem
)
def test_the_benchmarks_configs_are_valid(path):
    shared, own = (yaml.safe_load(p.read_text("utf-8")) for p in (path.with_stem("scenes"), path))
    assert protocol.solvers(load(**shared | own))


def test_command_line_overrides_arrive_as_text():
    settings = load(ldmm={"iterations": "2"}, require_all_scenes="true", scenes="IP")
    assert (settings["ldmm"]["iterations"], settings["ldmm"]["neighbours"]) == (2, 20)
    assert (settings["require_all_scenes"], settings["scenes"]) == (True, ["IP"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seeds:", "sedes:", "sedes: unknown key. Did you mean 'seeds'"),
        ("  iterations", "  iteration", "ldmm.iteration: unknown key"),
        ("[0.05]", "[5]", r"experiments\[0\].rates\[0\].*write 5%"),
        ("[0.05]", "[0,05]", r"experiments\[0\].rates"),
        ("[0.05]", "[.nan]", r"experiments\[0\].rates"),
        ("mask: random  #", "mask: stripes #", "'stripes' is not one of"),
        ("ldmm2, patchgmm]", "ldmm3]", "'ldmm3' is not one of"),
        ("ldmm2, patchgmm]", "APG]", "non-unique"),
        ("ldmm2, patchgmm]", "blur.py:fill]", "no .py"),
        ("ldmm2, patchgmm]", "{function: a:f, label: APG}]", "'APG' comes twice"),
        ("ldmm2, patchgmm]", "{function: a:f, option: 1}]", "Did you mean 'options'"),
        ("# compare_with: ldmm2", "compare_with: tnn", "table1 has no method 'tnn'"),
        ("[psnr, time]", "[psnr, rmse]", "'rmse' is not one of"),
        ("[IP, PC,", "[IP, XY,", "'XY' is not in the catalogue"),
        ("name: table2", "name: table1", "'table1' is taken"),
        ("name: table2", "name: ../x", r"experiments\[1\].name"),
        ("seeds: [0]", "seeds: [0]\nseeds: [1]", "'seeds' is given twice"),
        ("  size", "\tsize", r"line \d+.*indent with spaces"),
        ("max_memory: 2G", "max_memory: much", "not a memory size"),
    ],
)
def test_bad_settings_are_named(old, new, message):
    with pytest.raises(ldmm.LdmmError, match=message):
        load(TEXT.replace(old, new))


def test_a_glob_gives_a_cube_to_each_scene(small):
    for name in ("my a.hdr", "b.tif", "[c].npy"):
        ldmm.write(name, small)

    def found(**entry):
        return [(cube["input"], cube["output"]) for cube in load(cubes=[entry])["cubes"]]

    assert found(input="[mb]*") == [("b.tif", "b.tif"), ("my a.hdr", "my_a.hdr")]
    assert found(input="*.tif", output="*-clean.nc") == [("b.tif", "b-clean.nc")]
    assert found(input="[c].npy", output="c.npy") == [("[c].npy", "c.npy")]
    with pytest.raises(ldmm.LdmmError, match=r"Put a \* in `output`"):
        found(input="*.tif", output="a.nc")
