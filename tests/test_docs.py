"""The docs' examples run, and the reference is complete."""

import doctest
import inspect
import re
import shlex
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import typer
import yaml

import ldmm
from ldmm import api, cube
from ldmm.cli.commands import app
from ldmm.experiment.scenes import datasets
from ldmm.experiment.workflow import config
from ldmm.io import reading, writing

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
SCHEMA = ROOT / "workflow/schemas/config.schema.yaml"


def text(name):
    return PAGES[name].read_text("utf-8")


def blocks(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(name), re.MULTILINE | re.DOTALL)


@pytest.fixture
def example_files(small, known, monkeypatch):
    monkeypatch.setattr(datasets, "indian_pines", lambda: small)  # for a quick `ldmm demo`
    ldmm.write("scene.hdr", ldmm.Cube(small, known))
    np.save("complete.npy", small)


@pytest.mark.parametrize("name", ["README.md", "guide.md", "scaling.md"])
def test_commands_run(cli, example_files, name):
    lines = [line for block in blocks(name, "sh") for line in block.splitlines()]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("ldmm ")]
    assert commands
    for arguments in commands:
        assert cli(*arguments).out


@pytest.mark.parametrize("name", ["README.md", "api.md", "tutorial.md"])
def test_python_examples_run(example_files, name):
    namespace = {}
    exec("\n".join(blocks(name, "python")), namespace)
    assert np.isfinite(namespace["result"].cube).all()


def test_the_detectors_recipe_is_needed_and_works(pines, rng):
    (code,) = (block for block in blocks("tutorial.md", "python") if "def ace" in block)
    exec(code.partition("\n\n\n")[0], namespace := {"np": np})
    truth, is_target = pines[:50, :50, ::2].copy(), np.zeros((50, 50), bool)
    is_target[20:24, 30:34] = True
    truth[is_target] *= 1 + 0.4 * np.sin(np.arange(100) / 6)
    restored = ldmm.restore(rng.normal(truth, 0.03).astype("f4"), denoise=True, fast=True).cube
    plain, loaded = (
        namespace["ace"](restored, truth[is_target].mean(axis=0), loading) for loading in (0, 1e-4)
    )
    assert np.mean(loaded[is_target, None] > loaded[~is_target]) > 0.99
    assert np.mean(plain[is_target, None] > plain[~is_target]) < 0.9


@pytest.mark.parametrize("name", ["config.md", "your-method.md", "reproduction.md", "scaling.md"])
def test_config_examples_are_valid(name):
    examples = [yaml.safe_load(block) for block in blocks(name, "yaml")]
    assert examples
    for overrides in examples:
        assert overrides.keys() <= config.load(ROOT / "config.yaml", SCHEMA, overrides).keys()


@pytest.mark.filterwarnings("error::ldmm.LdmmWarning")
def test_docstring_examples():
    for module in (api, cube, reading, writing):
        failed, attempted = doctest.testmod(module)
        assert attempted
        assert not failed


def test_every_argument_option_and_key_is_documented():
    names = [
        p for f in (ldmm.restore, ldmm.read, ldmm.write) for p in inspect.signature(f).parameters
    ]
    names += [entry.name for kind in (ldmm.Cube, ldmm.Result) for entry in fields(kind)]
    assert [
        n for n in names if n[0] != "_" and not re.search(rf"[`( ]{n}[`=,]", text("api.md"))
    ] == []
    commands = typer.main.get_command(app).commands.values()
    flags = {
        option.opts[-1]
        for command in commands
        for option in command.params
        if option.param_type_name == "option"
    }
    assert [flag for flag in flags if flag not in text("guide.md")] == []
    keys = yaml.safe_load(SCHEMA.read_text("utf-8"))["properties"]
    assert [key for key in keys if f"`{key}`" not in text("config.md")] == []


def test_each_equation_names_a_file_and_a_test_that_exist():
    lines = re.findall(r"^\| (?:\(\d|Algorithm|PSNR|APG,).*", text("reproduction.md"), re.MULTILINE)
    assert len(lines) > 10
    for line in lines:
        (source, tests), test = (
            re.findall(r"\]\((\.\./.*?)\)", line),
            re.search(r"`(test_\w+)`", line),
        )
        assert (ROOT / "docs" / source).is_file()
        assert f"def {test[1]}(" in (ROOT / "docs" / tests).read_text("utf-8")


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(name)):
        target = PAGES[name].parent / file if file else PAGES[name]
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
