"""An order in which neighbouring rows have nearly the same path."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from tomoframe.arrays import Floats, Ints
from tomoframe.data.branches import branches_of
from tomoframe.data.dataset import Data
from tomoframe.geometry import EARTH_RADIUS


def order_by_likeness(data: Data) -> Ints:
    """Return the rows in the order of a k-d tree on their ends, phase and arc.

    The order never changes a result beyond rounding; it makes the matrix smaller and faster.
    """
    features: list[NDArray[Any]] = []
    for role in ("source", "receiver"):
        if len(angles := data.named(role, "latitude", "longitude")) == 2:
            features.append(_roughly_placed(*(data[name] for name in angles)))
        features += [
            data[name][:, None] / (np.ptp(data[name]) or 1) for name in data.named(role, *"xyz")
        ]
        features += [data[name][:, None] / EARTH_RADIUS for name in data.named(role, "depth")]
    phases: Any = sum(pd.factorize(data[name])[0] for name in data.named(None, "phase"))
    if not data.named(None, "phase") and "period_s" in data.columns:
        phases = branches_of(data)[1] + 1
    family = 2 * phases + data.major.astype(np.int64)
    family += 2 * (family.max() + 1) * data.origin.file_of_row[data.positions]
    features.append(10.0 * family[:, None])
    order: Ints = cKDTree(
        np.nan_to_num(np.hstack(features), copy=False), leafsize=4, balanced_tree=False
    ).indices
    return order


def _roughly_placed(latitude: Floats, longitude: Floats) -> Floats:
    """Return unit vectors by way of float32, whose sines NumPy takes many at a time."""
    north, east = (np.radians(angle.astype(np.float32)) for angle in (latitude, longitude))
    off_axis = np.cos(north)
    return np.column_stack(
        [off_axis * np.cos(east), off_axis * np.sin(east), np.sin(north)]
    ).astype(float)
