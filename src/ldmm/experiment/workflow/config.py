"""Load the workflow's settings as people write them, and check them against the schema."""

import copy
import difflib
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jsonschema
import yaml

from ldmm.errors import InputError
from ldmm.experiment.trials import custom
from ldmm.experiment.trials.damage import MASKS
from ldmm.experiment.trials.faults import FAULTS
from ldmm.experiment.workflow.cube_jobs import settings_of
from ldmm.experiment.workflow.wording import in_config_words
from ldmm.io import formats
from ldmm.methods import METHODS, options_for
from ldmm.text import decode, parse_number, parse_size

RESERVED_TABLES = ("metrics", "published")
_TRUTH = {"true": True, "yes": True, "false": False, "no": False}


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        keys = [key.value for key, _ in node.value if isinstance(key, yaml.ScalarNode)]
        if twice := [key for key in keys if keys.count(key) > 1]:
            raise yaml.MarkedYAMLError(
                problem=f"'{twice[0]}' is given twice", problem_mark=node.start_mark
            )
        return super().construct_mapping(node, deep)


def load(path: Path, schema_path: Path, overrides: dict[str, Any] | None = None) -> dict[str, Any]:
    """Return the file's settings with `overrides` merged in, complete and checked."""
    try:
        given = yaml.load(decode(path.read_bytes()).replace("\N{NO-BREAK SPACE}", " "), _Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{path}, line {mark.line + 1}" if mark else path
        raise InputError(
            f"{where}: {getattr(error, 'problem', error)}. "
            "Mend the YAML: indent with spaces, and put Windows paths in single quotes."
        ) from None
    if not isinstance(given, dict):
        raise InputError(
            f"{path} holds no `key: value` lines. Start from the project's config.yaml."
        )
    schema = yaml.safe_load(schema_path.read_text("utf-8"))
    schema["$defs"] |= {
        "method": {"enum": list(METHODS)},
        "mask": {"enum": list(MASKS)},
        "fault": {"enum": list(FAULTS)},
    }
    for method in METHODS.values():  # a section that the schema leaves to the method's `Options`
        schema["properties"].setdefault(method.module, {"type": "object"})
    config = _tidy(merged(given, overrides or {}), schema, schema["$defs"])
    errors = jsonschema.Draft202012Validator(schema).iter_errors(config)
    if problems := [*map(_explain, errors)] or [*_conflicts(config)]:
        raise InputError(
            f"Please mend the config ({path}):" + "".join(f"\n  {p}" for p in problems)
        )
    return dict(config)


def method_entries(config: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return each method's `label` by its name; a custom one has its `function` and `options`."""
    return dict(map(_method_entry, config["methods"]))


def _method_entry(given: str | dict[str, Any]) -> tuple[str, dict[str, Any]]:
    if isinstance(given, str):
        return given, {"label": METHODS[given].label}
    return custom.name_of(entry := custom.completed(given)), entry


def method_options(config: dict[str, Any], name: str, denoise: bool) -> dict[str, Any]:
    """Return what the config gives a method, in the section that is named after its module."""
    method = METHODS.get(name)
    if method is None or method.module not in config:
        return {}
    return method.load().Options.from_config(config[method.module], name, denoise)


def merged(base: Any, overrides: Any) -> Any:
    """Return `base` with `overrides`. Mappings are merged, and anything else is replaced."""
    if not (isinstance(base, dict) and isinstance(overrides, dict)):
        return overrides
    return base | {key: merged(base.get(key), value) for key, value in overrides.items()}


def _tidy(value: Any, schema: Any, definitions: dict[str, Any]) -> Any:
    """Add defaults, and read text such as `1e-4`, `5%` or `APG` as what the schema wants."""
    if not isinstance(schema, dict):
        return value
    if "then" in schema:  # one of our methods, or the researcher's own
        value = {"function": value.strip()} if isinstance(value, str) and ":" in value else value
        schema = schema["then" if isinstance(value, dict) else "else"]
    schema = definitions.get(schema.get("$ref", "").rpartition("/")[2], {}) | schema
    kind, known = schema.get("type"), schema.get("properties", {})
    if isinstance(value, dict):
        defaults = {
            key: copy.deepcopy(entry["default"])
            for key, entry in known.items()
            if "default" in entry
        }
        given = {
            _tidy(str(key), schema.get("propertyNames"), definitions): entry
            for key, entry in value.items()
            if entry is not None or key not in known
        }
        other = schema.get("additionalProperties")
        return {
            key: _tidy(entry, known.get(key, other), definitions)
            for key, entry in (defaults | given).items()
        }
    if kind == "array" or isinstance(value, list):
        entries = value if isinstance(value, list) else [value]
        return [_tidy(entry, schema.get("items"), definitions) for entry in entries]
    if isinstance(value, str) and value.strip().lower() in schema.get("enum", ()):
        return value.strip().lower()
    if kind == "boolean" and isinstance(value, str):
        return _TRUTH.get(value.strip().lower(), value)
    if kind in ("number", "integer") and isinstance(value, str | float):
        try:
            number = parse_number(str(value))
        except ValueError:
            return value
        return (
            (int(number) if number.is_integer() else number)
            if math.isfinite(number)
            else str(value)
        )
    return value


def _explain(error: jsonschema.ValidationError) -> str:
    where = "".join(
        f"[{p}]" if isinstance(p, int) else f".{p}" for p in error.absolute_path
    ).lstrip(".")
    schema: Any = error.schema
    instance: Any = error.instance
    if error.validator == "additionalProperties":
        known = list(schema["properties"])
        key = next(key for key in instance if key not in known)
        close = difflib.get_close_matches(key, known, 1)
        cure = f"Did you mean '{close[0]}'?" if close else f"The keys here are {', '.join(known)}."
        return f"{f'{where}.{key}'.lstrip('.')}: unknown key. {cure}"
    hint = schema.get("description", "")
    if error.validator == "maximum" and schema["maximum"] == 1:
        hint = f"For a percentage, write {instance}%."
    return f"{where or 'top level'}: {error.message}. {hint}".strip()


def _conflicts(config: dict[str, Any]) -> Iterator[str]:
    for name in config["scenes"]:
        if (scene := config["catalogue"].get(name)) is None:
            known = ", ".join(config["catalogue"])
            yield f"scenes: '{name}' is not in the catalogue ({known}). Add it there."
        elif "file" not in scene and "builtin" not in scene:
            yield f"catalogue.{name}: there is no `file`. Give the cube's path."
    names = [experiment["name"] for experiment in config["experiments"]]
    for name in {name for name in names if names.count(name) > 1 or name in RESERVED_TABLES}:
        yield f"experiments: the name '{name}' is taken. Choose another."
    entries = [_method_entry(given) for given in config["methods"]]
    for texts in ([name for name, _ in entries], [entry["label"] for _, entry in entries]):
        for text in {text for text in texts if texts.count(text) > 1}:
            yield f"methods: '{text}' comes twice. Give each its own `label` and `options`."
    stems = [Path(cube["output"]).stem for cube in config["cubes"]]
    for stem in {stem for stem in stems if stems.count(stem) > 1}:
        yield f"cubes: two outputs are called '{stem}'. Rename one."
    checks: list[tuple[str, Any, Any]] = [
        ("tile_jobs.max_memory", parse_size, config["tile_jobs"]["max_memory"])
    ]
    checks += [
        ("cubes", lambda name: formats.of_output(Path(name), None), cube["output"])
        for cube in config["cubes"]
    ]
    checks += [("cubes", settings_of, cube) for cube in config["cubes"]]
    checks += [
        (METHODS[name].module, partial(options_for, name), given)
        for name, _ in entries
        if (given := method_options(config, name, denoise=True))
    ]
    for key, check, value in checks:
        try:
            check(value)
        except ValueError as error:
            yield f"{key}: {in_config_words(str(error))}"
