"""Synthetic picks of small earthquakes under a local network."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tomoframe.runtime.errors import TomoframeWarning
from tomoframe.workflows.predict import predict

_EVENTS, _STATIONS = 300, 40
_KM = 1 / 111.195  # degrees, near the equator
_NOISE = 0.02  # s
_LAYERS = [[0, 5.0, 2.9], [4, 5.8, 3.35], [12, 6.3, 3.65], [25, 7.9, 4.5]]


def true_model() -> xr.Dataset:
    """Return a slow body in the west and a fast one in the east, each of 5 %."""
    across = np.linspace(-50, 50, 51) * _KM
    grid = xr.Dataset(
        coords={"depth": np.linspace(0, 30, 16), "latitude": across, "longitude": across}
    )
    x, y, z = grid["longitude"] / _KM, grid["latitude"] / _KM, grid["depth"]
    bodies = [
        np.exp(-(((z - 6) / 6) ** 2) - (y / 14) ** 2 - ((x - at) / 9) ** 2) for at in (12, -12)
    ]
    return grid.assign(dvp=xr.DataArray(5 * (bodies[0] - bodies[1])).assign_attrs(units="%"))


def picks() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the picks with their events listed in the wrong places, and the shifts that mend that."""
    rng = np.random.default_rng(0)
    sources = rng.uniform([-28, -28, 4], [28, 28, 18], (_EVENTS, 3)) * [_KM, _KM, 1]
    stations = rng.uniform(-32, 32, (_STATIONS, 2)) * _KM
    event, station = np.indices((_EVENTS, _STATIONS)).reshape(2, -1)
    places = ["evlat", "evlon", "evdep_km"]
    table = pd.DataFrame(
        np.hstack([sources[event], stations[station]]), columns=[*places, "stlat", "stlon"]
    )
    table = table.assign(
        phase="P", event=event.astype(str), station=np.char.add("ST", station.astype(str))
    )
    with warnings.catch_warnings(action="ignore", category=TomoframeWarning):
        exact = predict(true_model(), table, {"kernel.earth": _LAYERS})
    shifts = rng.normal(0, [1, 1, 1, 0.2], (_EVENTS, 4))
    table[places] -= shifts[event, :3] * [_KM, _KM, 1]
    table["t_s"] = (
        exact["reference_s"]
        + exact["predicted_s"]
        + shifts[event, 3]
        + rng.normal(0, _NOISE, len(table))
    )
    mends = pd.DataFrame(shifts, columns=["dnorth_km", "deast_km", "ddepth_km", "dtime_s"])
    return table.assign(sigma_s=_NOISE), mends


def recipe() -> dict[str, Any]:
    return {
        "title": "A synthetic local network",
        "description": (
            f"Synthetic data, not the Earth: P picks of {_EVENTS} events at {_STATIONS} stations, "
            "through two invented bodies. The listed hypocentres are about 1 km off each way."
        ),
        "data": {"path": picks()[0]},
        "kernel": {"earth": _LAYERS},
        "parameterization": {"size_km": 4.0, "layers": [0, 2, 4, 6, 8, 10, 12, 15, 20]},
        "location": {"method": "project"},
        "nonlinear": {"steps": 3},
    }
