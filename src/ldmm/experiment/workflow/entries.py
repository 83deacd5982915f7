"""From the config's `methods` to entries: one to each column of a table.

An entry has one of KINDS, its `options`, its `label`, and its `name` in paths. One that comes from
a sweep has the options that were `swept`, and the label of its `family`.
"""

import hashlib
import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ldmm.errors import InputError
from ldmm.experiment.running.placeholders import as_text, names_in
from ldmm.experiment.tables.labels import with_options
from ldmm.experiment.trials import builtin
from ldmm.text import exact_number

KINDS = ("method", "function", "command", "results")
# The placeholders that are filled in without being options.
OF_COMMAND = ("input", "output", "seed", "threads", "denoise")
OF_RESULTS = ("case", "scene", "mask", "rate", "noise", "seed")
_ONLY_FOR = {"timeout": KINDS[:3]} | dict.fromkeys(("conda", "format", "files"), ("command",))


def expanded(methods: list[Any]) -> list[dict[str, Any]]:
    return [entry for given in methods for entry in _swept(_completed(given))]


def name_of(entry: dict[str, Any]) -> str:
    """The label is left out, so that changing that reruns no method."""
    kind = _kind(entry)
    identity = sorted(entry["options"].items())
    if kind in ("command", "results"):
        identity += [(key, entry.get(key)) for key in (kind, "conda", "format")]
    stem = entry[kind].replace(":", ".") if kind in ("method", "function") else kind
    return stem + f"-{hashlib.sha256(repr(identity).encode()).hexdigest()[:6]}" * bool(identity)


def _kind(entry: dict[str, Any]) -> str:
    if len(kinds := [kind for kind in KINDS if kind in entry]) != 1:
        raise InputError(
            f"An entry has {' and '.join(kinds) or 'no kind'}. Give it one of {', '.join(KINDS)}."
        )
    return kinds[0]


def _completed(given: str | dict[str, Any]) -> dict[str, Any]:
    entry: dict[str, Any] = {"method": given} if isinstance(given, str) else dict(given)
    kind = _kind(entry)
    for key in entry.keys() & _ONLY_FOR:
        if kind not in _ONLY_FOR[key]:
            raise InputError(f"`{key}` does nothing beside `{kind}`. Leave it out.")
    for key in ("options", "sweep"):
        entry[key] = {name: _read(value, kind) for name, value in entry.get(key, {}).items()}
    for name in entry["options"].keys() & entry["sweep"]:
        raise InputError(f"{name} is in both `options` and `sweep`. Give it in one.")
    if kind == "command":
        entry = {"format": "mat", "files": []} | entry | {kind: [*map(as_text, entry[kind])]}
    return {"label": _usual_label(entry, kind)} | entry


def _read(value: Any, kind: str) -> Any:
    """YAML leaves `1e-4` as text, and `--config` every value. Only our own methods take no text."""
    if isinstance(value, list):
        return [_read(item, kind) for item in value]
    if not isinstance(value, str):
        return value
    if re.fullmatch(r"[+-]?\d+\.?\d*[eE][+-]?\d+", value):
        return exact_number(value) if kind == "method" else float(value)
    if kind == "method" and (number := exact_number(value)) is not None:
        return number
    return {"true": True, "false": False}.get(value.lower(), value) if kind == "method" else value


def _usual_label(entry: dict[str, Any], kind: str) -> str:
    if kind == "method":
        return with_options(builtin.labels()[entry[kind]], entry["options"])
    if kind == "command":
        scripts = (word for word in entry[kind][1:] if re.fullmatch(r"[\w./-]+\.[A-Za-z]+", word))
        return with_options(Path(next(scripts, entry[kind][0])).name, entry["options"])
    return str(entry[kind])


def _swept(entry: dict[str, Any]) -> Iterator[dict[str, Any]]:
    sweep = entry.pop("sweep")
    for values in itertools.product(*sweep.values()):
        swept = dict(zip(sweep, values, strict=True))
        own = entry | {"options": entry["options"] | swept, "swept": swept}
        labels = {"family": entry["label"], "label": with_options(entry["label"], swept)}
        yield own | labels | {"name": name_of(own)}


def check(entry: dict[str, Any]) -> None:
    """Refuse now what would fail, or would silently run the same thing twice."""
    kind, options = _kind(entry), entry["options"]
    words = entry.get("command") or [entry.get("results", "")]
    is_taken = kind == "function" or (kind == "command" and "noise" in names_in(words))
    if "noise" in options and not is_taken:
        raise InputError("noise belongs to an experiment. Sweep it there, as noise: [0.01, 0.05].")
    if kind == "method":
        builtin.all_options(entry[kind], options)
    if kind in ("command", "results"):
        ours = OF_COMMAND if kind == "command" else OF_RESULTS
        for name in sorted(options.keys() & set(ours)):
            raise InputError(f"{{{name}}} is filled in by the workflow. Rename the option.")
        for name in sorted(options.keys() - names_in(words)):
            raise InputError(f"The option {name} is not used. Put {{{name}}} in `{kind}`.")
    if kind == "results":
        for name in sorted(names_in(words) - {*OF_RESULTS, *options}):
            raise InputError(f"{{{name}}} is unknown. Use {', '.join(OF_RESULTS)} or an option.")
    if kind == "command":
        if " " in words[0] and not os.path.exists(words[0]):  # noqa: PTH110  (it takes any text)
            raise InputError(
                f"There is no program {words[0]!r}. No shell splits a command, so list its "
                'words: [octave, mine.m, "{input}", "{output}"].'
            )
        for name in entry["files"]:
            if not Path(name).exists():
                raise InputError(f"`files` names {name}, which does not exist. Mend the name.")
