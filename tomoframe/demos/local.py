"""Synthetic picks of small earthquakes under a local network."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tomoframe.runtime.errors import TomoframeWarning
from tomoframe.workflows.synthesize import synthesize

_EVENTS, _STATIONS = 100, 24
_KM = 1 / 111.195  # degrees, near the equator
_NOISE = 0.02  # s
LAYERS = [[0, 5.0, 2.9], [4, 5.8, 3.35], [12, 6.3, 3.65], [25, 7.9, 4.5]]


def true_model(amplitude: float = 15.0) -> xr.Dataset:
    """Return a slow body in the west and a fast one in the east. The slow one has a high Vp/Vs."""
    across = np.linspace(-50, 50, 51) * _KM
    grid = xr.Dataset(
        coords={"depth": np.linspace(0, 30, 16), "latitude": across, "longitude": across}
    )
    x, y, z = grid["longitude"] / _KM, grid["latitude"] / _KM, grid["depth"]
    fast, slow = (
        amplitude * np.exp(-(((z - 6) / 6) ** 2) - (y / 14) ** 2 - ((x - at) / 9) ** 2)
        for at in (12, -12)
    )
    fields = {"dvp": fast - slow, "dvs": fast - 1.4 * slow}
    return grid.assign(
        {name: xr.DataArray(f).assign_attrs(units="%") for name, f in fields.items()}
    )


def picks(
    events: int = _EVENTS, amplitude: float = 15.0, kernel: str = "eikonal"
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the picks with their events listed in the wrong places, and the shifts that mend that."""
    rng = np.random.default_rng(0)
    sources = rng.uniform([-28, -28, 4], [28, 28, 18], (events, 3)) * [_KM, _KM, 1]
    stations = rng.uniform(-32, 32, (_STATIONS, 2)) * _KM
    event, station, wave = np.indices((events, _STATIONS, 2)).reshape(3, -1)
    places = ["evlat", "evlon", "evdep_km"]
    table = pd.DataFrame(
        np.hstack([sources[event], stations[station]]), columns=[*places, "stlat", "stlon"]
    )
    table = table.assign(
        phase=np.array(["P", "S"])[wave],
        event=event.astype(str),
        station=np.char.add("ST", station.astype(str)),
    )
    finer = {"spacing": 1.0, "vertical_spacing": 0.5} if kernel == "eikonal" else {}
    with warnings.catch_warnings(action="ignore", category=TomoframeWarning):
        settings = {"kernel": {"name": kernel, "earth": LAYERS, **finer}}
        table = synthesize(true_model(amplitude), table, settings, noise=_NOISE)
    shifts, event = rng.normal(0, [1, 1, 1, 0.2], (events, 4)), table["event"].to_numpy(int)
    table[places] -= shifts[event, :3] * [_KM, _KM, 1]
    table["t_s"] += shifts[event, 3]
    return table, pd.DataFrame(shifts, columns=["dnorth_km", "deast_km", "ddepth_km", "dtime_s"])


def recipe() -> dict[str, Any]:
    return {
        "title": "A synthetic local network",
        "description": (
            f"Synthetic data, not the Earth: P and S picks of {_EVENTS} events at {_STATIONS} "
            "stations, through two invented bodies. The listed hypocentres are about 1 km off each way."
        ),
        "data": {"path": picks()[0]},
    }
