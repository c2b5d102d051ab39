"""An order in which neighbouring rows have nearly the same path."""

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from tomoframe.arrays import Floats, Ints
from tomoframe.data.columns import LATITUDES
from tomoframe.data.dataset import Data
from tomoframe.geometry import EARTH_RADIUS


def order_by_likeness(data: Data) -> Ints:
    """Return the rows in the order of a k-d tree on their ends, phase and arc.

    The order never changes a result beyond rounding; it makes the matrix smaller and faster.
    """
    columns = data.columns
    features = [
        _roughly_placed(columns[lat], columns[lon])
        for lat, lon in LATITUDES.items()
        if lat in columns
    ]
    features += [
        columns[name][:, None] / (np.ptp(columns[name]) or 1)
        for name in ("sx", "sy", "sz", "rx", "ry", "rz")
        if name in columns
    ]
    if "evdep_km" in columns:
        features.append(columns["evdep_km"][:, None] / EARTH_RADIUS)
    family = 2 * (pd.factorize(columns["phase"])[0] if "phase" in columns else 0) + columns["major"]
    family += 2 * (family.max() + 1) * data.origin.file_of_row[data.positions]
    features.append(10.0 * family[:, None])
    order: Ints = cKDTree(np.hstack(features), leafsize=4, balanced_tree=False).indices
    return order


def _roughly_placed(latitude: Floats, longitude: Floats) -> Floats:
    """Return unit vectors by way of float32, whose sines NumPy takes many at a time."""
    north, east = (np.radians(angle.astype(np.float32)) for angle in (latitude, longitude))
    off_axis = np.cos(north)
    return np.column_stack(
        [off_axis * np.cos(east), off_axis * np.sin(east), np.sin(north)]
    ).astype(float)
