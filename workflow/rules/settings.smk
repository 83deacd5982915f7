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
from ldmm.experiment.workflow import config as config_file
from ldmm.experiment.trials import custom
from ldmm.experiment.workflow import protocol
from ldmm.experiment.workflow.conda import anchored_environment
from ldmm.experiment.trials.damage import needs_denoising
from ldmm.experiment.tables.labels import condition, marked
from ldmm.methods import METHODS
from ldmm.text import parse_size
from ldmm.version import hash_with_imports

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

SCENES = {name: SETTINGS["catalogue"][name] for name in SETTINGS["scenes"]}
LABELS = {name: scene.get("label", name) for name, scene in SCENES.items()}
METHOD_LABELS = [
    (name, marked(name, entry["label"]))
    for name, entry in config_file.method_entries(SETTINGS).items()
]
EXPERIMENTS = protocol.experiments(SETTINGS)
SOLVERS = protocol.solvers(SETTINGS)
OUT = Path(SETTINGS["output_folder"]).expanduser().as_posix()
CUBES = {cube["output"]: cube | {"folder": OUT} for cube in SETTINGS["cubes"]}
TILE_JOBS = SETTINGS["tile_jobs"]

RUN = "{scene}/{mask}-rate{rate}-noise{noise}-seed{seed}"


wildcard_constraints:
    scene=r"[\w-]+",
    experiment="|".join(EXPERIMENTS),
    method="|".join(map(re.escape, SOLVERS)),
    mask=r"[a-z+]+",
    rate=r"[\d.e-]+",
    noise=r"[\d.e-]+",
    seed=r"\d+",
    batch=r"\d+",
    cube=r"[\w.-]+",


@cache
def code_of(script):
    return hash_with_imports(ROOT / "workflow/scripts" / f"{script}.py")


def solver_code(wildcards):
    function = SOLVERS[wildcards.method].get("function")
    return code_of("solve") + (custom.code_hash(function) if function else "")


def damage_case(wildcards):
    return {
        "mask": wildcards.mask,
        "rate": float(wildcards.rate),
        "noise": float(wildcards.noise),
        "seed": int(wildcards.seed),
    }


def run_identity(wildcards):
    return {"scene": wildcards.scene, "method": wildcards.method} | damage_case(wildcards)


def solver_of(wildcards):
    """Return the `method` or `function` to run, and its `options`."""
    solver = SOLVERS[wildcards.method]
    denoise = needs_denoising(wildcards.mask, float(wildcards.noise))
    run = {"denoise": denoise, "seed": int(wildcards.seed)}
    if "function" in solver:
        return solver | {"run": run}
    return {"method": solver["method"], "options": run | solver["noisy" if denoise else "clean"]}


def shown_case(wildcards):
    """Figures show an experiment's first rate and first seed."""
    experiment = EXPERIMENTS[wildcards.experiment]
    return {
        "mask": experiment["mask"],
        "rate": experiment["rates"][0],
        "noise": experiment["noise"],
        "seed": SETTINGS["seeds"][0],
    }


def figure_title(wildcards, rates=slice(1)):
    experiment = EXPERIMENTS[wildcards.experiment]
    return f"{LABELS[wildcards.scene]}: {condition(experiment, experiment['rates'][rates])}"


def scene_memory(wildcards):
    """Return the MB that a job on this scene needs, from its size once that is known."""
    facts = Path(f"{OUT}/scenes/{wildcards.scene}.json")
    rows, columns, bands = json.loads(facts.read_text())["shape"] if facts.exists() else (200,) * 3
    return 500 + rows * columns * (80 * bands + 7000) // 10**6


def tile_job_memory(wildcards):
    return -(-parse_size(TILE_JOBS["max_memory"]) // 10**6)
