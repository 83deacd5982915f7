"""Words of the config in which `{name}` stands for a value. Other braces are text."""

import json
import re
from collections.abc import Iterable
from typing import Any

_PLACEHOLDER = re.compile(r"\{(\w+)\}")


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str)


def names_in(words: Iterable[str]) -> set[str]:
    return {name for word in words for name in _PLACEHOLDER.findall(word)}


def filled(word: str, values: dict[str, Any]) -> str:
    """Replace in one pass, so that a value is never searched for placeholders."""
    return _PLACEHOLDER.sub(lambda found: as_text(values.get(found[1], found[0])), word)
