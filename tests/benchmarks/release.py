"""The first release, installed from git beside today's code with the same libraries."""

import subprocess
import sys
import tempfile
from functools import cache
from importlib.metadata import version
from pathlib import Path

COMMIT = "da44cc8"
ROOT = Path(__file__).parents[2]
LIBRARIES = ("numpy", "scipy", "numba", "pandas", "matplotlib", "xarray", "pyarrow")


@cache
def release(program):
    """Return the path of `tomoframe` or `python` in the release's environment."""
    folder = ROOT / "build" / f"release-{COMMIT}"
    if not (folder / "bin/tomoframe").exists():
        with tempfile.TemporaryDirectory() as scratch:
            archive = Path(scratch, "release.tar.gz")
            subprocess.run(["git", "archive", "-o", archive, COMMIT], cwd=ROOT, check=True)
            subprocess.run([sys.executable, "-m", "venv", folder], check=True)
            pinned = [f"{name}=={version(name)}" for name in LIBRARIES]
            subprocess.run([folder / "bin/pip", "install", "-q", archive, *pinned], check=True)
    return folder / "bin" / program
