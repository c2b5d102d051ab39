"""A finished model on a grid of depth, latitude and longitude, as a basis of one function."""

import math
from typing import NamedTuple

import numpy as np
from attrs import frozen

from tomoframe.arrays import Floats, Ints
from tomoframe.geometry import Shell, Sphere
from tomoframe.runtime.jit import compiled, inlined

_SLACK = 1e-6
_LONGEST_STEP = 60.0  # km; even a coarse model may have sharp edges


class Nodes(NamedTuple):
    """Ascending coordinates, and the index into the values of each. A repeated one is a jump."""

    at: Floats
    slot: Ints


@frozen(eq=False)
class GriddedModel:
    """Values of shape (depth, latitude, longitude), linear between nodes and zero outside them.

    As a basis it has one unknown, whose coefficient is 1; as a function it takes points.
    """

    domain: Sphere | Shell
    depth: Nodes
    latitude: Nodes
    longitude: Nodes
    values: Floats

    @property
    def n_unknowns(self) -> int:
        return 1

    @property
    def spacing(self) -> float:
        steps = [self.domain.radius * np.radians(np.diff(self.latitude.at)) / 4]
        if isinstance(self.domain, Shell):
            steps.append(np.diff(self.depth.at))
        return min(_LONGEST_STEP, *(float(np.median(s[s > 0])) for s in steps if s.any()))

    def __call__(self, points: Floats) -> Floats:
        radius = self.domain.radius if isinstance(self.domain, Shell) else math.nan
        axes = self.depth, self.latitude, self.longitude
        return _interpolate(np.ascontiguousarray(points), radius, *axes, self.values)

    def evaluate(self, points: Floats) -> Floats:
        return self(points)[:, None]


@inlined
def _between(nodes: Nodes, value: float, guess: int) -> tuple[int, float]:
    """Return the interval that holds a value and the share of it passed, which is NaN outside."""
    at = nodes.at
    if not at[guess] <= value < at[guess + 1]:
        if not at[0] - _SLACK <= value <= at[-1] + _SLACK:
            return guess, math.nan
        guess = min(max(int(np.searchsorted(at, value, side="right")) - 1, 0), len(at) - 2)
    width = at[guess + 1] - at[guess]
    return guess, min(max((value - at[guess]) / width, 0.0), 1.0) if width > 0 else 0.0


@compiled
def _interpolate(
    points: Floats, radius: float, depth: Nodes, latitude: Nodes, longitude: Nodes, values: Floats
) -> Floats:
    """Return the values interpolated at some points.

    A radius of NaN means that depth is to be ignored.
    """
    out = np.zeros(len(points))
    west = longitude.at[0] - _SLACK
    i = j = k = 0  # successive points are near one another
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        off_axis = math.sqrt(x * x + y * y)
        down = 0.0
        if not math.isnan(radius):
            i, down = _between(depth, radius - math.sqrt(off_axis * off_axis + z * z), i)
        j, north = _between(latitude, math.degrees(math.atan2(z, off_axis)), j)
        k, east = _between(longitude, (math.degrees(math.atan2(y, x)) - west) % 360 + west, k)
        if math.isnan(down + north + east):
            continue
        for a, upper in ((depth.slot[i], 1 - down), (depth.slot[i + 1], down)):
            for b, side in ((latitude.slot[j], 1 - north), (latitude.slot[j + 1], north)):
                left, right = values[a, b, longitude.slot[k]], values[a, b, longitude.slot[k + 1]]
                out[n] += upper * side * (left + east * (right - left))
    return out
