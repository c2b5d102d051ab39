"""Paths on the surface, their lengths, and the one velocity that fits their times."""

import numpy as np

from tomoframe.arrays import Floats
from tomoframe.data.dataset import Data
from tomoframe.geometry import (
    EARTH_RADIUS,
    GLOBE,
    Paths,
    Region,
    angle_between,
    great_circles,
    to_cartesian,
)

_REGIONAL = np.radians(35)


def path_lengths(rows: Data) -> Floats:
    """Return the km from each row's source to its receiver, along its minor or major arc."""
    minor = angle_between(*rows.place("source")[:2], *rows.place("receiver")[:2])
    return EARTH_RADIUS * np.where(rows.major, 2 * np.pi - minor, minor)


def is_regional(rows: Data) -> bool:
    """Return whether all paths are minor arcs that end within 35° of their middle."""
    ends = np.vstack([to_cartesian(*rows.place(role)[:2]) for role in ("source", "receiver")])
    middle = ends.sum(axis=0)
    nearest = np.cos(_REGIONAL) * np.linalg.norm(middle)
    return bool(not rows.major.any() and (np.einsum("ij,j->i", ends, middle) > nearest).all())


def region_of(rows: Data) -> Region:
    """Return a box with a margin round regional paths, or else the globe."""
    if not is_regional(rows):
        return GLOBE
    box = Region.around(*np.hstack([rows.place("source")[:2], rows.place("receiver")[:2]]))
    return box.padded(float(f"{np.hypot(box.width, box.height) / 10 + 1e-4:.1g}"))


def surface_paths(rows: Data, field: str, radius: float) -> tuple[Paths, Floats, dict[int, str]]:
    """Return the great circles, whose weights are km; their lengths; and why some rows have none."""
    arcs = great_circles(*rows.place("source")[:2], *rows.place("receiver")[:2])
    angles = np.where(rows.major, 2 * np.pi - arcs.distance, arcs.distance)
    nodes = np.outer(angles[arcs.unique], [0.0, 1.0]).ravel()
    paths = Paths(
        field=field,
        offsets=np.concatenate([[0], np.cumsum(2 * arcs.unique)]),
        origin=arcs.origin,
        heading=np.where(rows.major[:, None], -arcs.heading, arcs.heading),
        angle=nodes,
        radius=np.full(len(nodes), radius),
        weight=radius * nodes,
    )
    rejected = {
        row: "the two ends are antipodes, so there is no unique path"
        if arcs.distance[row] > 1
        else "the two ends are identical, so the path has zero length"
        for row in np.flatnonzero(~arcs.unique).tolist()
    }
    return paths, np.where(arcs.unique, radius * angles, np.nan), rejected


def uniform_velocity(length: Floats, time: Floats) -> float:
    """Return the one velocity that fits these travel times best, or NaN if none is known."""
    known = np.isfinite(time) & (length > 0)
    length, time = length[known], time[known]
    return float(np.sum(length * length) / np.sum(length * time)) if known.any() else np.nan
