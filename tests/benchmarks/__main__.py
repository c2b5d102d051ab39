"""Run the benchmarks named, or all: python tests/benchmarks [rays] [lsqr] ..."""

import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
found = sorted(path.stem.removeprefix("bench_") for path in HERE.glob("bench_*.py"))
# Each has a process of its own, so that none inherits another's heap.
program = "import sys; sys.path.append({!r}); import bench_{} as b; sys.exit(not b.run())"
failed = [
    subprocess.run([sys.executable, "-u", "-c", program.format(str(HERE), name)]).returncode
    for name in sys.argv[1:] or found
]
sys.exit(any(failed))
