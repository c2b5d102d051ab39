"""Synthetic shear-wave delays through an invented mantle."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tomoframe.demos.rayleigh import measurements
from tomoframe.geometry import EARTH_RADIUS, great_circles, to_cartesian
from tomoframe.runtime.errors import TomoframeWarning
from tomoframe.workflows.predict import predict

_ROWS = 40_000
_NOISE = 1.0  # s
# The distances, in degrees, at which each phase is picked.
_PHASES = {"S": (30, 95), "ScS": (10, 70), "SS": (60, 160), "SKS": (90, 130)}
# Gaussian bodies: dvs in %, latitude, longitude, depth, and half-width and half-height in km.
_BODIES = (
    (-2.5, -15, 15, 2891, 2500, 500),
    (-2.5, -10, -165, 2891, 3000, 500),
    (1.5, 35, -90, 1300, 1500, 500),
    (1.5, 30, 125, 600, 1500, 300),
    (4.0, 58, -95, 100, 1800, 200),
    (4.0, -25, 128, 100, 1400, 200),
    (-3.0, 8, 38, 100, 1200, 400),
)


def true_model() -> xr.Dataset:
    depth = np.linspace(0, 2891, 59)
    latitude, longitude = np.arange(-90.0, 91, 3), np.arange(-180.0, 180, 3)
    places = to_cartesian(latitude[:, None], longitude, EARTH_RADIUS)
    dvs = np.zeros((len(depth), *places.shape[:2]))
    for amplitude, north, east, centre, width, height in _BODIES:
        away = np.linalg.norm(places - to_cartesian(north, east, EARTH_RADIUS), axis=-1) / width
        dvs += amplitude * np.exp(-(((depth[:, None, None] - centre) / height) ** 2) - away**2)
    coordinates = {"depth": depth, "latitude": latitude, "longitude": longitude}
    return xr.Dataset({"dvs": xr.DataArray(dvs, coordinates, attrs={"units": "%"})})


def delays() -> pd.DataFrame:
    """Return a table of noisy delays through the invented mantle.

    The sources and stations are those of the Rayleigh set, so the coverage is realistic.
    """
    rng = np.random.default_rng(0)
    pairs = measurements().drop(columns="velocity_m_s").drop_duplicates()
    table = pairs.set_axis(["evlat", "evlon", "stlat", "stlon"], axis=1)
    event = table.groupby(["evlat", "evlon"]).ngroup().to_numpy()
    table.insert(2, "evdep_km", rng.uniform(5, 100, event.max() + 1).round(1)[event])
    table.insert(0, "phase", rng.choice(list(_PHASES), len(table)))
    arcs = great_circles(table["evlat"], table["evlon"], table["stlat"], table["stlon"])
    nearest, farthest = np.array(table["phase"].map(_PHASES).tolist()).T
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
