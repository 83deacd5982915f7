"""A researcher's Python function, which the config names as `module:function`."""

import inspect
import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ldmm.errors import InputError
from ldmm.version import hash_with_imports, module_file


def code_hash(function: str) -> str:
    """Hash its module and the modules beside it that it imports, without running any of them."""
    module = function.partition(":")[0]
    top = module.partition(".")[0]
    if file := module_file(Path.cwd(), module):
        return hash_with_imports(file, Path.cwd())
    spec = PathFinder.find_spec(top) or find_spec(top)
    for place in [*(spec.submodule_search_locations or [spec.origin or ""])] if spec else []:
        if file := module_file(root := Path(place).parent, module):
            # Among installed packages, following imports would reach all of NumPy.
            return hash_with_imports(file, None if root.name == "site-packages" else root)
    return ""  # compiled, or absent, which the job will say


def load(function: str) -> Callable[..., Any]:
    """Look in the working folder first, as `python -m` does."""
    module, _, name = function.partition(":")
    sys.path.insert(0, str(Path.cwd()))
    try:
        found = getattr(import_module(module), name, None)
    except ModuleNotFoundError as error:
        raise InputError(
            f"The method {function} cannot be imported: there is no module {error.name!r}. "
            "Put it in the folder where the workflow runs, or install it."
        ) from error
    if not callable(found):
        raise InputError(f"{module} has no function {name!r}. Mend `methods` in the config.")
    return found


def keywords(
    function: str, solver: Callable[..., Any], run: dict[str, Any], options: dict[str, Any]
) -> dict[str, Any]:
    """Return the `options`, and those of the `run`'s settings that the function names."""
    try:
        signature = inspect.signature(solver)
    except ValueError:  # compiled functions may have none
        return options
    given = {key: value for key, value in run.items() if key in signature.parameters} | options
    try:
        signature.bind("values", "observed", **given)
    except TypeError as error:
        raise InputError(
            f"{function} cannot be called ({error}). It must take (values, observed), and the "
            "`options` of its entry in the config."
        ) from None
    return given


def layers_of(returned: Any) -> dict[str, Any]:
    """Return its `cube` and, if it gave a pair, its `std`."""
    is_pair = isinstance(returned, tuple) and len(returned) == 2
    return dict(zip(("cube", "std"), returned if is_pair else [returned], strict=False))
