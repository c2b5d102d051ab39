"""The lengths of paths on the surface, and the one velocity that fits their times."""

import numpy as np

from tomoframe.arrays import Floats
from tomoframe.data.dataset import Data
from tomoframe.geometry import EARTH_RADIUS, angle_between


def path_lengths(rows: Data) -> Floats:
    """Return the km from each row's source to its receiver, along its minor or major arc."""
    minor = angle_between(*rows.place("source")[:2], *rows.place("receiver")[:2])
    return EARTH_RADIUS * np.where(rows.major, 2 * np.pi - minor, minor)


def uniform_velocity(length: Floats, time: Floats) -> float:
    """Return the one velocity that fits these travel times best, or NaN if none is known."""
    known = np.isfinite(time) & (length > 0)
    length, time = length[known], time[known]
    return float(np.sum(length * length) / np.sum(length * time)) if known.any() else np.nan
