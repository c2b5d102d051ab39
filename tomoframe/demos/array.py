"""Synthetic delays of distant earthquakes at an array above a dipping slab."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tomoframe.runtime.errors import TomoframeWarning
from tomoframe.workflows.predict import predict

_EVENTS, _STATIONS = 60, 80
_NOISE = 0.05  # s


def true_model() -> xr.Dataset:
    """Return a slab that is 3 % fast, and dips to the east at 45° down to 400 km."""
    across = np.linspace(-8, 8, 65)
    grid = xr.Dataset(
        coords={"depth": np.linspace(0, 600, 31), "latitude": across, "longitude": across}
    )
    x, y, z = 111.2 * grid["longitude"], 111.2 * grid["latitude"], grid["depth"]
    slab = np.exp(-(((z - x - 200) / 80) ** 2) - (y / 400) ** 4 - (z / 400) ** 8)
    return grid.assign(
        dvp=xr.DataArray(3 * slab)
        .transpose("depth", "latitude", "longitude")
        .assign_attrs(units="%")
    )


def delays() -> pd.DataFrame:
    """Return the delays, each event with an unknown offset from the path outside the array."""
    rng = np.random.default_rng(0)
    azimuth = rng.uniform(0, 2 * np.pi, _EVENTS)
    distance = np.radians(rng.uniform(35, 85, _EVENTS))
    latitude = np.arcsin(np.sin(distance) * np.cos(azimuth))
    longitude = np.arctan2(np.sin(distance) * np.sin(azimuth), np.cos(distance))
    stations = rng.uniform(-3, 3, (_STATIONS, 2))
    event, station = np.indices((_EVENTS, _STATIONS)).reshape(2, -1)
    table = pd.DataFrame(
        {
            "phase": "P",
            "evlat": np.degrees(latitude)[event],
            "evlon": np.degrees(longitude)[event],
            "evdep_km": 33.0,
            "stlat": stations[station, 0],
            "stlon": stations[station, 1],
        }
    )
    with warnings.catch_warnings(action="ignore", category=TomoframeWarning):
        exact = predict(true_model(), table)["predicted_s"]
    offsets = rng.normal(0, 2, _EVENTS)[event]
    return table.assign(dt_s=exact + offsets + rng.normal(0, _NOISE, len(table)), sigma_s=_NOISE)


def recipe() -> dict[str, Any]:
    return {
        "title": "A synthetic array",
        "description": (
            f"Synthetic data, not the Earth: P delays of {_EVENTS} distant events at {_STATIONS} "
            "stations, through an invented slab."
        ),
        "data": {"path": delays()},
    }
