"""Ten million synthetic rays from disk, against one million. It needs 10 GB of temporary space."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
from synthetic import write_delays
from timing import TOMOFRAME, judge, measured, report, summary_of

# The same count of iterations at both sizes, so that the work for each ray is the same.
SETTINGS = "--set=regularizer.weight=1e6", "--set=solver.tol=0", "--set=solver.max_iter=30"


def invert(folder, rows, memory):
    """Return the seconds for each ray, the peak memory and the model."""
    table, out, store = (Path(folder, name) for name in (f"{rows}.csv", "out", "store"))
    write_delays(table, rows)
    command = TOMOFRAME, "invert", table, *SETTINGS, "--set", f"run.memory={memory}", "-o", out
    seconds, peak, _ = measured(*command, TOMOFRAME_STORE=str(store))
    size, summary = sum(path.stat().st_size for path in store.glob("*/*")), summary_of(out)
    shutil.rmtree(store, ignore_errors=True)
    print(
        f"{rows:,} rays within {memory}: {seconds:.0f} s {summary['seconds']}, {summary['iterations']} "
        f"iterations, {peak / 1e9:.2f} GB resident, {size / 1e9:.2f} GB on disk",
        flush=True,
    )
    return seconds / rows, peak, np.load(out / "solution.npz")["x"]


def run():
    with tempfile.TemporaryDirectory() as folder:
        held, streamed = (invert(folder, 10**6, memory) for memory in ("1GB", "100MB"))
        large = invert(folder, 10**7, "1GB")
    met = judge("At a million rays the two models are equal", np.array_equal(held[2], streamed[2]))
    met &= judge(f"Ten million take {large[1] / 1e9:.2f} GB, target 1.5", large[1] < 1.5e9)
    return met & report("A ray of ten million", large[0], "of one million", held[0], 1 / 1.5)
