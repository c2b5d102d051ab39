"""The part of the Earth that relative times at an array of stations can image."""

import math

import numpy as np
from scipy.spatial import KDTree

from tomoframe.data import Data
from tomoframe.geometry import Region, Shell, angle_between, to_cartesian

_DISTANT = math.radians(15)
_WIDEST = math.radians(45)
_DEEPEST_KM = 1000.0  # below it, the rays of one event are too alike to tell depths apart
_MARGIN = 0.35  # of the depth: how far out a distant source's ray typically is, on the way up
_CELLS_ACROSS = 8, 50


def under_the_stations(data: Data, domain: Shell) -> tuple[float, Region, float] | None:
    """Return the size of cells in degrees, the region and its depth; or None if this is no array.

    The box is as deep as the array is wide, and the cells are as far apart as the stations.
    """
    source, station = data.place("source")[:2], data.place("receiver")[:2]
    places = np.unique(np.column_stack(station), axis=0)
    points = to_cartesian(places[:, 0], places[:, 1], 1.0)
    width = 2 * float(np.linalg.norm(points - points.mean(axis=0), axis=1).max())
    if not 0 < width < _WIDEST or np.median(angle_between(*source, *station)) < _DISTANT:
        return None
    spacing = np.median(KDTree(points).query(points, k=2)[0][:, 1])
    size = math.degrees(np.clip(spacing, width / _CELLS_ACROSS[1], width / _CELLS_ACROSS[0]))
    depth = float(f"{min(width * domain.radius, _DEEPEST_KM, domain.bottom):.2g}")
    margin = math.degrees(_MARGIN * depth / domain.radius)
    box = Region.around(places[:, 0], places[:, 1])
    south, north = box.south - margin, box.north + margin
    sideways = margin / max(math.cos(math.radians(min(max(-south, north), 90))), 1e-3)
    region = Region(box.west - sideways, box.east + sideways, south, north)
    return float(f"{size:.1g}"), region, min(depth, domain.bottom)
