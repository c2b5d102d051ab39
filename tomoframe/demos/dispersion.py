"""Synthetic Rayleigh waves between the stations of a network over a basin and a deep slow body."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tomoframe.workflows.synthesize import synthesize

_STATIONS, _PERIODS = 24, (3, 4, 5, 7, 10, 14, 20, 28)
_NOISE = 0.15  # s
LAYERS = [[0, 5.2, 3.0], [3, 5.9, 3.45], [15, 6.5, 3.75], [35, 8.0, 4.45]]


def true_model() -> xr.Dataset:
    """Return a shallow basin in the west that is 20 % slow, and a deep body in the east of 8 %."""
    across = np.linspace(-2, 2, 41)
    grid = xr.Dataset(
        coords={"depth": np.linspace(0, 60, 31), "latitude": across, "longitude": across}
    )
    x, y, z = grid["longitude"], grid["latitude"], grid["depth"]
    basin = np.exp(-((z / 5) ** 2) - (y / 0.7) ** 2 - ((x + 0.6) / 0.45) ** 2)
    body = np.exp(-(((z - 22) / 9) ** 2) - (y / 0.6) ** 2 - ((x - 0.6) / 0.5) ** 2)
    return grid.assign(dvs=xr.DataArray(-20 * basin - 8 * body).assign_attrs(units="%"))


def paths() -> pd.DataFrame:
    """Return the times between all pairs of stations, at each period."""
    rng = np.random.default_rng(0)
    stations = np.mgrid[-1.2:1.2:4j, -1.4:1.4:6j].reshape(2, -1).T + rng.uniform(
        -0.2, 0.2, (_STATIONS, 2)
    )
    rows = [(*a, *b, period) for a, b in itertools.combinations(stations, 2) for period in _PERIODS]
    table = pd.DataFrame(rows, columns=["lat1", "lon1", "lat2", "lon2", "period_s"]).round(4)
    return synthesize(true_model(), table, {"kernel.earth": LAYERS}, noise=_NOISE)


def recipe() -> dict[str, Any]:
    return {
        "title": "A synthetic survey of ambient noise",
        "description": (
            f"Synthetic data, not the Earth: Rayleigh waves of {_PERIODS[0]} to {_PERIODS[-1]} s at "
            f"{_STATIONS} stations, over an invented basin and a deep slow body."
        ),
        "data": {"path": paths()},
    }
