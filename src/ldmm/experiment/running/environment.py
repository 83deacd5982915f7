"""A command's own conda environment."""

import hashlib
import json
import os
import shutil
import sys
from pathlib import Path

from ldmm.errors import InputError, LdmmError
from ldmm.experiment.running import process

BUILT = Path(".snakemake/ldmm/environments")
_WRITE_VARIABLES = "import json, os, sys; json.dump(dict(os.environ), open(sys.argv[1], 'w'))"


def activated(given: str, log: Path, scratch: Path) -> dict[str, str]:
    """Return the variables of an environment that is given by its name, folder or YAML file.

    The command then runs without conda around it, so that its time and memory are its own.
    """
    manager, variables = _manager(), scratch / "variables.json"
    try:
        if given.endswith((".yml", ".yaml")):
            given = str(_built(manager, Path(given), log, scratch))
        is_folder = Path(given).name != given or Path(given, "conda-meta").is_dir()
        which = ["-p", str(Path(given).expanduser().resolve())] if is_folder else ["-n", given]
        probe = [sys.executable, "-I", "-S", "-c", _WRITE_VARIABLES, str(variables)]
        process.run([manager, "run", *which, *probe], log, scratch)
    except LdmmError as error:
        raise InputError(f"The conda environment {given} cannot be used. {error}") from None
    return dict(json.loads(variables.read_text("utf-8")))


def _manager() -> str:
    # In a shell that has been set up for them, these are functions, and a variable has the program.
    for name in ("micromamba", "mamba", "conda", *map(os.getenv, ("MAMBA_EXE", "CONDA_EXE"))):
        if name and (found := shutil.which(name)):
            return found
    raise InputError("`conda` names an environment, but there is no conda. Install Miniforge.")


def _built(manager: str, file: Path, log: Path, scratch: Path) -> Path:
    if not file.is_file():
        raise InputError("There is no such file.")
    folder = (BUILT / hashlib.sha256(file.read_bytes()).hexdigest()[:16]).resolve()
    if not (finished := folder.with_suffix(".done")).exists():
        shutil.rmtree(folder, ignore_errors=True)
        folder.parent.mkdir(parents=True, exist_ok=True)
        create = ["env", "create", "--yes", "--quiet", "-p", str(folder), "-f", str(file)]
        process.run([manager, *create], log, scratch)
        finished.touch()
    return folder
