"""Coordinates and great circles on a sphere."""

import numpy as np
from attrs import frozen
from numpy.typing import ArrayLike

from tomoframe.arrays import Bools, Floats

EARTH_RADIUS = 6371.0
_AXES_SQUARED = 0.993306  # the polar radius over the equatorial one, squared


def are_one_planet(radius: float, other: float) -> bool:
    """Return whether two radii differ by no more than one planet's polar and equatorial ones may."""
    return abs(radius - other) < 0.005 * other


# Ends closer than this angle (about 6 cm on the Earth) to being collinear fix no plane.
_COLLINEAR = 1e-8


def to_cartesian(latitude: ArrayLike, longitude: ArrayLike, radius: ArrayLike = 1.0) -> Floats:
    """Return points of shape (..., 3) from degrees, and a radius in any unit.

    >>> to_cartesian(90, 123, 2.0).round(12) + 0
    array([0., 0., 2.])
    """
    latitude = np.asarray(latitude, dtype=float)
    east = np.radians((np.asarray(longitude, dtype=float) + 180) % 360 - 180)
    # The cosine as a sine, which is exactly 0 at a pole: there the longitude must not matter.
    off_axis = radius * np.sin(np.radians(90 - np.abs(latitude)))
    height = radius * np.sin(np.radians(latitude))
    return np.stack(
        np.broadcast_arrays(off_axis * np.cos(east), off_axis * np.sin(east), height), axis=-1
    )


def to_geographic(points: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the latitude and longitude of points in degrees, and their radius."""
    x, y, z = points[..., 0], points[..., 1], points[..., 2]
    off_axis_squared = x * x + y * y
    latitude = np.degrees(np.arctan2(z, np.sqrt(off_axis_squared)))
    return latitude, np.degrees(np.arctan2(y, x)), np.sqrt(off_axis_squared + z * z)


def geocentric_latitude(geographic: Floats) -> Floats:
    """Return the angle at the Earth's centre for a latitude on the WGS84 ellipsoid, in degrees."""
    return np.degrees(np.arctan(_AXES_SQUARED * np.tan(np.radians(geographic))))


def geographic_latitude(geocentric: Floats) -> Floats:
    """Return the reverse of `geocentric_latitude`."""
    return np.degrees(np.arctan(np.tan(np.radians(geocentric)) / _AXES_SQUARED))


@frozen(eq=False)
class GreatCircles:
    """The minor arcs ``origin cos ξ + heading sin ξ`` for ξ from 0 to `distance` radians.

    Where `unique` is false the ends coincide or are antipodes, and the heading is arbitrary.
    """

    origin: Floats
    heading: Floats
    distance: Floats
    unique: Bools


def great_circles(
    lat1: ArrayLike, lon1: ArrayLike, lat2: ArrayLike, lon2: ArrayLike
) -> GreatCircles:
    """Return the minor arcs between pairs of places given in degrees.

    >>> round(float(great_circles(0, 179, 0, -179).distance[0]) * EARTH_RADIUS, 2)
    222.39
    """
    origin, end = np.broadcast_arrays(
        np.atleast_2d(to_cartesian(lat1, lon1)), np.atleast_2d(to_cartesian(lat2, lon2))
    )
    normal = np.cross(origin, end)
    sine = np.linalg.norm(normal, axis=1)
    unique = sine > _COLLINEAR
    if not unique.all():
        farthest_axis = np.eye(3)[np.abs(origin[~unique]).argmin(axis=1)]
        normal[~unique] = np.cross(origin[~unique], farthest_axis)
    heading = np.cross(normal, origin)
    heading /= np.linalg.norm(heading, axis=1, keepdims=True)
    distance = np.arctan2(sine, np.einsum("ij,ij->i", origin, end))
    return GreatCircles(np.array(origin), heading, distance, unique)


def angle_between(lat1: Floats, lon1: Floats, lat2: Floats, lon2: Floats) -> Floats:
    """Return the `distance` of `great_circles` without their planes, to 1e-8 near an antipode."""
    north, east = (np.sin(np.radians(apart) / 2) ** 2 for apart in (lat2 - lat1, lon2 - lon1))
    haversine = north + np.cos(np.radians(lat1)) * np.cos(np.radians(lat2)) * east
    angle: Floats = 2 * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
    return angle
