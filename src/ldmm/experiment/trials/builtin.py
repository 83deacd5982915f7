"""The methods that a trial can name: the package's own, and the baselines."""

from dataclasses import asdict
from typing import Any

from ldmm import methods
from ldmm.errors import InputError
from ldmm.methods.baselines import BASELINES, declared_options

# Arguments of `restore` that count as options here, for a method that looks for faults.
FAULT_OPTIONS = {"find_faults": True, "assume": None}


def labels() -> dict[str, str]:
    tables = methods.METHODS, BASELINES
    return {name: entry.label for table in tables for name, entry in table.items()}


def name_of(given: str) -> str:
    """Return a method's own name, given that in any letter case."""
    if (name := given.strip().lower()) not in labels():
        raise InputError(f"There is no method {given!r}. Choose from {', '.join(labels())}.")
    return name


def option_names(name: str) -> list[str]:
    if name in BASELINES:
        return declared_options(name).names()
    method = methods.METHODS[name]
    declared = method.load().Options
    own = [option for option in declared.names() if option not in declared.CUBES]
    return own + [*FAULT_OPTIONS] * method.finds_faults


def all_options(name: str, given: dict[str, Any]) -> dict[str, Any]:
    """Check the options, and return them with the default of each that is not given."""
    known = option_names(name)
    for key in sorted(given.keys() - set(known)):
        cure = f"Its options are {', '.join(known)}." if known else "It has no options."
        raise InputError(f"{name} takes no {key}. {cure}")
    given = {key: value for key, value in given.items() if value is not None}
    if name in BASELINES:
        return asdict(declared_options(name)(**given))
    of_faults = {key: given.pop(key, usual) for key, usual in FAULT_OPTIONS.items()}
    found = asdict(methods.options_for(name, given)) | of_faults
    if of_faults != FAULT_OPTIONS:
        from ldmm.engine.plan import Settings

        Settings.of(**of_faults, method=name)
    return {key: found[key] for key in known}
