"""The spaces on which a model is defined."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from attrs import frozen

from tomoframe.arrays import Bools, Floats
from tomoframe.geometry.grids import Axis, Grid, require_room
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
        return self.grid_on(*_axes(self, spacing))

    def grid_on(self, latitude: Axis, longitude: Axis) -> Grid:
        require_room(len(latitude.centres), len(longitude.centres))
        points = to_cartesian(latitude.centres[:, None], longitude.centres, self.radius)
        bands = np.diff(np.sin(np.radians(latitude.edges)))
        areas = np.outer(bands, np.diff(np.radians(longitude.edges)))
        return Grid((latitude, longitude), points.reshape(-1, 3), areas.ravel())


def _axes(sphere: Sphere, spacing: float) -> tuple[Axis, Axis]:
    step, region = math.degrees(spacing / sphere.radius), sphere.region
    return (
        Axis.even("latitude", region.south, region.north, step),
        Axis.even("longitude", region.west, region.east, step),
    )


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
        return self.grid_on(depth, *_axes(self.surface, spacing))

    def grid_on(self, depth: Axis, latitude: Axis, longitude: Axis) -> Grid:
        require_room(len(depth.centres), len(latitude.centres), len(longitude.centres))
        lateral = self.surface.grid_on(latitude, longitude)
        points = (1 - depth.centres / self.radius)[:, None, None] * lateral.points
        volumes = np.outer(-np.diff((1 - depth.edges / self.radius) ** 3) / 3, lateral.measure)
        return Grid((depth, *lateral.axes), points.reshape(-1, 3), volumes.ravel())


@frozen
class Box:
    """(low, high) of x, y and perhaps z, in the data's own units; one pair is a range of radius.

    In integrals the longest side is the unit of length. Grids run z, y, x.
    """

    bounds: tuple[tuple[float, float], ...]

    @property
    def size(self) -> float:
        return max(high - low for low, high in self.bounds)

    def contains(self, points: Floats) -> Bools:
        (low, high), slack = np.array(self.bounds).T, 1e-12 * self.size
        inside: Bools = np.asarray(((points >= low - slack) & (points <= high + slack)).all(axis=1))
        return inside

    def cell_size(self, cells: int) -> float:
        return math.pow(
            math.prod(high - low for low, high in self.bounds) / cells, 1 / len(self.bounds)
        )

    def grid(self, spacing: float) -> Grid:
        return self.grid_of_shape(
            [max(1, math.ceil((b - a) / spacing - 1e-9)) for a, b in self.bounds]
        )

    def grid_of_shape(self, shape: Sequence[int]) -> Grid:
        """Return equal cells, so many along x, y and z."""
        require_room(*shape)
        names = "xyz" if len(shape) > 1 else ["radius"]
        spans = zip(names, self.bounds, shape, strict=False)
        return self.grid_on(
            [Axis(name, np.linspace(*span, n + 1)) for name, span, n in spans][::-1]
        )

    def grid_on(self, axes: Sequence[Axis]) -> Grid:
        require_room(*(len(axis.centres) for axis in axes))
        centres = np.meshgrid(*(axis.centres for axis in axes), indexing="ij")
        widths = np.meshgrid(*(np.diff(axis.edges) / self.size for axis in axes), indexing="ij")
        points = np.column_stack([values.ravel() for values in centres[::-1]])
        return Grid(tuple(axes), points, np.prod(widths, axis=0).ravel())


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
        require_room(self.count)
        axis = Axis("unknown", np.linspace(-0.5, self.count - 0.5, self.count + 1))
        return Grid((axis,), axis.centres[:, None], np.ones(self.count))


Domain: TypeAlias = Sphere | Shell | Box | Indices


def scattered_in(domain: Domain, count: int) -> Floats:
    """Return points drawn evenly from a domain, the same at every call."""
    rng = np.random.default_rng(1)
    if isinstance(domain, Indices):
        return rng.integers(domain.count, size=(count, 1)).astype(float)
    if isinstance(domain, Box):
        return np.column_stack([rng.uniform(low, high, count) for low, high in domain.bounds])
    region = domain.region
    depths = (domain.bottom, domain.top) if isinstance(domain, Shell) else (0.0, 0.0)
    inner, outer = (domain.radius - np.array(depths)) ** 3
    south, north = np.sin(np.radians([region.south, region.north]))
    radius, sines = np.cbrt(rng.uniform(inner, outer, count)), rng.uniform(south, north, count)
    longitude = rng.uniform(region.west, region.east, count)
    return to_cartesian(np.degrees(np.arcsin(sines)), longitude, radius)
