"""The package's messages name the command's flags. In the workflow they must name config keys."""

import re

_KEYS = (
    "variable band-axis nodata mask method denoise repair noise variance guide dark white dtype "
    "std flagged components fill-bands fill-border fast assume"
)
_SWITCHES = ("denoise", "repair", "std", "flagged", "components", "fill_bands", "fill_border")
_ELSEWHERE = {
    "max-memory": "`tile_jobs.max_memory`",
    "no-find-faults": "`find_faults: false`",
    "faults": "`find_faults`",
    "format": "an `output` in the format",
}
_FLAG = re.compile(
    rf"(?P<verb>\b[Pp]ass )?(?<![^\s(])--(?P<flag>{'|'.join([*_KEYS.split(), *_ELSEWHERE])})"
    r"(?![\w-]|\.\w)(?: FILE)?(?P<value> \w+(?= \())?"
    r"(?: \((?:\w+=[^)]+|Result\.\w+|find_faults|in Python[^)]*)\))?"
)


def in_config_words(message: str, section: str = "") -> str:
    """Return the message with each flag replaced by its key, within `section` if one is given.

    >>> in_config_words("If they are not, pass --band-axis.", "catalogue.PU")
    'If they are not, set `catalogue.PU.band_axis`.'
    """

    def key_for(found: re.Match[str]) -> str:
        verb = {None: "", "Pass ": "Set ", "pass ": "set "}[found["verb"]]
        key = found["flag"].replace("-", "_")
        path = f"{section}.{key}".lstrip(".") + ": true" * (key in _SWITCHES)
        return verb + _ELSEWHERE.get(found["flag"], f"`{path}`") + (found["value"] or "")

    return _FLAG.sub(key_for, message)
