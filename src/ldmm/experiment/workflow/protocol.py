"""From the config to its experiments, and to the solvers that they need.

A solver is a method with its settings. Experiments that give a method the same settings share its
runs. All values are plain, because Snakemake tracks no other kind of parameter.
"""

import itertools
import json
from collections.abc import Iterator
from typing import Any

from ldmm.experiment.running.placeholders import filled
from ldmm.experiment.tables import published
from ldmm.experiment.tables.labels import marked
from ldmm.experiment.trials import builtin
from ldmm.experiment.trials.damage import needs_denoising
from ldmm.experiment.workflow import entries
from ldmm.methods import METHODS, options_for

CASE = "{scene}-{mask}-{rate}-{noise}-{seed}"
INHERITED = ("scenes", "methods", "seeds", "metrics", "average", "compare_with")
_OF_LABELS = ("name", "label", "family", "swept")


def merged(base: Any, overrides: Any) -> Any:
    """Return `base` with `overrides`. Mappings are merged, and anything else is replaced."""
    if not (isinstance(base, dict) and isinstance(overrides, dict)):
        return overrides
    return base | {key: merged(base.get(key), value) for key, value in overrides.items()}


def method_options(config: dict[str, Any], name: str, denoise: bool) -> dict[str, Any]:
    """Return what the config gives a method, in the section that is named after its module."""
    method = METHODS.get(name)
    if method is None or method.module not in config:
        return {}
    return method.load().Options.from_config(config[method.module], name, denoise)


def experiments(config: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return the experiments by name, with what they take from the top of the config.

    Each of their `methods` has a `name`, a `label` and its `solver`. `settings` says how the
    paper's methods depart from its text.
    """
    found = {}
    for given in config["experiments"]:
        own = {key: config.get(key) for key in INHERITED} | given
        mask, noises = "+".join([own["mask"], *own["faults"]]), own.pop("noise")
        methods = entries.expanded(own["methods"])
        found[own["name"]] = own | {
            "mask": mask,
            "noises": noises,
            "title": own.get("title", own["name"]),
            "scaling": config["scaling"],
            "methods": [_column(config, given, entry) for entry in methods],
            "compare_with": _named(methods, own["compare_with"]),
            "settings": _departures(_within(config, given), needs_denoising(mask, max(noises))),
        }
    return found


def solvers(config: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return each solver by its name in paths: its entry, as far as that decides the result.

    One of the package also has the config's options for `clean` and for `noisy` samples, and
    may have the name of its `start`.
    """
    found: dict[str, dict[str, Any]] = {}
    starts: dict[str, dict[str, Any]] = {}
    for experiment in config["experiments"]:
        for entry in entries.expanded(experiment.get("methods", config["methods"])):
            found.setdefault(
                _solver_name(config, experiment, entry), _solver(config, experiment, entry)
            )
            if start := _start(entry):
                starts[_solver_name(config, experiment, start)] = _solver(config, experiment, start)
    return starts | found


def cases(experiment: dict[str, Any], scenes: list[str]) -> Iterator[dict[str, Any]]:
    """Yield each damaged input of an experiment, on those of its scenes that are in `scenes`."""
    own = [scene for scene in experiment["scenes"] if scene in scenes]
    lists = (
        own,
        [experiment["mask"]],
        experiment["rates"],
        experiment["noises"],
        experiment["seeds"],
    )
    for values in itertools.product(*lists):
        yield dict(zip(("scene", "mask", "rate", "noise", "seed"), values, strict=True))


def for_case(solver: dict[str, Any], case: dict[str, Any]) -> dict[str, Any]:
    """Return the solver as it runs on one damaged input."""
    denoise = needs_denoising(case["mask"], float(case["noise"]))
    own = {key: value for key, value in solver.items() if key not in ("clean", "noisy", "start")}
    own["options"] = solver.get("noisy" if denoise else "clean", {}) | solver["options"]
    if "results" in solver:
        known = solver["options"] | case | {"case": CASE.format(**case)}
        own["results"] = filled(solver["results"], known)
    return own | {"run": {"denoise": denoise, "seed": int(case["seed"])}}


def _column(
    config: dict[str, Any], experiment: dict[str, Any], entry: dict[str, Any]
) -> dict[str, Any]:
    method = METHODS.get(entry.get("method", ""))
    return {key: entry[key] for key in _OF_LABELS} | {
        "marked": marked(entry["name"], entry["label"]),
        "solver": _solver_name(config, experiment, entry),
        "builtin": entry.get("method"),
        "gives_std": bool(method and method.gives_std),
    }


def _named(methods: list[dict[str, Any]], text: str | None) -> str | None:
    """Return the name of the method that has this label or name, if one has."""
    wanted = (text or "").casefold()
    matches = [own for key in ("label", "name") for own in methods if own[key].casefold() == wanted]
    exact = [own for own in methods if own["label"] == text]
    return next((own["name"] for own in exact + matches), None)


def _solver(
    config: dict[str, Any], experiment: dict[str, Any], entry: dict[str, Any]
) -> dict[str, Any]:
    solver = {key: value for key, value in entry.items() if key not in _OF_LABELS}
    if name := entry.get("method"):
        own, start = _within(config, experiment), _start(entry)
        solver["clean"], solver["noisy"] = (method_options(own, name, d) for d in (False, True))
        solver["start"] = start and _solver_name(config, experiment, start)
    return solver


def _start(entry: dict[str, Any]) -> dict[str, Any] | None:
    """Return the entry that this one starts from, which gets the options that are its own."""
    if not ((method := METHODS.get(entry.get("method", ""))) and method.starts_from):
        return None
    taken = builtin.option_names(method.starts_from)
    options = {key: value for key, value in entry["options"].items() if key in taken}
    return entries.expanded([{"method": method.starts_from, "options": options}])[0]


def _within(config: dict[str, Any], experiment: dict[str, Any]) -> dict[str, Any]:
    """Return the config with the methods' sections that an experiment overrides."""
    sections = {method.module for method in METHODS.values()} & experiment.keys()
    return merged(config, {key: experiment[key] for key in sections})


def _solver_name(config: dict[str, Any], experiment: dict[str, Any], entry: dict[str, Any]) -> str:
    """Return the name of an entry's runs: with the experiment's, if that changes their settings."""
    own, used = _within(config, experiment), [entry, _start(entry) or {}]
    differs = any(
        method_options(own, name, denoise=True) != method_options(config, name, denoise=True)
        for name in (each.get("method", "") for each in used)
    )
    return f"{entry['name']}-{experiment['name']}" if differs else entry["name"]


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
