"""Boxes in longitude and latitude."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from attrs import frozen

from tomoframe.arrays import Bools, Floats
from tomoframe.runtime.errors import InputError

# Degrees by which rounding may push a point over an edge.
_SLACK = 1e-9


@frozen
class Region:
    """A box in degrees. `east` exceeds `west`, so it may pass 180."""

    west: float
    east: float
    south: float
    north: float

    @classmethod
    def from_bounds(cls, bounds: Sequence[float]) -> Self:
        """Read [west, east, south, north] as GMT does.

        >>> Region.from_bounds([170, -170, 0, 10]).width
        20.0
        """
        if len(bounds) != 4:
            raise InputError(f"region is {list(bounds)}; write [west, east, south, north].")
        west, east, south, north = map(float, bounds)
        if east < west:
            east += 360
        if not (-90 <= south < north <= 90 and 0 < east - west <= 360 + _SLACK):
            raise InputError(
                f"region is {list(bounds)}; write [west, east, south, north] in degrees, with "
                "-90 <= south < north <= 90 and a width above 0 and up to 360."
            )
        return cls(west, east, south, north)

    @classmethod
    def around(cls, latitude: Floats, longitude: Floats) -> Self:
        """Return the smallest box that holds the places, across the date line if need be."""
        ordered = np.unique((longitude + 180) % 360 - 180)
        gaps = np.diff(ordered, append=ordered[0] + 360)
        widest = int(gaps.argmax())
        west = float(ordered[(widest + 1) % len(ordered)])
        east = west + 360 - float(gaps[widest])
        return cls(west, east, float(latitude.min()), float(latitude.max()))

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        return self.west, self.east, self.south, self.north

    @property
    def width(self) -> float:
        return self.east - self.west

    @property
    def height(self) -> float:
        return self.north - self.south

    @property
    def wraps(self) -> bool:
        """Whether the eastern edge meets the western one."""
        return self.width >= 360 - _SLACK

    @property
    def solid_angle(self) -> float:
        band = math.sin(math.radians(self.north)) - math.sin(math.radians(self.south))
        return math.radians(self.width) * band

    def padded(self, step: float) -> "Region":
        """Return a box at least half a step wider on every side, with edges at whole steps."""
        west, south = (math.floor(edge / step - 0.5) * step for edge in (self.west, self.south))
        east, north = (math.ceil(edge / step + 0.5) * step for edge in (self.east, self.north))
        if east - west >= 360 or south <= -90 or north >= 90:
            west, east = -180.0, 180.0
        return Region(
            *(round(edge, 9) for edge in (west, east, max(south, -90.0), min(north, 90.0)))
        )

    def eastward(self, longitude: Floats) -> Floats:
        """Return degrees east of the western edge, from 0 to 360."""
        return (longitude - self.west + _SLACK) % 360 - _SLACK

    def contains(self, latitude: Floats, longitude: Floats) -> Bools:
        between = (latitude >= self.south - _SLACK) & (latitude <= self.north + _SLACK)
        return between & (self.eastward(longitude) <= self.width + _SLACK)


GLOBE = Region(-180.0, 180.0, -90.0, 90.0)
