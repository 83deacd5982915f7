"""What the workflow's scripts share."""

import json
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ldmm.errors import LdmmError
from ldmm.experiment.wording import in_config_words


@contextmanager
def logged(path: str, section: str = "") -> Iterator[None]:
    """Send warnings to the rule's log. An error that the user can mend goes to the terminal too.

    `section` is where the job's settings stand in the config, such as "catalogue.PU".
    """
    Path(path).write_bytes(b"")  # and then appended to, as a method's own process does
    with Path(path).open("a", encoding="utf-8") as log, warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(
            in_config_words(str(message), section), file=log, flush=True
        )
        try:
            yield
        except LdmmError as error:
            print(message := in_config_words(str(error), section), file=log)
            sys.exit(f"Error: {message}")


def read_json(path: str) -> Any:
    return json.loads(Path(path).read_text("utf-8"))


def write_json(path: str, value: Any) -> None:
    Path(path).write_text(json.dumps(value, indent=1), "utf-8")
