"""Rows whose rays a model does not hold."""

from collections.abc import Sequence

import numpy as np

from tomoframe.arrays import Bools, Floats
from tomoframe.data import Data
from tomoframe.geometry import (
    GLOBE,
    Box,
    Region,
    Shell,
    angle_between,
    great_circles,
    to_cartesian,
    to_geographic,
)
from tomoframe.protocols.model import Unknowns

LOCAL_DEGREES = 10.0
# A listed depth is uncertain by about this, so a source just under the model may well be in it.
_DEPTH_MARGIN_KM = 2.0


def arcs_leave(
    region: Region, origin: Floats, heading: Floats, first: Floats, last: Floats
) -> Bools:
    """Return which arcs origin cos(a) + heading sin(a), for a from first to last, leave a region."""
    # One that does is outside at an end, at its highest or lowest latitude, or where it crosses the
    # meridian that is farthest from the region.
    far = np.radians((region.west + region.east) / 2 + 180)
    across = np.array([-np.sin(far), np.cos(far), 0.0])
    highest = np.arctan2(heading[:, 2], origin[:, 2])
    crossing = np.arctan2(-origin @ across, heading @ across)
    turns = np.array([highest, highest + np.pi, crossing, crossing + np.pi])
    leaves = np.zeros(len(origin), dtype=bool)
    for angle in (first, last, *np.minimum(first + (turns - first) % (2 * np.pi), last)):
        points = origin * np.cos(angle)[:, None] + heading * np.sin(angle)[:, None]
        leaves |= ~region.contains(*to_geographic(points)[:2])
    return leaves


def local_rows_outside(data: Data, unknowns: Sequence[Unknowns]) -> dict[int, str]:
    """Return a reason for each local body wave that leaves the model's region, or starts below it.

    The delay of such a row would be blamed on whatever part of its path is inside. Rays from afar
    are kept, as teleseismic tomography has all its sources outside.
    """
    shells = [u.basis.domain for u in unknowns if isinstance(u.basis.domain, Shell)]
    is_regional = shells and not any(shell.region == GLOBE for shell in shells)
    if not (is_regional and data.named(None, "phase") and data.named("source", "depth")):
        return {}
    source, station = data.place("source"), data.place("receiver")[:2]
    local = (np.degrees(angle_between(*source[:2], *station)) < LOCAL_DEGREES) & ~data.major
    ends = {"station": (*station, np.zeros(len(data))), "source": source}
    west, east, south, north = shells[0].region.bounds
    limits = (
        f"latitude {south:g} to {north:g}, longitude {west:g} to {east:g}, down to "
        f"{shells[0].bottom:g} km"
    )
    arcs, strays = great_circles(*source[:2], *station), local.copy()
    for shell in shells:
        span = np.zeros(len(data)), arcs.distance
        strays &= arcs.unique & arcs_leave(shell.region, arcs.origin, arcs.heading, *span)
    why = f"the path leaves the model ({limits}) between its ends; widen its region"
    reasons = dict.fromkeys(np.flatnonzero(strays).tolist(), why)
    for end, (latitude, longitude, depth) in ends.items():
        outside = local.copy()
        for shell in shells:
            # A model may start below the surface on purpose.
            margin = min(_DEPTH_MARGIN_KM, (shell.bottom - shell.top) / 10)
            radius = shell.radius - np.maximum(depth - margin, shell.top)
            outside &= ~shell.contains(to_cartesian(latitude, longitude, radius))
        for row in np.flatnonzero(outside).tolist():
            reasons[row] = (
                f"the {end} at latitude {latitude[row]:g}, longitude {longitude[row]:g}, depth "
                f"{depth[row]:g} km is outside the model ({limits}); widen its region or layers"
            )
    return reasons


def times_beyond_the_box(data: Data, unknowns: Sequence[Unknowns]) -> dict[int, str]:
    """Return a reason for each ray that leaves a box of slowness, which is not zero outside it."""
    boxes = [u.basis.domain for u in unknowns if u.field.units.startswith("s/")]
    ends = data.place("source"), data.place("receiver")
    if not (boxes and isinstance(box := boxes[0], Box) and all(ends)):
        return {}
    inside = np.all([box.contains(np.column_stack(end)) for end in ends], axis=0)
    why = f"the ray leaves the model, {[list(pair) for pair in box.bounds]}"
    return dict.fromkeys(np.flatnonzero(~inside).tolist(), why)
