"""What the Earth's flattening, a station's height and the local crust add to a travel time."""

import numpy as np
import scipy
from attrs import frozen
from numpy.typing import ArrayLike

from tomoframe.arrays import Bools, Floats, Ints
from tomoframe.earth.model import EarthModel
from tomoframe.earth.surveys import PlacedRays
from tomoframe.geometry import to_geographic
from tomoframe.runtime.errors import InputError

_GRAVITY = 6.67408e-11
_SPIN = 2 * np.pi / 86164.0905
CRUST_DEPTH = 80.0  # km; below any Moho


def flattening(model: EarthModel) -> tuple[Floats, Floats]:
    """Return radii in km and the flattening of the level surface at each (Clairaut, after Radau)."""
    if not np.all(model.density > 0):
        raise InputError(f"Ellipticity needs densities, and {model.name} has none; add a column.")
    r = np.linspace(1e-4, 1, 8000)
    density = 1000 * np.interp(model.radius * (1 - r), model.depth, model.density)
    mass, inertia = (
        density[0] * r[0] ** (n + 1) / (n + 1)
        + scipy.integrate.cumulative_trapezoid(density * r**n, r, initial=0)
        for n in (2, 4)
    )
    radau = 25 / 4 * (1 - inertia / (mass * r**2)) ** 2 - 1
    at_surface = 5 * _SPIN**2 / (4 * np.pi * _GRAVITY * mass[-1]) / (2 * radau[-1] + 4)
    growth = scipy.integrate.cumulative_trapezoid(np.where(r > 0.05, radau, 0) / r, r, initial=0)
    return model.radius * r, at_surface * np.exp(growth - growth[-1])


def ellipticity(placed: PlacedRays, profile: tuple[Floats, Floats]) -> Floats:
    """Return the time that the Earth's flattening adds to each ray.

    Level surfaces move by δr/r = −(2/3) ε P₂(cos θ) (Dziewonski and Gilbert 1976).
    """
    rays, row = placed.rays, placed.row_of_node
    cosine = placed.origin[row, 2] * np.cos(rays.angle) + placed.heading[row, 2] * np.sin(
        rays.angle
    )
    uplift = np.interp(rays.radius, *profile) * (1 / 3 - cosine**2)
    mean = (uplift + np.roll(uplift, 1)) / 2
    # Only a wave along a boundary, whose η is 0, takes steps that are too long for that mean.
    turn = np.diff(rays.angle, prepend=0.0)
    along = np.flatnonzero((rays.time > 0) & (rays.radius == np.roll(rays.radius, 1)))
    angles = rays.angle[along, None] - turn[along, None] * (np.arange(32) + 0.5) / 32
    cosines = placed.origin[row[along], 2:] * np.cos(angles) + placed.heading[
        row[along], 2:
    ] * np.sin(angles)
    mean[along] = np.interp(rays.radius[along], *profile) * np.mean(1 / 3 - cosines**2, axis=1)
    stretch = 1 - placed.steps.k
    stretch[along] = 1
    terms = placed.uplift_terms() * uplift + stretch * rays.time * mean
    return np.bincount(row, terms, len(placed.origin)).astype(float)


def elevation(placed: PlacedRays, phase: ArrayLike, height: Floats) -> Floats:
    """Return how much later each ray reaches a station `height` km up than one at sea level.

    Both are traced. Where only the placed ray exists, its last leg is continued straight.
    """
    own, tracer, rays = placed.arrivals, placed.tracer, placed.rays
    degrees = np.degrees(np.abs((own.distance + np.pi) % (2 * np.pi) - np.pi))

    def time_to(depth: Floats) -> Floats:
        time, rows = own.time.copy(), np.flatnonzero(depth != own.receiver_depth)
        ray = (np.asarray(of)[rows] for of in (phase, own.depth, degrees, own.major))
        time[rows] = tracer.arrivals(*ray, receiver_depth=depth[rows]).time
        return time

    added = time_to(-height) - time_to(np.zeros(len(height)))
    if len(rows := np.flatnonzero(np.isnan(added) & (np.diff(rays.offsets) > 0))):
        last = placed.steps.eta[rays.offsets[rows + 1] - 1]
        added[rows] = height[rows] * last / tracer.model.radius
    return np.nan_to_num(added)


def source_elevation(placed: PlacedRays, depth: Floats) -> Floats:
    """Return the time down to the surface from each source above it, if its ray starts there."""
    top = placed.tracer.model.depth[0]
    left_out = np.minimum(depth - top, 0) * (placed.arrivals.depth == top)
    if not left_out.any():
        return np.zeros(len(depth))
    added: Floats = np.nan_to_num(left_out * placed.source_derivatives()[:, 2])
    return added


@frozen(eq=False)
class Crust:
    """Layers on a grid, in the shape (latitude, longitude, layer); the last layer is the mantle.

    `top` is the depth of each layer's top in km, `velocity` is (vp, vs), and `density` is in g/cm³.
    """

    latitude: Floats
    longitude: Floats
    top: Floats
    velocity: tuple[Floats, Floats]
    density: Floats | None = None

    def cells(self, latitude: Floats, longitude: Floats) -> tuple[Ints, Ints]:
        """Return the indices of the cells that hold some places."""
        west = 1.5 * self.longitude[0] - 0.5 * self.longitude[1]
        places = (self.latitude, latitude), (self.longitude, (longitude - west) % 360 + west)
        ring, cell = (np.searchsorted((axis[1:] + axis[:-1]) / 2, at) for axis, at in places)
        return ring, cell

    def ground(self, cells: tuple[Ints, Ints]) -> Floats:
        """Return the depth of the top of the first solid layer."""
        solid = self.velocity[1][cells] > 0
        depth: Floats = np.where(solid, self.top[cells], np.inf).min(axis=1)
        return depth


def crustal(placed: PlacedRays, crust: Crust) -> Floats:
    """Return the vertical time through the local crust less the reference, wherever a ray meets it.

    A leg that ends at the surface ends on solid ground, and so does a bounce under the sea.
    """
    rays, model, radius = placed.rays, placed.tracer.model, placed.tracer.model.radius
    sea = max(float(model.depth[np.argmax(model.vs > 0)]), 0.0)
    moving, ground, before = rays.time > 0, radius - sea, np.roll(rays.radius, 1)
    arrives = np.flatnonzero(moving & (rays.radius == ground) & (before <= ground))
    leaves = np.flatnonzero(moving & (before == ground) & (rays.radius <= ground))
    first = rays.offsets[:-1][np.diff(rays.offsets) > 1] + 1
    buried = first[(before[first] < ground) & (before[first] > radius - CRUST_DEPTH)]
    # From a buried source, a leg adds what lies below it if it leaves downwards. One that leaves
    # upwards is counted whole where it arrives, so the same is taken off.
    signs = np.concatenate(
        [
            np.ones(len(arrives) + len(leaves)),
            np.sign(rays.radius[buried - 1] - rays.radius[buried]),
        ]
    )
    step, node = (
        np.concatenate([arrives, leaves, buried]),
        np.concatenate([arrives, leaves - 1, buried - 1]),
    )
    row = placed.row_of_node[step]
    cells = crust.cells(*to_geographic(placed.positions(node))[:2])
    start = np.where(rays.radius[node] == ground, -np.inf, radius - rays.radius[node])
    p = placed.arrivals.ray_parameter[row] / radius
    excess = _excess(model, crust, cells, rays.shear[step], p, start)
    if sea:  # a P leg that ends on the reference's sea floor has no time in its water to lose
        beyond = np.clip(np.concatenate([arrives + 1, leaves - 2, buried]), 0, len(before) - 1)
        is_wet = (rays.radius[beyond] > ground) & (placed.row_of_node[beyond] == row)
        in_water = sea * np.sqrt(np.maximum(1 / model.vp[0] ** 2 - p**2, 0))
        excess += in_water * (np.isinf(start) & ~is_wet & ~rays.shear[step])
    return np.bincount(row, signs * excess, len(placed.origin)).astype(float)


def _excess(
    model: EarthModel,
    crust: Crust,
    cells: tuple[Ints, Ints],
    shear: Bools,
    p: Floats,
    start: Floats,
) -> Floats:
    """Return the extra vertical time through the local crust, against the reference's.

    Under the local Moho the mantle is the reference's, so that only the crust is corrected for.
    """

    def vertical_time(top: Floats, bottom: Floats | float, velocity: Floats) -> Floats:
        thickness = np.maximum(bottom - np.maximum(top, start[:, None]), 0)
        slowness = np.sqrt(
            np.maximum(1 / np.where(velocity > 0, velocity, np.inf) ** 2 - p[:, None] ** 2, 0)
        )
        total: Floats = np.sum(thickness * slowness, axis=1)
        return total

    def reference(depth: Floats) -> Floats:
        vp, vs = (np.interp(depth, model.depth, values) for values in (model.vp, model.vs))
        return np.where(shear[:, None], vs, vp)

    edges = np.union1d([0, CRUST_DEPTH], model.depth[model.depth < CRUST_DEPTH])
    middles, top = (edges[:-1] + edges[1:]) / 2, crust.top[cells]
    velocity = np.where(shear[:, None], *(values[cells] for values in crust.velocity[::-1]))
    velocity = np.where(crust.velocity[1][cells] > 0, velocity, 0)  # no leg runs through the sea
    mantle = reference(np.maximum(middles, (model.moho or 0) + 1e-3))
    local = vertical_time(top[:, :-1], top[:, 1:], velocity[:, :-1])
    local += vertical_time(np.maximum(edges[:-1], top[:, -1:]), edges[1:], mantle)
    return local - vertical_time(edges[None, :-1], edges[1:], reference(middles))
