"""The text of an ENVI header: `key = value` lines, and `{...}` values that may span lines."""

import re
from typing import Any

from ldmm.errors import ReadError


def parse(text: str, name: str) -> dict[str, str]:
    """Return the fields with lower-case keys. A braced value keeps its braces."""
    lines = enumerate(text.lstrip().split("\n"), start=1)
    if not next(lines)[1].upper().startswith("ENVI"):
        raise ReadError(f"{name} is not an ENVI header: its first line must be ENVI.")
    fields: dict[str, str] = {}
    for number, line in lines:
        key, equals, value = line.partition("=")
        if not equals or _is_comment(line):
            continue
        key, parts = " ".join(key.lower().split()), [value.strip()]
        if parts[0].startswith("{"):
            depth = _depth(parts[0])
            while depth > 0:
                if (following := next(lines, None)) is None:
                    raise ReadError(
                        f"{name}, line {number}: the {{ of '{key}' is never closed. Add the }}."
                    )
                if not _is_comment(following[1]):
                    parts.append(following[1].rstrip())
                    depth += _depth(following[1])
            parts[-1] = parts[-1][: parts[-1].rindex("}") + 1]
        value = "\n".join(parts)
        if key in _STRUCTURAL and fields.get(key, value).lower() != value.lower():
            raise ReadError(f"{name}, line {number}: '{key}' is given two values. Delete one.")
        fields[key] = value
    return fields


_STRUCTURAL = {"samples", "lines", "bands", "data type", "interleave", "byte order"}


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(";")


def _depth(line: str) -> int:
    return line.count("{") - line.count("}")


def unbraced(value: str) -> str:
    return value[1:-1].strip() if value.startswith("{") and value.endswith("}") else value


def scalar(value: str) -> str:
    """Return a single value without braces, quotes or a trailing comment."""
    return unbraced(value).partition(";")[0].strip().strip("\"'")


def items(value: str) -> list[str]:
    return [item.strip() for item in unbraced(value).split(",")]


def numbers(value: str) -> list[float]:
    return [float(item) for item in re.sub(r";.*|,", " ", unbraced(value)).split()]


def as_list(entries: Any) -> str:
    """Format a list. ENVI has no escapes, so an entry's commas and braces become look-alikes."""
    plain = [" ".join(str(entry).translate(_IN_LIST).split()) for entry in entries]
    # Short lines, because GDAL reads at most 10000 characters of one.
    lines = [", ".join(plain[start : start + 8]) for start in range(0, len(plain), 8)]
    return "{" + ",\n ".join(re.sub(r"^;", ":", line) for line in lines) + "}"


_BRACES = str.maketrans("{}", "()")
_IN_LIST = str.maketrans("{},", "();")


def compose(fields: dict[str, Any]) -> str:
    """Return a header in which no key or value can be mistaken for another field."""
    lines = ["ENVI"]
    for key, value in fields.items():
        text = as_list(value) if isinstance(value, list | tuple) else str(value).strip()
        inner = re.sub(r"[\r\n]+;?", "\n", unbraced(text))
        if inner != text or "\n" in text or text.startswith("{"):
            text = "{" + inner.translate(_BRACES) + "}"
        lines.append(f"{plain_key(key)} = {text}")
    return "\n".join(lines) + "\n"


def plain_key(key: str) -> str:
    return " ".join(re.sub(r"[=;{}]", " ", key).split())
