"""A fingerprint of the package's source, so that results of other code are never reused."""

import hashlib
from pathlib import Path

_ROOT = Path(__file__).parent
SOLVER_PARTS = ("compute", "methods", "engine", "api.py", "cube.py")


def source_hash(*parts: str) -> str:
    """Hash these files and folders of the package."""
    hashed = hashlib.sha256()
    for part in parts:
        path = _ROOT / part
        for file in sorted(path.rglob("*.py")) if path.is_dir() else [path]:
            hashed.update(file.read_bytes())
    return hashed.hexdigest()[:16]
