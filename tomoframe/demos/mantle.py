"""Synthetic shear-wave delays through an invented mantle."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from tomoframe.demos.rayleigh import measurements
from tomoframe.geometry import great_circles
from tomoframe.phantoms.mantle import PHASES, true_model
from tomoframe.runtime.errors import TomoframeWarning
from tomoframe.workflows.predict import predict

_ROWS = 40_000
_NOISE = 1.0  # s


def delays() -> pd.DataFrame:
    """Return a table of noisy delays through the invented mantle.

    The sources and stations are those of the Rayleigh set, so the coverage is realistic.
    """
    rng = np.random.default_rng(0)
    pairs = measurements().drop(columns="velocity_m_s").drop_duplicates()
    table = pairs.set_axis(["evlat", "evlon", "stlat", "stlon"], axis=1)
    event = table.groupby(["evlat", "evlon"]).ngroup().to_numpy()
    table.insert(2, "evdep_km", rng.uniform(5, 100, event.max() + 1).round(1)[event])
    table.insert(0, "phase", rng.choice(list(PHASES), len(table)))
    arcs = great_circles(table["evlat"], table["evlon"], table["stlat"], table["stlon"])
    nearest, farthest = np.array(table["phase"].map(PHASES).tolist()).T
    picked: pd.DataFrame = table[
        (np.degrees(arcs.distance) > nearest) & (np.degrees(arcs.distance) < farthest)
    ]
    picked = picked.sample(_ROWS, random_state=0).sort_values(["evlat", "evlon"], ignore_index=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TomoframeWarning)  # the inversion repeats them
        exact = predict(true_model(), picked)["predicted_s"]
    return picked.assign(dt_s=(exact + rng.normal(0, _NOISE, _ROWS)).round(3), sigma_s=_NOISE)


def recipe() -> dict[str, Any]:
    return {
        "title": "A synthetic mantle",
        "description": (
            "Synthetic data, not the Earth: S, SS, ScS and SKS delays computed through seven "
            f"invented anomalies, with {_NOISE:g} s of noise added."
        ),
        "data": {"path": delays()},
        "parameterization": {"size": 6.0, "layers": 12},
        "estimator": [{"name": "checkerboard", "size": 30.0}],
    }
