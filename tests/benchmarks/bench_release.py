"""Whole commands, from start to report, against the first release. Each has an empty matrix store."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from release import release
from timing import TOMOFRAME, mantle_files, measured, report, summary_of


def invert(program, arguments, folder, **environment):
    with tempfile.TemporaryDirectory() as store:
        command = program, "invert", *arguments, "-o", folder
        return measured(*command, TOMOFRAME_STORE=store, **environment)[:2]


def in_turn(arguments, folder, rounds, is_first=False):
    """Return the median seconds and bytes of today's code, and those of the release."""
    found = []
    for _ in range(rounds):
        for name, program in (("today", TOMOFRAME), ("release", release("tomoframe"))):
            with tempfile.TemporaryDirectory() as empty:
                cache = {"NUMBA_CACHE_DIR": empty} if is_first else {}
                found.append(invert(program, arguments, folder / name, **cache))
    return np.median(np.reshape(found, (rounds, 2, 2)), axis=0)


def agreement(folder):
    """Return the correlation of the two models, weighted by area."""
    ours, theirs = (xr.load_dataset(folder / n / "model.nc")["dvs"] for n in ("today", "release"))
    return float(xr.corr(ours, theirs, weights=np.cos(np.radians(ours["latitude"]))))


def run():
    mantle, met = mantle_files(), True
    with tempfile.TemporaryDirectory() as scratch:
        folder, few = Path(scratch), Path(scratch, "few.csv")
        pd.read_csv(mantle[0]).sample(300, random_state=0).to_csv(few, index=False)
        wide = "--set=kernel=finite-frequency", "--set=kernel.period=20"
        cases = {  # the table, its options, the rounds and the target
            "300 S rows": ([few], (), 5, 2),
            "The default mantle run": (mantle, (), 3, 1.3),
            "The same on harmonics": (mantle, ["--set=parameterization=harmonics"], 1, 2.5),
            "The same on bsplines": (mantle, ["--set=parameterization=bsplines"], 1, 2.5),
            "The S rows with finite-frequency": (mantle[:1], wide, 1, 2),
        }
        for work, (files, options, rounds, target) in cases.items():
            # Neither is to compile in a timed run.
            in_turn([few, *options, "--set=regularizer.weight=1e9"], folder, 1)
            (ours, memory), (theirs, _) = in_turn([*files, *options], folder, rounds)
            met &= report(work, ours, "the release", theirs, target)
            stages, alike = summary_of(folder / "today")["seconds"], agreement(folder)
            print(f"  {memory / 1e9:.2f} GB, {stages}; the models correlate at {alike:.3f}")
            assert alike > 0.95
        given = [few, "--set=regularizer.weight=1e7"]
        ours, theirs = (in_turn(given, folder, 3, is_first=True) - in_turn(given, folder, 3))[:, 0]
    return met & report("The extra time of a first run", ours, "the release", theirs, 1.5)
