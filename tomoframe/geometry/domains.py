"""The spaces on which a model is defined."""

import math
from typing import TypeAlias

import numpy as np
from attrs import frozen

from tomoframe.arrays import Bools, Floats
from tomoframe.geometry.grids import Axis, Grid
from tomoframe.geometry.regions import GLOBE, Region
from tomoframe.geometry.spherical import EARTH_RADIUS, to_cartesian, to_geographic

# Kilometres by which rounding may push a point over a boundary.
DEPTH_SLACK = 1e-6


@frozen
class Sphere:
    """A spherical surface of `radius` km, or a region of it. A point counts by its direction."""

    radius: float = EARTH_RADIUS
    region: Region = GLOBE

    def contains(self, points: Floats) -> Bools:
        latitude, longitude, _ = to_geographic(points)
        return self.region.contains(latitude, longitude)

    def cell_size(self, cells: int) -> float:
        """Return the side, in km, of each of so many equal cells."""
        return self.radius * math.sqrt(self.region.solid_angle / cells)

    def grid(self, spacing: float) -> Grid:
        """Return a grid of cells at most `spacing` km wide."""
        step = math.degrees(spacing / self.radius)
        return self.grid_on(
            Axis.even("latitude", self.region.south, self.region.north, step),
            Axis.even("longitude", self.region.west, self.region.east, step),
        )

    def grid_on(self, latitude: Axis, longitude: Axis) -> Grid:
        points = to_cartesian(latitude.centres[:, None], longitude.centres, self.radius)
        bands = np.diff(np.sin(np.radians(latitude.edges)))
        areas = np.outer(bands, np.diff(np.radians(longitude.edges)))
        return Grid((latitude, longitude), points.reshape(-1, 3), areas.ravel())


@frozen
class Shell:
    """The volume between depths `top` and `bottom` in a planet of `radius`, all in km."""

    top: float
    bottom: float
    radius: float = EARTH_RADIUS
    region: Region = GLOBE

    @property
    def surface(self) -> Sphere:
        return Sphere(self.radius, self.region)

    def contains(self, points: Floats) -> Bools:
        depth = self.radius - np.linalg.norm(points, axis=-1)
        between: Bools = (depth >= self.top - DEPTH_SLACK) & (depth <= self.bottom + DEPTH_SLACK)
        return between & self.surface.contains(points)

    def cell_size(self, cells: int) -> float:
        """Return the side, in km, of each of so many equal cells."""
        cubes = (self.radius - self.top) ** 3 - (self.radius - self.bottom) ** 3
        return math.cbrt(self.region.solid_angle * cubes / 3 / cells)

    def grid(self, spacing: float) -> Grid:
        """Return a grid of cells at most `spacing` km wide and thick."""
        depth = Axis.even("depth", self.top, self.bottom, spacing)
        return self.grid_on(depth, *self.surface.grid(spacing).axes)

    def grid_on(self, depth: Axis, latitude: Axis, longitude: Axis) -> Grid:
        lateral = self.surface.grid_on(latitude, longitude)
        points = (1 - depth.centres / self.radius)[:, None, None] * lateral.points
        volumes = np.outer(-np.diff((1 - depth.edges / self.radius) ** 3) / 3, lateral.measure)
        return Grid((depth, *lateral.axes), points.reshape(-1, 3), volumes.ravel())


@frozen
class Indices:
    """The columns of a bare matrix, which have no geometry. A point is a column number."""

    count: int

    def contains(self, points: Floats) -> Bools:
        return (points[:, 0] >= 0) & (points[:, 0] < self.count)

    def cell_size(self, cells: int) -> float:
        return self.count / cells

    def grid(self, spacing: float) -> Grid:
        """Return the one grid that there is, with a cell for each column."""
        axis = Axis("unknown", np.linspace(-0.5, self.count - 0.5, self.count + 1))
        return Grid((axis,), axis.centres[:, None], np.ones(self.count))


Domain: TypeAlias = Sphere | Shell | Indices
