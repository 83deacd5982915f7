"""The config as people write it."""

from pathlib import Path

import pytest

import ldmm
from ldmm.experiment import config

ROOT = Path(__file__).parents[2]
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
