"""The import order that docs/architecture.md states."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "src/ldmm"


def test_a_part_imports_only_the_parts_above_it():
    table = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.M)
    order = [name for cell in table for name in re.findall(r"`(\w+)(?:/|\.py)`", cell)]
    files = [path for path in PACKAGE.rglob("*.py") if path.relative_to(PACKAGE).parts[0][0] != "_"]
    parts = {path: Path(path.relative_to(PACKAGE).parts[0]).stem for path in files}
    assert set(parts.values()) == set(order)
    for path, part in parts.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for used in re.findall(
                    r"^ldmm\.(\w+)", "\n".join(prefix + a.name for a in node.names), re.M
                ):
                    assert order.index(used) <= order.index(part), f"{path} imports {used}"


def test_no_two_folders_import_each_other():
    imports = set()
    for path in PACKAGE.rglob("*.py"):
        own = path.parent.relative_to(PACKAGE).parts
        for name in re.findall(r"^ *from ldmm\.([\w.]+) import", path.read_text("utf-8"), re.M):
            other = name.split(".")
            depth = next((n for n, part in enumerate(own) if other[n : n + 1] != [part]), None)
            if depth is not None and PACKAGE.joinpath(*other[: depth + 1]).is_dir():
                imports.add((own[: depth + 1], tuple(other[: depth + 1])))
    assert imports
    assert not [
        pair
        for pair in imports
        if pair[::-1] in imports and pair[0] != pair[1] and len(pair[0]) == len(pair[1])
    ]
