"""Where models live, and where data sense them.

In a box, points are rows of x, y and z. On a planet they are rows of Cartesian coordinates in km
from its centre: x towards 0°N 0°E, z towards the north pole.
"""

from tomoframe.geometry.curtains import Curtains, DepthKernel
from tomoframe.geometry.domains import Box, Domain, Indices, Shell, Sphere
from tomoframe.geometry.fields import Field, Level, Total
from tomoframe.geometry.grids import Axis, Grid
from tomoframe.geometry.parts import Part, Support
from tomoframe.geometry.regions import GLOBE, Region
from tomoframe.geometry.spherical import (
    EARTH_RADIUS,
    GreatCircles,
    angle_between,
    great_circles,
    to_cartesian,
    to_geographic,
)
from tomoframe.geometry.supports import Paths, Points, Segments

__all__ = [
    "EARTH_RADIUS",
    "GLOBE",
    "Axis",
    "Box",
    "Curtains",
    "DepthKernel",
    "Domain",
    "Field",
    "GreatCircles",
    "Grid",
    "Indices",
    "Level",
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
