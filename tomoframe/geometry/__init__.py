"""Where models live, and where data sense them.

In a box, points are rows of x, y and z. On a planet they are rows of Cartesian coordinates in km
from its centre: x towards 0°N 0°E, z towards the north pole.
"""

from tomoframe.geometry.domains import Box, Domain, Indices, Shell, Sphere
from tomoframe.geometry.fields import Field, Total
from tomoframe.geometry.grids import Axis, Grid
from tomoframe.geometry.regions import GLOBE, Region
from tomoframe.geometry.spherical import (
    EARTH_RADIUS,
    GreatCircles,
    angle_between,
    great_circles,
    to_cartesian,
    to_geographic,
)
from tomoframe.geometry.supports import Part, Paths, Points, Segments, Support

__all__ = [
    "EARTH_RADIUS",
    "GLOBE",
    "Axis",
    "Box",
    "Domain",
    "Field",
    "GreatCircles",
    "Grid",
    "Indices",
    "Part",
    "Paths",
    "Points",
    "Region",
    "Segments",
    "Shell",
    "Sphere",
    "Support",
    "Total",
    "angle_between",
    "great_circles",
    "to_cartesian",
    "to_geographic",
]
