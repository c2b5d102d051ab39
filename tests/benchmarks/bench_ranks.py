"""The real mantle run on 1, 2 and 3 MPI ranks of one thread each."""

import statistics
import tempfile
from pathlib import Path

import numpy as np
from timing import TOMOFRAME, judge, mantle_files, measured, report, summary_of


def invert(folder, ranks, *settings):
    options = [
        word for setting in ("regularizer.weight=1e7", *settings) for word in ("--set", setting)
    ]
    command = TOMOFRAME, "invert", *mantle_files(), *options, "-o", folder
    measured(TOMOFRAME.with_name("mpiexec"), "-n", ranks, *command, TOMOFRAME_THREADS="1")
    return summary_of(folder)["seconds"], np.load(Path(folder, "solution.npz"))["x"]


def run():
    with tempfile.TemporaryDirectory() as folder:
        (alone, expected), *shared = (
            invert(folder, ranks, "solver.tol=1e-10") for ranks in (1, 2, 3)
        )
        rounds = [
            [invert(folder, n, "solver.max_iter=1")[0]["assemble"] for n in (1, 2)]
            for _ in range(5)
        ]
    difference = max(np.linalg.norm(x - expected) / np.linalg.norm(expected) for _, x in shared)
    print(f"Two ranks solve {alone['solve'] / shared[0][0]['solve']:.2f} times as fast as one")
    one, two = map(statistics.median, zip(*rounds, strict=True))
    met = judge(f"The models of 1, 2 and 3 ranks differ by {difference:.1e}", difference < 1e-6)
    return met & report("Assembly on two ranks", two, "on one", one, 1.6)
