"""How the sensors of a survey in a box are laid out. The last axis is height."""

import numpy as np
from scipy.spatial import KDTree

from tomoframe.arrays import Floats
from tomoframe.data.dataset import Data

_FEWEST, _LOOKED_AT = 5, 1500  # sensors
_STEEPEST = 1.5  # slope of any ground
_BURIED = 0.03  # of the survey's width: the deepest that a shot may lie
# Steps across a survey, by its dimensions: with fewer the top would be too coarse, with more too slow.
_ACROSS = {2: (55, 150), 3: (12, 20)}


def _sensors(data: Data, *roles: str) -> Floats:
    rows = slice(None, None, len(data) // 200_000 + 1)
    ends = [np.column_stack(data.place(role))[rows] for role in roles]
    return np.asarray(np.unique(np.vstack(ends), axis=0))


def lie_along_the_ground(data: Data) -> bool:
    """Return whether no sensor lies far under another, as those in boreholes do."""
    sensors = _sensors(data, "source", "receiver")
    some = sensors[:: len(sensors) // _LOOKED_AT + 1]
    if len(some) < _FEWEST:
        return False
    apart = np.linalg.norm(some[:, None, :-1] - some[:, :-1], axis=2)
    under = some[:, None, -1] - some[:, -1] - _STEEPEST * apart
    return bool(under.max() <= _BURIED * apart.max())


def sensor_spacing(data: Data) -> float:
    """Return the usual distance between neighbouring sensors, within what suits a grid over them."""
    everywhere = _sensors(data, "source", "receiver")
    width = float(np.ptp(everywhere, axis=0).max()) or 1.0
    nearest = [
        float(np.median(KDTree(own).query(own, 2)[0][:, 1]))
        for own in (_sensors(data, role) for role in ("source", "receiver"))
    ]
    fewest, most = _ACROSS[everywhere.shape[1]]
    usual = min(max(min(nearest), width / most), width / fewest)
    return float(f"{usual:.2g}")
