"""The hashes that decide what the workflow runs again."""

import shutil
from pathlib import Path

import pytest

from ldmm import version

SCRIPTS = Path(__file__).parents[1] / "workflow/scripts"
STAGES = ("crop", "sample", "solve", "worker", "score", "table", "plan_cube")


@pytest.mark.parametrize(
    ("edited", "stale"),
    [
        ("experiment/trials/trial.py", {"worker"}),
        ("experiment/scenes/datasets.py", {"crop"}),
        ("io/formats/mat.py", {"crop", "solve", "worker", "plan_cube"}),
        ("instrument/lines/separation.py", {"worker", "plan_cube"}),
        ("experiment/trials/metrics.py", {"crop", "score"}),
        ("experiment/tables/markup.py", {"table"}),
        ("experiment/workflow/steps.py", set(STAGES) - {"worker"}),
        ("cli/commands.py", set()),
    ],
)
def test_an_edit_makes_stale_just_the_stages_that_use_it(monkeypatch, edited, stale):
    copy = shutil.copytree(version._PACKAGE, Path.cwd() / "ldmm", ignore=lambda *_: ["__pycache__"])
    monkeypatch.setattr(version, "_PACKAGE", copy)
    version._imported.cache_clear()

    def hashes():
        files = {stage: SCRIPTS / f"{stage}.py" for stage in STAGES}
        files["worker"] = copy / "experiment/running/worker.py"  # only for methods in Python
        return {(stage, version.hash_with_imports(file)) for stage, file in files.items()}

    before = hashes()
    with (copy / edited).open("a") as file:
        file.write("# edited\n")
    assert {stage for stage, _ in hashes() - before} == stale
    version._imported.cache_clear()


@pytest.mark.parametrize(
    "line",
    ["import os, kit.tool as t", "from kit import (\n  x,\n  tool,\n)", "from .tool import *"],
)
def test_every_form_of_import_is_followed(line):
    (kit := Path.cwd() / "kit").mkdir()
    (kit / "main.py").write_text(f"def f():\n    {line}\n")
    found = set()
    for text in "12":
        (kit / "tool.py").write_text(text)
        found.add(version.hash_with_imports(kit / "main.py", Path.cwd()))
    assert len(found) == 2
