"""Kernels run even where they cannot be cached."""

import os
import subprocess
import sys
from pathlib import Path

SCRIPT = """
from ldmm.compute.simd import kernel

print(kernel(lambda x: x + 1)(1))
"""


def test_a_kernel_with_nowhere_to_be_cached():
    # Root may write anywhere, but nobody can make a folder where a file lies.
    Path("script.py").write_text(SCRIPT)
    for name in ("__pycache__", "home"):
        Path(name).touch()
    home = str(Path("home").resolve())
    environment = os.environ | {"HOME": home, "XDG_CACHE_HOME": home, "NUMBA_CACHE_DIR": ""}
    done = subprocess.run(
        [sys.executable, "script.py"], env=environment, capture_output=True, text=True
    )
    assert done.stdout == "2\n", done.stderr
    assert "NUMBA_CACHE_DIR" in done.stderr
