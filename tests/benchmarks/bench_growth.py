"""Each survey's default run on a real table, against that on a tenth of its rows.

The time is that of its stages. Starting Python, which is the same for both, is left out.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import TOMOFRAME, judge, measured, real_files, summary_of

import tomoframe as tf

SURVEYS = {
    "global": "ritsema/S.csv.gz",
    "map": "surface/rayleigh_50s_global.csv.gz",
    "array": "teleseismic/cascadia_P.csv.gz",
    "local": "local/socal.csv.gz",
    "dispersion": "dispersion/yunnan.csv.gz",
    "refraction": "refraction/schilthorn.csv.gz",
    "transmission": "crosshole/arrenaes_3d.csv.gz",
}


def a_tenth(file):
    """Return every tenth earthquake with all its rows; of other tables, rows at random."""
    table = pd.read_csv(file)
    if "evlat" not in table:
        return table.sample(frac=0.1, random_state=0)
    return table[np.unique(tf.read_data(file).events, return_inverse=True)[1] % 10 == 0]


def stages_of(file, folder, survey):
    measured(TOMOFRAME, "invert", file, "-o", folder)
    summary = summary_of(folder)
    assert summary["survey"] == survey
    return summary["rows_read"], sum(summary["seconds"].values())


def run():
    met = True
    with tempfile.TemporaryDirectory() as scratch:
        tenth, folder = Path(scratch, "tenth.csv"), Path(scratch, "result")
        for survey, file in zip(SURVEYS, real_files(*SURVEYS.values()), strict=True):
            a_tenth(file).to_csv(tenth, index=False)
            (many, long), (few, short) = (stages_of(one, folder, survey) for one in (file, tenth))
            met &= judge(
                f"{survey}: {many:,} rows in {long:.1f} s, and {few:,} in {short:.1f} s; "
                f"{long / short:.1f} times as long, target 12",
                long <= 12 * short,
            )
    return met
