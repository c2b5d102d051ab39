"""Rays placed on the globe, for rows of a table."""

from functools import cached_property

import numpy as np
from attrs import frozen
from numpy.typing import ArrayLike

from tomoframe.arrays import Floats, Ints
from tomoframe.earth.branches import REGIONAL
from tomoframe.earth.rays import Arrivals, Rays, RayTracer
from tomoframe.earth.slowness import Steps
from tomoframe.geometry import Paths, great_circles


@frozen(eq=False)
class PlacedRays:
    """Rays with the planes in which they lie."""

    tracer: RayTracer
    arrivals: Arrivals
    rays: Rays
    origin: Floats
    heading: Floats

    @cached_property
    def row_of_node(self) -> Ints:
        return np.repeat(np.arange(len(self.origin)), np.diff(self.rays.offsets))

    @cached_property
    def steps(self) -> Steps:
        return self.tracer.steps(self.arrivals, self.rays)

    def paths(self, field: str, weight: Floats) -> Paths:
        """Return the rays with a weight for each step. What is above sea level senses the top."""
        rays, radius = self.rays, self.rays.radius
        ends = self.arrivals.depth, self.arrivals.receiver_depth, self.tracer.model.depth
        if any((depth < 0).any() for depth in ends):
            radius = np.minimum(radius, self.tracer.model.radius)
        return Paths(
            field=field,
            offsets=rays.offsets,
            origin=self.origin,
            heading=self.heading,
            angle=rays.angle,
            radius=radius,
            weight=weight,
        )

    def positions(self, nodes: Ints) -> Floats:
        at = self.row_of_node[nodes], self.rays.angle[nodes], self.rays.radius[nodes]
        return self.paths("", self.rays.time).positions(*at)

    def source_derivatives(self) -> Floats:
        """Return ∂T/∂(north, east, depth, origin time) for each row, in s/km and s/s."""
        rays, drawn = self.rays, np.diff(self.rays.offsets) > 1
        nodes = np.add.outer(rays.offsets[:-1][drawn], np.arange(2)).astype(np.int64).ravel()
        offsets = np.concatenate([[0], np.cumsum(2 * drawn)])
        first = Rays(
            offsets, rays.angle[nodes], rays.radius[nodes], rays.time[nodes], rays.shear[nodes]
        )
        vertical = np.zeros(len(drawn))
        rise = np.sign(np.diff(first.radius)[::2])
        vertical[drawn] = rise * self.tracer.steps(self.arrivals, first).eta_before[1::2]
        (x, y, z), (ahead_x, ahead_y, ahead_z) = self.origin.T, self.heading.T
        off_axis = np.sqrt(x * x + y * y)
        on_pole = off_axis == 0  # there the longitude is taken as 0
        cosine, sine = (x + on_pole) / (off_axis + on_pole), y / (off_axis + on_pole)
        north = off_axis * ahead_z - z * (cosine * ahead_x + sine * ahead_y)
        along = [north, cosine * ahead_y - sine * ahead_x]
        radius = self.tracer.model.radius - self.arrivals.depth
        slowness = np.array([*(-self.arrivals.ray_parameter * along), vertical]) / radius
        return np.column_stack([*slowness, np.ones(len(drawn))])

    def uplift_terms(self) -> Floats:
        """Return for each node the change of time, per unit of δr/r, if it rises with its surroundings.

        A step that meets it from above adds −η, and one from below +η, so only ends, reflections
        and discontinuities are left.
        """
        rise = np.sign(np.diff(self.rays.radius, prepend=0.0))
        terms: Floats = rise * self.steps.eta
        terms[:-1] -= (rise * self.steps.eta_before)[1:]
        return terms


def place_rays(
    tracer: RayTracer,
    phase: ArrayLike,
    source: tuple[ArrayLike, ArrayLike, ArrayLike],
    station: tuple[ArrayLike, ArrayLike],
    major: ArrayLike = False,
    *,
    height: ArrayLike = 0.0,
) -> PlacedRays:
    """Trace from sources (latitude, longitude, depth) to stations (latitude, longitude).

    Within 20° a ray ends at its station's `height`, in km, where that is known. From farther away it
    ends at sea level, as its path hardly depends on the height and its time can be corrected.
    """
    arcs = great_circles(*source[:2], *station)
    receiver = np.where(arcs.distance < REGIONAL, -np.nan_to_num(np.asarray(height, float)), 0.0)
    degrees = np.degrees(arcs.distance)
    arrivals = tracer.arrivals(phase, source[2], degrees, major, receiver_depth=receiver)
    # Only a vertical ray needs no plane.
    planeless = np.flatnonzero(~arcs.unique & (arrivals.ray_parameter > 1e-3)).tolist()
    arrivals = arrivals.reject(
        dict.fromkeys(planeless, "source and station coincide or are antipodes: no unique path")
    )
    heading = np.where(arrivals.major[:, None], -arcs.heading, arcs.heading)
    return PlacedRays(tracer, arrivals, tracer.rays(arrivals), arcs.origin, heading)
