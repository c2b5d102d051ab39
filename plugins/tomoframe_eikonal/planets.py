"""First arrivals from local earthquakes, in a field for each station.

Each field lies in the azimuthal equidistant plane of its station, with depth flattened. A row's time
is its exact one in the 1-D model, times the ratio of the fields in the 3-D and the 1-D model. So the
grid's own error, which is large for head waves, all but cancels.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from attrs import evolve, frozen

import tomoframe as tf
from tomoframe.arrays import Bools, Floats, Ints
from tomoframe.bases import grid_of, integrate, require_memory, sample
from tomoframe.earth import PlacedRays
from tomoframe.geometry import Shell, angle_between, to_cartesian, to_geographic
from tomoframe_eikonal.fields import (
    BYTES_PER_NODE,
    LOST,
    Rays,
    TimeField,
    bundled,
    interpolated,
    rows_by_place,
)

FARTHEST = math.radians(10)
_WAVES = {"dvp": "P", "dvs": "S"}
_MARGIN = 4  # cells round a station's events, for rays that bend outwards
_SAME_TIME = 1e-3  # s
_SLOWEST = -0.8  # of a relative velocity
_BETWEEN = (np.arange(8) + 0.5) / 8 - 0.5  # places in a node's own layer
_KEPT = (
    "are later arrivals, or run too far or too deep for the eikonal grid, and keep their 1-D ray"
)


def deepest_points(placed: PlacedRays) -> Floats:
    """Return the depth that each ray reaches, in km."""
    depths = np.zeros(len(placed.origin))
    np.maximum.at(depths, placed.row_of_node, placed.tracer.model.radius - placed.rays.radius)
    return depths


@frozen(eq=False)
class Planet:
    """The kernel `ray` of the 1-D model, and a grid of `spacing` km, with levels down to `depth`."""

    ray: Any
    spacing: float
    vertical_spacing: float
    depth: float

    @property
    def radius(self) -> float:
        return float(self.ray.tracer.model.radius)

    @property
    def steps(self) -> Floats:
        return np.array([self.spacing, self.spacing, self.vertical_spacing])

    def flattened(self, depth: Floats | float) -> Floats:
        """Return the grid's z. What is above sea level senses the top."""
        return np.asarray(-self.radius * np.log1p(-np.maximum(depth, 0) / self.radius))

    def unflattened(self, z: Floats) -> Floats:
        return -self.radius * np.expm1(-z / self.radius)

    @cached_property
    def sampled_depths(self) -> Floats:
        """For each level of the grid, depths spread over its own layer."""
        levels = np.arange(math.ceil(self.flattened(self.depth) / self.vertical_spacing) + 1)
        return self.unflattened(np.abs(levels[:, None] + _BETWEEN) * self.vertical_spacing)

    def slowness(self, field: str) -> Floats:
        """Return the 1-D model's flattened slowness on each level. An S wave all but avoids a sea."""
        earth, depths = self.ray.tracer.model, self.sampled_depths
        velocity = np.interp(depths, earth.depth, earth.vp if field == "dvp" else earth.vs)
        return np.asarray(np.mean((1 - depths / self.radius) / np.maximum(velocity, 0.1), axis=1))

    @cached_property
    def _known(self) -> dict[tuple[str, float], Floats]:
        return {}

    def plain_field(self, field: str, z: float, cells: int) -> Floats:
        """Return τ in the 1-D model, over a quadrant of at least so many cells from a station."""
        known = self._known.get((field, z))
        if known is None or len(known) <= cells:
            slowness, count = self.slowness(field), cells + cells // 4 + 1
            self.require_room(count, count)
            layered = np.broadcast_to(slowness, (count, count, len(slowness))).copy()
            known = TimeField.of(layered, self.steps, np.array([0, 0, z])).tau
            if z == 0:  # which most stations share
                self._known[field, z] = known
        return known

    def require_room(self, *lateral: int) -> None:
        shape = (*lateral, len(self.sampled_depths))
        what = f"An eikonal grid of {' × '.join(map(str, shape))} nodes"
        require_memory(BYTES_PER_NODE * math.prod(shape), what, "Raise kernel.spacing.")


@frozen(eq=False)
class _Frame:
    """The azimuthal equidistant plane of a place, in km east and north of it."""

    up: Floats
    axes: Floats
    radius: float

    @classmethod
    def at(cls, latitude: float, longitude: float, radius: float) -> "_Frame":
        up, east = to_cartesian(latitude, longitude), to_cartesian(0.0, longitude + 90)
        return cls(up, np.array([east, np.cross(up, east)]), radius)

    def projected(self, directions: Floats) -> Floats:
        across = directions @ self.axes.T
        sine = np.maximum(np.linalg.norm(across, axis=1, keepdims=True), 1e-300)
        return np.asarray(
            across * self.radius * np.arctan2(sine, directions @ self.up[:, None]) / sine
        )

    def directions(self, places: Floats) -> Floats:
        angle = np.hypot(places[:, :1], places[:, 1:2]) / self.radius
        sideways = np.einsum("ij,jk->ik", places[:, :2] * np.sinc(angle / np.pi), self.axes)
        return np.asarray(np.cos(angle) * self.up + sideways / self.radius)


@frozen(eq=False)
class InPlanet:
    """The kernel in one model. Rows that are no local first arrivals keep their 1-D ray."""

    batch_by = "receiver"
    batch_rows = 512
    planet: Planet
    model: tf.Model

    def __attrs_post_init__(self) -> None:
        assert self._columns is not None  # so that an impossible model is refused at once

    @cached_property
    def _columns(self) -> dict[str, Callable[[Floats], Floats]]:
        blocks = (block for block in self.model.unknowns if block.field.name in _WAVES)
        return {block.field.name: _columns_of(self.model, block, self.planet) for block in blocks}

    def fields(self, data: tf.Data) -> list[tf.Field]:
        return list(self.planet.ray.fields(data))

    def support(self, rows: tf.Data) -> tf.Support:
        plain: tf.Support = self.planet.ray.support(rows)
        assert plain.source_derivatives is not None
        bent = self._bent_rows(rows, plain)
        is_kept = ~np.any([np.zeros(len(rows), dtype=bool), *bent.values()], axis=0)
        numbers = np.where(is_kept, np.arange(len(rows)), -1)
        parts = [part.placed(numbers, len(rows)) for part in plain.parts if is_kept.any()]
        times, derivatives, lost = plain.reference.copy(), plain.source_derivatives.copy(), 0
        for part in parts:
            for block in (u for u in self.model.unknowns if u.field.name == part.field):
                times += integrate(block.basis, part) @ self.model.x[block.columns]
        height = np.nan_to_num(rows.columns.get("stelev_m", np.zeros(len(rows))))
        stations = np.column_stack(
            [rows["stlat"], rows["stlon"], self.planet.flattened(-height / 1000)]
        )
        for field, is_bent in bent.items():
            bundles = []
            for own in rows_by_place(stations, is_bent):
                events = (rows[name][own] for name in ("evlat", "evlon", "evdep_km"))
                ratio, slopes, rays = self._from_station(field, *stations[own[0]], *events)
                derivatives[own, :3] = (
                    ratio[:, None] * derivatives[own, :3] + times[own, None] * slopes
                )
                times[own] *= ratio
                bundles.append((own, rays))
            rays = bundled(bundles, len(rows))
            weight = -rays.share * np.repeat(times, np.diff(rays.offsets))
            ends = {"start": rays.start, "end": rays.end}
            parts.append(tf.Segments(field=field, offsets=rays.offsets, weight=weight, **ends))
            lost += int(rays.lost.sum())
        kept = int(is_kept.sum()) - len(plain.rejected)
        notices = {**plain.notices, LOST: lost, _KEPT: kept}
        return evolve(
            plain, parts=parts, reference=times, source_derivatives=derivatives, notices=notices
        )

    def _bent_rows(self, rows: tf.Data, plain: tf.Support) -> dict[str, Bools]:
        """Return by field which rows are its first arrivals, within the grid."""
        planet, phase = self.planet, np.asarray(rows["phase"], dtype=str)
        distance = angle_between(rows["evlat"], rows["evlon"], rows["stlat"], rows["stlon"])
        is_near = (distance < FARTHEST) & ~rows["major"] & np.isfinite(plain.reference)
        found = {}
        for field in self._columns:
            own = is_near & np.char.startswith(np.char.upper(phase), _WAVES[field])
            if own.any():
                some = rows.take(own)
                first = {**some.columns, "phase": np.full(len(some), _WAVES[field], dtype=object)}
                placed = planet.ray.trace(evolve(some, columns=first))
                is_first = np.abs(plain.reference[own] - placed.arrivals.time) < _SAME_TIME
                own[own] = is_first & (
                    deepest_points(placed) < planet.depth - planet.vertical_spacing
                )
                found[field] = own
        return found

    def _from_station(
        self, field: str, lat: float, lon: float, z: float, *events: Floats
    ) -> tuple[Floats, Floats, Rays]:
        """Return each event's ratio of times, that ratio's slopes (north, east, down), and its ray."""
        planet, steps = self.planet, self.planet.steps
        frame, ups = _Frame.at(lat, lon, planet.radius), to_cartesian(events[0], events[1])

        def placed(directions: Floats, depths: Floats) -> Floats:
            return np.column_stack([frame.projected(directions), planet.flattened(depths)])

        ends = placed(ups, events[2])
        low = (
            np.floor(np.minimum(ends[:, :2].min(axis=0), 0) / planet.spacing).astype(int) - _MARGIN
        )
        high = (
            np.ceil(np.maximum(ends[:, :2].max(axis=0), 0) / planet.spacing).astype(int) + _MARGIN
        )
        planet.require_room(*(high - low + 1))
        corner, cells = (
            np.append(low * planet.spacing, 0.0),
            np.mgrid[low[0] : high[0] + 1, low[1] : high[1] + 1],
        )
        directions = frame.directions(planet.spacing * cells.reshape(2, -1).T)
        factors = 1 + self._columns[field](directions).reshape(*cells.shape[1:], -1)
        source = np.array([0, 0, z]) - corner
        found = TimeField.of(planet.slowness(field) / factors, steps, source, None, ends - corner)
        plain = planet.plain_field(field, z, int(np.abs([low, high]).max()))

        def ratio(places: Floats) -> Floats:
            return interpolated(found.tau, steps, places - corner) / interpolated(
                plain, steps, abs(places)
            )

        east, move = to_cartesian(0.0, events[1] + 90), planet.vertical_spacing / 4
        shifts = (np.cross(ups, east) / planet.radius, 0.0), (east / planet.radius, 0.0), (0.0, 1.0)
        slopes = [
            np.subtract(
                *(ratio(placed(ups + km * aside, events[2] + km * down)) for km in (move, -move))
            )
            for aside, down in shifts
        ]
        rays = found.rays(ends - corner)
        # The slowness is s₀/(1 + m), so its logarithm changes by −δm/(1 + m).
        share = rays.share / interpolated(factors, steps, (rays.start + rays.end) / 2)
        start, end = (
            frame.directions(at + corner) * (planet.radius - planet.unflattened(at[:, 2:]))
            for at in (rays.start, rays.end)
        )
        return (
            ratio(ends),
            np.transpose(slopes) / (2 * move),
            rays._replace(start=start, end=end, share=share),
        )


def _columns_of(model: tf.Model, block: tf.Unknowns, planet: Planet) -> Callable[[Floats], Floats]:
    """Return what gives a field on each level of the grid, under some directions."""
    depths, domain = planet.sampled_depths, block.basis.domain
    assert isinstance(domain, Shell)
    if not hasattr(block.basis, "grid"):
        radii = planet.radius - depths.mean(axis=1)

        def sampled(directions: Floats) -> Floats:
            points = (directions[:, None] * radii[:, None]).reshape(-1, 3)
            return _possible(model.sample(block.field.name, points), block).reshape(-1, len(radii))

        return sampled
    layers, parallels, meridians = grid_of(block.basis).axes
    cube = _possible(sample(block.basis, model.x[block.columns]), block)
    shares = np.diff(np.less.outer(depths, layers.edges).mean(axis=1), axis=1)
    table = np.einsum("lk,kij->ijl", shares, cube)

    def looked_up(directions: Floats) -> Floats:
        latitude, longitude, _ = to_geographic(directions)
        inside = domain.region.contains(latitude, longitude)
        longitude = domain.region.west + domain.region.eastward(longitude)
        values = np.zeros((len(directions), len(depths)))
        for i, north in _neighbours(latitude[inside], parallels.centres):
            for j, east in _neighbours(longitude[inside], meridians.centres):
                values[inside] += (north * east)[:, None] * table[i, j]
        return values

    return looked_up


def _neighbours(values: Floats, centres: Floats) -> list[tuple[Ints, Floats]]:
    at = np.interp(values, centres, np.arange(len(centres)))
    low = at.astype(np.int64)
    return [(low, 1 - (at - low)), (np.minimum(low + 1, len(centres) - 1), at - low)]


def _possible(values: Floats, block: tf.Unknowns) -> Floats:
    if not (least := values.min()) > _SLOWEST:
        raise tf.InputError(
            f"The model has {block.field.name} = {least:.0%}, which is too slow for bent rays. Raise "
            "regularizer.weight, or give a kernel.earth that is nearer the truth."
        )
    return values
