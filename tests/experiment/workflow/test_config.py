"""The config as people write it."""

from pathlib import Path

import pytest

import ldmm
from ldmm.experiment.workflow import config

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
    assert config.method_options(load(patchgmm={"fast": "Yes"}), "patchgmm", False) == {
        "fast": True
    }


def test_custom_methods_are_named_by_their_function_and_options():
    wide = {"function": "kit.blur:Fill", "label": "Wide", "options": {"width": "1e1"}}
    plain, other = config.method_entries(load(methods=["kit.blur:Fill", wide])).items()
    assert (plain[0], plain[1]["label"]) == ("kit.blur.Fill", "kit.blur:Fill")
    assert other[0].startswith("kit.blur.Fill-")
    assert other[1]["options"] == {"width": 10}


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
