"""Synthetic first arrivals along a refraction line over a buried valley."""

from typing import Any

import numpy as np
import pandas as pd

from tomoframe.arrays import Floats
from tomoframe.workflows.synthesize import synthesize

_GEOPHONES, _APART = 48, 2.0  # m
_NOISE = 3e-4  # s


def _ground(x: Floats) -> Floats:
    return 2 * np.sin(x / 25)


def velocity(x: Floats, y: Floats) -> Floats:
    """Return m/s in soil over rock, whose top sinks from 5 to 13 m deep in mid-line."""
    depth, soil = np.maximum(_ground(x) - y, 0), 5 + 8 * np.exp(-(((x - 50) / 14) ** 2))
    return np.asarray(500 + 40 * depth + 1000 * (1 + np.tanh(depth - soil)))


def picks() -> pd.DataFrame:
    """Return the times from a shot at every fourth gap, on a finer grid than a run would use."""
    geophones = _APART * np.arange(_GEOPHONES)
    shots = np.append(geophones[::4], geophones[-1] + _APART) - _APART / 2
    sx, rx = (x.ravel() for x in np.meshgrid(shots, geophones, indexing="ij"))
    table = pd.DataFrame(
        {"sx": sx, "sy": _ground(sx), "rx": rx, "ry": _ground(rx), "length_unit": "m"}
    )
    return synthesize({"velocity": velocity}, table, {"kernel.spacing": 0.2}, noise=_NOISE)


def recipe() -> dict[str, Any]:
    return {
        "title": "A synthetic refraction line",
        "description": (
            f"Synthetic data, not the Earth: first arrivals at {_GEOPHONES} geophones over an invented "
            f"buried valley, with {1000 * _NOISE:g} ms of noise."
        ),
        "data": {"path": picks()},
    }
