"""From the config to its experiments, and to the solvers that they need.

A solver is a method with its settings. Experiments that give a method the same settings share its
runs. All values are plain, because Snakemake tracks no other kind of parameter.
"""

import json
from typing import Any

from ldmm.experiment.tables import published
from ldmm.experiment.trials.damage import needs_denoising
from ldmm.experiment.workflow.config import merged, method_entries, method_options
from ldmm.methods import METHODS, options_for


def experiments(config: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return the experiments by name, each with its `solvers` by method, and its `settings`."""
    found = {}
    for given in config["experiments"]:
        mask = "+".join([given["mask"], *given["faults"]])
        found[given["name"]] = given | {
            "mask": mask,
            "title": given.get("title", given["name"]),
            "solvers": {name: _solver_name(config, given, name) for name in method_entries(config)},
            "settings": _departures(_within(config, given), needs_denoising(mask, given["noise"])),
        }
    return found


def solvers(config: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return each solver by its name in paths.

    One of the package has its `method`, its options for `clean` and for `noisy` samples, and the
    name of its `start`. A researcher's own has its `function` and `options`.
    """
    found = {
        name: {key: entry[key] for key in ("function", "options")}
        for name, entry in method_entries(config).items()
        if "function" in entry
    }
    experiment: dict[str, Any]
    for experiment in [{}, *config["experiments"]]:
        own = _within(config, experiment)
        for name, method in METHODS.items():
            first = method.starts_from
            entry = {
                "method": name,
                "clean": method_options(own, name, denoise=False),
                "noisy": method_options(own, name, denoise=True),
                "start": first and _solver_name(config, experiment, first),
            }
            found.setdefault(_solver_name(config, experiment, name), entry)
    return found


def _within(config: dict[str, Any], experiment: dict[str, Any]) -> dict[str, Any]:
    """Return the config with the methods' sections that an experiment overrides."""
    sections = {method.module for method in METHODS.values()} & experiment.keys()
    return merged(config, {key: experiment[key] for key in sections})


def _solver_name(config: dict[str, Any], experiment: dict[str, Any], name: str) -> str:
    """Return the name of a method's runs: with the experiment's, if that changes their settings."""
    if name not in METHODS:
        return name
    own = _within(config, experiment)
    differs = any(
        method_options(own, used, denoise=True) != method_options(config, used, denoise=True)
        for used in filter(None, (name, METHODS[name].starts_from))
    )
    return f"{name}-{experiment['name']}" if differs else name


def _departures(config: dict[str, Any], denoise: bool) -> str:
    """Name the settings of the paper's methods that are not our reading of its text."""
    found = []
    for name in published.METHODS:
        usual: Any = options_for(name, {})
        for key, value in sorted(method_options(config, name, denoise).items()):
            default = usual.fidelity_for(denoise) if key == "fidelity" else getattr(usual, key)
            if value not in (None, default):
                found.append(f"{key}: {json.dumps(value)}")
    return ", ".join(dict.fromkeys(found)) or published.AS_WRITTEN
