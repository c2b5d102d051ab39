"""Move the sources of rows, for relocation."""

import numpy as np
from attrs import evolve

from tomoframe.arrays import Floats
from tomoframe.data import Data
from tomoframe.earth.branches import REGIONAL
from tomoframe.geometry import angle_between, to_cartesian, to_geographic


def displaced(data: Data, moves: Floats, radius: float) -> Data:
    """Return the rows with each source moved (north, east, down) in km.

    None rises above sea level, or above where it is listed if that is higher.
    """
    names = data.named("source", "latitude", "longitude", "depth")
    latitude, longitude, depth = (data[name] for name in names)
    is_near = angle_between(latitude, longitude, *data.place("receiver")[:2]) < REGIONAL
    depth = np.where(is_near & ~data.major, depth, np.maximum(depth, 0))  # where the rays started
    up, east = to_cartesian(latitude, longitude), to_cartesian(0.0, longitude + 90)
    places = (radius - depth)[:, None] * up
    places += moves[:, :1] * np.cross(up, east) + moves[:, 1:2] * east
    moved = *to_geographic(places)[:2], np.maximum(depth + moves[:, 2], np.minimum(depth, 0))
    return evolve(data, columns={**data.columns, **dict(zip(names, moved, strict=True))})
