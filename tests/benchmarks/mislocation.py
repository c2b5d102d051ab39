"""Recover S40RTS from synthetic S delays whose events are off by about 15 km and 2 s.

Usage: python tests/benchmarks/mislocation.py, with TOMOFRAME_DATA set.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import tomoframe as tf
from tomoframe.analysis import correlation


def recover(table, model, weights=("auto", "auto")):
    """Return the mean correlation over depth with and without projection, and that of the shifts."""
    rng, data = np.random.default_rng(0), tf.read_data(table)
    shifts = rng.normal(0, [10, 10, 5, 2], (data.events.max() + 1, 4))
    H = tf.sensitivity("ray", "blocks", data).source_derivatives
    delays = tf.predict(model, table)["predicted_s"].to_numpy() + np.sum(
        H * shifts[data.events], axis=1
    )
    recipe = {
        "data": table.assign(dt_s=delays + rng.normal(0, 0.5, len(table))),
        "outliers": "none",
    }
    results = {
        method: tf.run(recipe | {"location": method}, {"regularizer.weight": weight})
        for method, weight in zip(("none", "project"), weights, strict=True)
    }
    found = {method: float(correlation(result, model).mean()) for method, result in results.items()}
    events = results["project"].events
    fixed = events["dnorth_km_std"].clip(lower=events["deast_km_std"]).to_numpy() < 10
    for column, (name, key) in enumerate({"north": "dnorth_km", "east": "deast_km"}.items()):
        found[name] = float(np.corrcoef(events[key][fixed], shifts[fixed, column])[0, 1])
    return found | {"share of events fixed within 10 km": float(fixed.mean())}


if __name__ == "__main__":
    folder = Path(os.environ["TOMOFRAME_DATA"])
    print(recover(pd.read_csv(folder / "ritsema/S.csv.gz"), folder / "models/s40rts.nc"))
