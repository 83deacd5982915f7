# Load the config, and turn it into each rule's params.
#
# Snakemake reruns a job when its params change, but not when an imported package does. So every
# setting that a job uses is a param, and so is a hash of the code behind it.

import json
import re
import sys
from functools import cache
from pathlib import Path

from ldmm.errors import LdmmError
from ldmm.experiment.running import dependencies, function
from ldmm.experiment.workflow import config as config_file
from ldmm.experiment.workflow import protocol
from ldmm.experiment.workflow.conda import anchored_environment
from ldmm.methods import METHODS
from ldmm.text import parse_size
from ldmm.version import hash_with_imports, package_file

ROOT = Path(workflow.basedir)
ENVIRONMENT = str(anchored_environment(ROOT, Path(".snakemake/ldmm")))

# Snakemake's own `configfile:` cannot read every encoding that Windows saves.
try:
    SETTINGS = config_file.load(
        Path("config.yaml") if Path("config.yaml").exists() else ROOT / "config.yaml",
        ROOT / "workflow/schemas/config.schema.yaml",
        config,
    )
except LdmmError as error:
    sys.exit(f"Error: {error}")

EXPERIMENTS = protocol.experiments(SETTINGS)
SOLVERS = protocol.solvers(SETTINGS)
SCENES = {
    name: SETTINGS["catalogue"][name] for own in EXPERIMENTS.values() for name in own["scenes"]
}
LABELS = {name: scene.get("label", name) for name, scene in SCENES.items()}
OUT = Path(SETTINGS["output_folder"]).expanduser().as_posix()
CUBES = {cube["output"]: cube | {"folder": OUT} for cube in SETTINGS["cubes"]}
TILE_JOBS = SETTINGS["tile_jobs"]

RUN = "{scene}/{mask}-rate{rate}-noise{noise}-seed{seed}"
NUMBER = r"\d+(\.\d+)?(e-\d+)?"


wildcard_constraints:
    scene=r"[\w-]+",
    experiment="|".join(EXPERIMENTS),
    method="|".join(map(re.escape, SOLVERS)),
    mask=r"[a-z_+]+",
    rate=NUMBER,
    noise=NUMBER,
    chart=r"rates|noise|sweep-\w+",
    seed=r"\d+",
    batch=r"\d+",
    cube=r"[\w.-]+",


@cache
def code_of(script):
    return hash_with_imports(ROOT / "workflow/scripts" / f"{script}.py")


@cache
def code_of_solver(name):
    """An edit to our methods must not rerun someone else's program, which may take hours."""
    solver = SOLVERS[name]
    if "command" in solver:
        return [code_of("solve"), dependencies.fingerprint(solver)]
    if "results" in solver:
        return [code_of("solve")]
    own = [function.code_hash(solver["function"])] if "function" in solver else []
    return [code_of("solve"), hash_with_imports(package_file("experiment/running/worker.py")), *own]


def damage_case(wildcards):
    return {
        "mask": wildcards.mask,
        "rate": float(wildcards.rate),
        "noise": float(wildcards.noise),
        "seed": int(wildcards.seed),
    }


def run_identity(wildcards):
    columns = (method for own in EXPERIMENTS.values() for method in own["methods"])
    labels = (method["label"] for method in columns if method["solver"] == wildcards.method)
    run = {"scene": wildcards.scene, "method": wildcards.method} | damage_case(wildcards)
    return run | {"label": next(labels, wildcards.method)}


def solver_of(wildcards):
    return protocol.for_case(SOLVERS[wildcards.method], dict(wildcards.items()))


def experiment_of(wildcards):
    return EXPERIMENTS[wildcards.experiment]


def shown_case(wildcards):
    """Figures show an experiment's first rate, noise and seed."""
    return next(protocol.cases(experiment_of(wildcards), [wildcards.scene]))


def scene_memory(wildcards):
    """Return the MB that a job on this scene needs, from its size once that is known."""
    facts = Path(f"{OUT}/scenes/{wildcards.scene}.json")
    rows, columns, bands = json.loads(facts.read_text())["shape"] if facts.exists() else (200,) * 3
    return 500 + rows * columns * (80 * bands + 7000) // 10**6


def solver_minutes(wildcards):
    """A cluster must not end a job before its own `timeout` does. Only our methods are known quick."""
    solver = SOLVERS[wildcards.method]
    if "timeout" in solver:
        return 5 + int(solver["timeout"] // 60)
    return 10 if "results" in solver or solver.get("method") in METHODS else 60


def tile_job_memory(wildcards):
    return -(-parse_size(TILE_JOBS["max_memory"]) // 10**6)
