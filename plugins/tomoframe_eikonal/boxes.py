"""First arrivals in a box: refraction lines under their ground, and cross-hole times."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from attrs import frozen
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import distance_transform_edt

import tomoframe as tf
from tomoframe.arrays import Bools, Floats
from tomoframe.bases import grid_of, require_memory, sample
from tomoframe.geometry import Box
from tomoframe_eikonal.fields import BYTES_PER_NODE, LOST, TimeField, bundled, rows_by_place
from tomoframe_eikonal.ground import heights

FIELD = "dlnv"
_WILDEST = 30.0  # change of the logarithm


@frozen(eq=False)
class Medium:
    """A box with its reference velocity. `earth` has rows of depth below the ground and velocity.

    The field is the change of ln v, or between `limits` of ln((v − low)/(high − v)).
    """

    box: Box
    spacing: float
    ground: Floats | None
    earth: Floats
    limits: Sequence[float]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The nodes along each axis of the box."""
        shape = [math.ceil((b - a) / self.spacing - 1e-6) + 1 for a, b in self.box.bounds]
        what = f"An eikonal grid of {' × '.join(map(str, shape))} nodes"
        require_memory(BYTES_PER_NODE * math.prod(shape), what, "Raise kernel.spacing.")
        return tuple(shape)

    @cached_property
    def steps(self) -> Floats:
        return np.asarray(np.ptp(self.box.bounds, axis=1) / np.subtract(self.shape, 1))

    @cached_property
    def corner(self) -> Floats:
        return np.array(self.box.bounds)[:, 0]

    def depths(self, points: Floats) -> Floats:
        """Return how far points lie under the ground, or under the top of the box."""
        if self.ground is None:
            return np.asarray(self.box.bounds[-1][1] - points[:, -1])
        return np.asarray(heights(self.ground, points[:, :-1]) - points[:, -1])

    def reference(self, depths: Floats) -> Floats:
        """Return the reference velocity, on the scale on which the field is added to it."""
        return self.transformed(np.interp(depths, *self.earth.T))

    def transformed(self, velocity: Floats) -> Floats:
        low, high = self.limits
        if math.isinf(high):
            return np.asarray(np.log(np.maximum(velocity - low, 0.02 * low)))
        share = np.clip(velocity, low * 1.02, high / 1.02) if high > 1.1 * low else (low + high) / 2
        return np.asarray(np.log((share - low) / (high - share)) + 0 * velocity)

    def velocity(self, transformed: Floats) -> Floats:
        low, high = self.limits
        growth = np.exp(transformed)
        return np.asarray(low + (growth if math.isinf(high) else (high - low) / (1 + 1 / growth)))

    def slope(self, velocity: Floats) -> Floats:
        """Return the derivative of ln v by the field."""
        low, high = self.limits
        return (1 - low / velocity) * (1 - velocity / high) / (1 - low / high)

    def points(self, shift: float) -> Floats:
        """Return the nodes, with x slowest; or with a `shift` of ½, the corners of their own cells."""
        axes = (
            np.clip(np.arange(count + (shift > 0)) - shift, 1e-6, count - 1 - 1e-6) * step + first
            for count, step, first in zip(self.shape, self.steps, self.corner, strict=True)
        )
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(self.shape))

    @cached_property
    def node_depths(self) -> Floats:
        return self.depths(self.points(0)).reshape(self.shape)

    @cached_property
    def _samples(self) -> Floats:
        points = self.points(0.5)
        points[:, -1] += np.minimum(self.depths(points) - self.steps[-1] / 4, 0) * (
            self.ground is not None
        )
        return points

    def slowness(self, model: tf.Model | None) -> Floats:
        """Return the slowness of each node, from the model's mean round it. Air has the ground's."""
        change = np.zeros(np.add(self.shape, 1))
        if model is not None and any(block.field.name == FIELD for block in model.unknowns):
            change = model.sample(FIELD, self._samples).reshape(change.shape)
        if not np.abs(change).max() < _WILDEST:
            raise tf.InputError(f"The model's {FIELD} is far too large to be a velocity.")
        for axis in range(change.ndim):
            change = (np.delete(change, 0, axis) + np.delete(change, -1, axis)) / 2
        return _in_space(1 / self.velocity(self.reference(self.node_depths) + change))

    @cached_property
    def is_open(self) -> Bools:
        """The nodes that waves may enter: those under the ground, and a ring of one above."""
        under = np.pad(_in_space(self.node_depths), [(1, 1), (1, 1), (0, 0)], mode="edge")
        near = [
            under[i : i + len(under) - 2, j : j + under.shape[1] - 2]
            for i in range(3)
            for j in range(3)
        ]
        return np.asarray(np.max(near, axis=0) > -self.steps[-1] * (1 - 1e-3))

    def placed(self, points: Floats) -> Floats:
        """Return points as (x, y, z) from the first node. None is left in the air."""
        local = points - self.corner
        local[:, -1] += np.minimum(self.depths(points), 0)
        local = np.clip(local, 0, self.steps * np.subtract(self.shape, 1))
        return local if local.shape[1] == 3 else np.insert(local, 1, 0.0, axis=1)

    def in_box(self, places: Floats) -> Floats:
        """Return the reverse of `placed`."""
        return np.asarray(self.corner + (places if len(self.shape) == 3 else places[:, ::2]))


def _in_space(values: Floats) -> Floats:
    return values if values.ndim == 3 else values[:, None]


@frozen(eq=False)
class InBox:
    """The kernel in one model."""

    batch_by = "source"
    batch_rows = 256
    medium: Medium
    slowness: Floats

    def fields(self, data: tf.Data) -> list[tf.Field]:
        return [field_in(self.medium.box)]

    def support(self, rows: tf.Data) -> tf.Support:
        medium, ends = (
            self.medium,
            [np.column_stack(rows.place(end)) for end in ("source", "receiver")],
        )
        source, receiver = map(medium.placed, ends)
        faults = {
            "the offset is zero": (source == receiver).all(axis=1),
            f"an end lies outside the kernel's box, {[list(pair) for pair in medium.box.bounds]}": ~(
                _holds(medium, ends[0]) & _holds(medium, ends[1])
            ),
        }
        rejected = {row: why for why, bad in faults.items() for row in np.flatnonzero(bad).tolist()}
        steps = medium.steps if len(medium.steps) == 3 else medium.steps[[0, 0, 1]]
        top = None if medium.ground is None else _in_space(medium.node_depths)[:, :, 0]
        times, bundles = np.full(len(rows), np.nan), []
        for own in rows_by_place(source, ~np.any(list(faults.values()), axis=0)):
            field = TimeField.of(
                self.slowness, steps, source[own[0]], medium.is_open, receiver[own]
            )
            times[own] = field.times(receiver[own])
            bundles.append((own, field.rays(receiver[own], top)))
        rays = bundled(bundles, len(rows))
        weight = (
            -rays.share * np.repeat(times, np.diff(rays.offsets)) * medium.slope(1 / rays.slowness)
        )
        # Rays were followed from the receiver.
        back = np.repeat(rays.offsets[:-1] + rays.offsets[1:] - 1, np.diff(rays.offsets))
        back -= np.arange(len(weight))
        start, end, weight = (
            medium.in_box(rays.end[back]),
            medium.in_box(rays.start[back]),
            weight[back],
        )
        return tf.Support(
            parts=[
                tf.Segments(field=FIELD, offsets=rays.offsets, start=start, end=end, weight=weight)
            ],
            reference=times,
            rejected=rejected,
            notices={LOST: int(rays.lost.sum())},
        )


def _holds(medium: Medium, points: Floats) -> Bools:
    """Return which points lie in the box, or in the air above its ground."""
    lowered = points.copy()
    if medium.ground is not None:
        lowered[:, -1] = np.minimum(points[:, -1], medium.box.bounds[-1][1])
    return medium.box.contains(lowered)


def field_in(box: Box) -> tf.Field:
    return tf.Field(name=FIELD, long_name="Change of the logarithm of velocity", domain=box)


def quantities(medium: Medium, block: tf.Unknowns, x: Floats, length: str) -> list[tf.Quantity]:
    """Return the velocity and the slowness in each cell, and the field itself, with NaN in the air."""
    grid = grid_of(block.basis)
    depths, change = medium.depths(grid.points).reshape(grid.shape), sample(block.basis, x)
    half = np.diff(grid.axes[0].edges).reshape(-1, *[1] * (depths.ndim - 1)) / 2
    change = np.where((depths > -half) | (medium.ground is None), change, np.nan)
    velocity = medium.velocity(medium.reference(depths) + change)
    return [
        tf.Quantity("velocity", FIELD, velocity, "Velocity", f"{length}/s", is_velocity=True),
        tf.Quantity("slowness", FIELD, 1 / velocity, "Slowness", f"s/{length}"),
        tf.Quantity(FIELD, FIELD, 100 * change, block.field.long_name, "%"),
    ]


def departure(medium: Medium, model: Any) -> Callable[[Floats], Floats] | None:
    """Return the field for the `velocity` or `slowness` of a Dataset or a dict of functions."""
    name = next(
        (n for n in ("velocity", "slowness") if isinstance(model, Mapping) and n in model), None
    )
    if name is None:
        return None
    given = (
        _filled_out(model[name], len(medium.shape))
        if isinstance(model, xr.Dataset)
        else model[name]
    )

    def function(points: Floats) -> Floats:
        values = np.broadcast_to(given(*points.T), len(points))
        if not (np.isfinite(values) & (values > 0)).all():
            raise tf.InputError(f"The model's {name} must be above 0 everywhere.")
        velocity = values if name == "velocity" else 1 / values
        return medium.transformed(velocity) - medium.reference(medium.depths(points))

    return function


def _filled_out(variable: xr.DataArray, count: int) -> Callable[..., Floats]:
    """Return a function that is linear between a variable's values, and else takes the nearest."""
    axes = "xyz"[:count]
    if set(variable.dims) != set(axes) or not set(axes) <= set(variable.coords):
        raise tf.InputError(
            f"{variable.name} lies on {variable.dims}; it needs the coordinates {list(axes)}."
        )
    variable = variable.sortby(list(axes)).transpose(*axes)
    values, nodes = variable.to_numpy().astype(float), [variable[axis].to_numpy() for axis in axes]
    nearest = distance_transform_edt(np.isnan(values), return_distances=False, return_indices=True)
    between = RegularGridInterpolator(nodes, values[*nearest])
    return lambda *place: between(
        np.column_stack(
            [np.clip(at, own[0], own[-1]) for at, own in zip(place, nodes, strict=True)]
        )
    )
