"""Load the workflow's settings as people write them, and check them against the schema."""

import copy
import difflib
import math
from pathlib import Path
from typing import Any

import jsonschema
import yaml

from ldmm.errors import InputError
from ldmm.experiment.tables.measures import MEASURES
from ldmm.experiment.trials import builtin
from ldmm.experiment.trials.damage import MASKS
from ldmm.experiment.trials.faults import FAULTS
from ldmm.experiment.workflow import conflicts
from ldmm.experiment.workflow.protocol import merged
from ldmm.methods import METHODS
from ldmm.text import decode, parse_number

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
        "builtin": {"enum": list(builtin.labels())},
        "metric": {"enum": list(MEASURES)},
        "mask": {"enum": list(MASKS)},
        "fault": {"enum": list(FAULTS)},
    }
    for method in METHODS.values():  # a section that the schema leaves to the method's `Options`
        schema["properties"].setdefault(method.module, {"type": "object"})
    config = _tidy(merged(given, overrides or {}), schema, schema["$defs"])
    errors = jsonschema.Draft202012Validator(schema).iter_errors(config)
    if not (problems := [*map(_explain, errors)]):
        try:
            config["cubes"] = _with_globs_expanded(config["cubes"])
            problems = conflicts.find(config)
        except InputError as error:
            problems = [f"cubes: {error}"]
    if problems:
        raise InputError(
            f"Please mend the config ({path}):" + "".join(f"\n  {p}" for p in problems)
        )
    return dict(config)


def _with_globs_expanded(cubes: list[dict[str, Any]]) -> list[dict[str, Any]]:
    if not cubes:
        return []
    from ldmm.experiment.workflow import cube_jobs  # slow to import, and most configs have no cubes

    return cube_jobs.expanded(cubes)


def _tidy(value: Any, schema: Any, definitions: dict[str, Any]) -> Any:
    """Add defaults, and read text such as `1e-4`, `5%` or `APG` as what the schema wants."""
    if not isinstance(schema, dict):
        return value
    if "then" in schema:  # one of our methods, or the researcher's own
        value = {"function": value.strip()} if isinstance(value, str) and ":" in value else value
        schema = schema["then" if isinstance(value, dict) else "else"]
    schema = definitions.get(schema.get("$ref", "").rpartition("/")[2], {}) | schema
    kind, known = schema.get("type"), schema.get("properties", {})
    if isinstance(value, dict) and "string" in (kind or ()) and [*value.values()] == [None]:
        return f"{{{next(iter(value))}}}"  # YAML reads {input} without quotes as a mapping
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
