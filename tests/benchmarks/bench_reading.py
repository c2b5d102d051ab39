"""Reading and checking a table, against a bare pandas.read_csv."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import mantle_files, race, report

import tomoframe as tf
from tomoframe.results.spreadsheets import write_csv


def write(path, millions):
    """The real rows again and again, each time with the events a little further east."""
    real = pd.concat(map(pd.read_csv, mantle_files())).iloc[:250_000]
    parts = []
    for i in range(4 * millions):
        shifted = real.assign(evlon=(real["evlon"] + i / 100).round(3))
        parts.append(shifted)
    write_csv(pd.concat(parts), path)


def run():
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        for millions in (1, 10):
            write(path := Path(folder, f"{millions}.csv"), millions)
            seconds[millions], (data, frame) = race(
                lambda path=path: tf.read_data(path),
                lambda path=path: pd.read_csv(path),
                rounds=9 if millions == 1 else 3,
            )
            np.testing.assert_array_equal(data.values, frame["dt_s"])
    (ours, theirs), large = seconds[1], seconds[10][0]
    growth = np.divide(seconds[10], seconds[1])
    print(f"Ten million rows take {growth[0]:.1f} times as long, and in pandas {growth[1]:.1f}")
    return report("A million rows", ours, "pandas.read_csv", theirs, 0.5) and large < 12 * ours
