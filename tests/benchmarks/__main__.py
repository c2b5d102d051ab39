"""Run the benchmarks named, or all: python tests/benchmarks [rays] [lsqr] ..."""

import sys
from importlib import import_module
from pathlib import Path

found = sorted(
    path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
)
met = [import_module(f"bench_{name}").run() for name in sys.argv[1:] or found]
sys.exit(0 if all(met) else 1)
