"""Fingerprints of source code, so that results of other code are never reused."""

import hashlib
import re
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parent
# Far faster than parsing, which the workflow would pay for at every start.
_IMPORT = re.compile(r"^\s*(?:from\s+([\w.]+)\s+)?import\s+(\([^)]*\)|[^\n#]*)", re.MULTILINE)


def package_hash() -> str:
    return _hash(_PACKAGE.rglob("*.py"))


def package_file(name: str) -> Path:
    return _PACKAGE / name


def hash_with_imports(file: Path, root: Path | None = None) -> str:
    """Hash a file and all that it imports, directly or not, from this package or under `root`."""
    found, waiting = set(), [file]
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _imported(path, root)
    return _hash(found)


def module_file(folder: Path, name: str) -> Path | None:
    path = folder.joinpath(*name.split("."))
    return next(filter(Path.is_file, (path / "__init__.py", Path(f"{path}.py"))), None)


@cache
def _imported(file: Path, root: Path | None) -> list[Path]:
    source = file.read_text("utf-8", "replace")
    # A package that loads its modules by name may load any of them.
    loads_by_name = file.name == "__init__.py" and "import_module(" in source
    return [*_named(source, file, root), *(file.parent.rglob("*.py") if loads_by_name else ())]


def _named(source: str, file: Path, root: Path | None) -> Iterator[Path]:
    for origin, names in _IMPORT.findall(source):
        depth = len(origin) - len(parent := origin.lstrip("."))
        for name in re.findall(r"([\w.*]+)(?:\s+as\s+\w+)?", names):
            whole = f"{parent}.{name}".lstrip(".")
            folder = _PACKAGE.parent if whole.split(".")[0] == _PACKAGE.name else root
            if depth:
                folder = file.parent.joinpath(*[".."] * (depth - 1)).resolve()
            # The name is a module, or else something in the module that it comes from.
            tried = [whole, parent] if origin else [whole]
            files = [module_file(folder, module) for module in tried] if folder else []
            yield from [file for file in files if file][:1]


def _hash(files: Iterable[Path]) -> str:
    """Only the contents count, so that a moved checkout reruns nothing."""
    digests = sorted(hashlib.sha256(file.read_bytes()).digest() for file in files)
    return hashlib.sha256(b"".join(digests)).hexdigest()[:16]
