"""The environment of `snakemake --sdm conda`. No conda is needed: its pip step is replayed."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import yaml

from ldmm.experiment.workflow.conda import anchored_environment

ROOT = Path(__file__).parents[3]


def test_pip_finds_the_project_from_the_copys_folder():
    root = Path("my clone's folder").resolve()
    (root / "src/ldmm").mkdir(parents=True)
    for name in ("environment.yml", "constraints.txt", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, root)
    (copies := Path(".snakemake/conda")).mkdir(parents=True)
    copy = Path(shutil.copy(anchored_environment(root, Path("anchored")), copies))
    first = copy.read_text("utf-8")

    # As conda does: write the pip section beside the file, and run pip there.
    lines = yaml.safe_load(first)["dependencies"][-1]["pip"]
    (copies / "requirements.txt").write_text("\n".join(lines), "utf-8")
    flags = "-r requirements.txt --dry-run --no-index --no-build-isolation --quiet --report -"
    command = [sys.executable, "-m", "pip", "install", *flags.split()]
    done = subprocess.run(command, cwd=copies, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    (project,) = json.loads(done.stdout)["install"]
    assert project["download_info"]["url"] == root.as_uri()
    assert "workflow" in project["requested_extras"]

    (root / "constraints.txt").write_text("numpy==2.0.0\n")
    assert anchored_environment(root, Path("anchored")).read_text("utf-8") != first
