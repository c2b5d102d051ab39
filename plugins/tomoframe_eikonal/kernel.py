"""The options of the kernel, and how they follow the survey."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np
from attrs import evolve, frozen, validators

import tomoframe as tf
from tomoframe.arrays import Floats
from tomoframe.data import lie_along_the_ground, sensor_spacing
from tomoframe.geometry import Box, angle_between
from tomoframe_eikonal import boxes
from tomoframe_eikonal.ground import fitted_gradient, highest
from tomoframe_eikonal.planets import FARTHEST, InPlanet, Planet, deepest_points

_POSITIVE: Any = validators.optional([validators.gt(0), validators.lt(math.inf)])
_IN_A_BOX = "straight rays"
_NODES_BETWEEN_SENSORS = 4
_CELLS_ALONG_A_RAY, _MOST_LEVELS = 40, 60
_STILL_RISING = 1.1  # of the deep velocity at the bottom, so that rays may turn there
_LOOKED_AT = 5000  # rows


def _as_rows(earth: Any) -> Any:
    """Return a number or a table of two columns in plain types, and all else as `ray` takes it."""
    if earth is None or (isinstance(earth, Real) and not isinstance(earth, bool)):
        return earth if earth is None else float(earth)
    with suppress(TypeError, ValueError):
        if (rows := np.array(earth, dtype=float)).ndim == 2 and rows.shape[1] == 2:
            return tuple(map(tuple, rows.tolist()))
    ray: Any = tf.create("kernel", "ray", earth=earth)
    return ray.earth


@frozen(kw_only=True)
class Eikonal:
    """Times from the eikonal equation in the current model, and derivatives along its rays.

    In a box the unknown is `dlnv`, the change of ln v. In a planet it is `dvp` or `dvs`, and rows that
    are no local first arrivals keep their 1-D ray.
    """

    earth: str | float | Sequence[Sequence[float]] | None = tf.option(
        None,
        "In a planet, as for `ray`. In a box, a velocity, or rows of depth below the ground and "
        "velocity; by default the gradient, or between boreholes the one velocity, that fits best.",
        path=True,
        converter=_as_rows,
    )
    spacing: float | None = tf.option(
        None,
        "Between the solver's nodes, in a box's units or in km. By default a quarter of that of the "
        "sensors, or a fortieth of the long rays.",
        validator=_POSITIVE,
    )
    velocity_range: Sequence[float] | None = tf.option(
        None, "In a box: [least, greatest], between which the velocity stays."
    )
    ground: bool | Sequence[Sequence[float]] | None = tf.option(
        None,
        "In a box: points of the ground, or false for none. By default the sensors, if they lie so.",
    )
    box: Sequence[Sequence[float]] | None = tf.option(
        None, "[[x0, x1], [y0, y1]], with a third pair in 3-D. By default it holds all the rays."
    )
    length_unit: str | None = tf.option(None, "In a box: that of the coordinates, for the labels.")
    radius: float | None = tf.option(None, "As for `ray`.")
    vertical_spacing: float | None = tf.option(
        None,
        "In a planet: between the levels, in km. By default half the spacing.",
        validator=_POSITIVE,
    )
    depth: float | None = tf.option(
        None,
        "In a planet: where the grid ends, in km. By default under the rays.",
        validator=_POSITIVE,
    )

    def __attrs_post_init__(self) -> None:
        limits = self.velocity_range
        if limits is not None and not (len(limits) == 2 and 0 <= limits[0] < limits[1]):
            raise tf.InputError("velocity_range must be [least, greatest], from 0 up.")

    def bind(self, data: tf.Data) -> "Eikonal":
        if data.kind != _IN_A_BOX:
            data.require("body waves", "eikonal")
            return self._bound_to_a_planet(data)
        if data.units != "s":
            raise tf.InputError("The kernel 'eikonal' is for travel times; name their column t_s.")
        return self._bound_to_a_box(data)

    def fields(self, data: tf.Data) -> Sequence[tf.Field]:
        return self._at_rest.fields(data)

    def support(self, rows: tf.Data) -> tf.Support:
        return self._at_rest.support(rows)

    def about(self, model: tf.Model) -> tf.Kernel:
        if self.box is not None:
            return boxes.InBox(self._medium, self._medium.slowness(model))
        return InPlanet(self._planet, model) if model.x.any() else self._at_rest

    @property
    def batch_by(self) -> str | None:
        return "source" if self.box is not None else None

    @property
    def batch_rows(self) -> int:
        return boxes.InBox.batch_rows if self.box is not None else 2048

    @property
    def tracer(self) -> Any:
        """The rays of the 1-D planet."""
        return None if self.box is not None else self._ray.tracer

    def quantities(self, model: tf.Model) -> Sequence[tf.Quantity]:
        if self.box is None:
            return list(self._ray.quantities(model))
        (block,) = model.of([boxes.FIELD]).unknowns
        x = model.of([boxes.FIELD]).x
        return boxes.quantities(self._medium, block, x, self.length_unit or "length")

    def departure(self, model: Any, field: tf.Field) -> Callable[[Floats], Floats] | None:
        if self.box is None:
            return None
        found = boxes.departure(self._medium, model)
        if found is None and self.earth is None:
            raise tf.InputError("The model has no velocity or slowness, so set kernel.earth.")
        return found

    @cached_property
    def _at_rest(self) -> tf.Kernel:
        return (
            self._ray
            if self.box is None
            else boxes.InBox(self._medium, self._medium.slowness(None))
        )

    @cached_property
    def _ray(self) -> Any:
        return tf.create("kernel", "ray", earth=self.earth or "prem", radius=self.radius)

    @cached_property
    def _planet(self) -> Planet:
        assert self.spacing and self.vertical_spacing and self.depth
        return Planet(self._ray, self.spacing, self.vertical_spacing, self.depth)

    @cached_property
    def _medium(self) -> boxes.Medium:
        assert self.box and self.spacing
        ground = np.array(self.ground) if isinstance(self.ground, Sequence) else None
        box = Box(tuple((low, high) for low, high in self.box))
        return boxes.Medium(
            box, self.spacing, ground, self._profile(), self.velocity_range or (0, math.inf)
        )

    def _profile(self) -> Floats:
        given = [[0.0, self.earth or 1.0]] if isinstance(self.earth, float | None) else self.earth
        is_a_table = (
            not isinstance(given, str) and len(given) and {len(row) for row in given} == {2}
        )
        rows = np.array(given if is_a_table else [[0, 0]], dtype=float)
        if not (
            np.isfinite(rows).all() and rows[:, 1].min() > 0 and (np.diff(rows[:, 0]) >= 0).all()
        ):
            raise tf.InputError(
                "kernel.earth: in a box, give a velocity above 0, or rows of depth and velocity in "
                "order of depth. A whole model belongs in start.model."
            )
        return rows

    def _bound_to_a_planet(self, data: tf.Data) -> Self:
        _refuse(self, ("velocity_range", "ground", "box", "length_unit"), "a box")
        some = data.take(slice(None, None, len(data) // _LOOKED_AT + 1))
        distances = angle_between(*some.place("source")[:2], *some.place("receiver")[:2])
        near = (distances < FARTHEST) & ~some.major
        reach, deepest = 100.0, 30.0
        if near.any():
            reach = max(self._ray.tracer.model.radius * np.percentile(distances[near], 95), 0.1)
            deepest = float(np.percentile(deepest_points(self._ray.trace(some.take(near))), 99.5))
        spacing = self.spacing or _rounded(math.hypot(reach, deepest) / _CELLS_ALONG_A_RAY)
        levels = self.vertical_spacing or _rounded(max(spacing / 2, deepest / _MOST_LEVELS))
        depth = self.depth or _rounded(1.1 * deepest + 3 * max(levels, reach / 80), 3)
        return evolve(
            self, earth=self._ray.earth, spacing=spacing, vertical_spacing=levels, depth=depth
        )

    def _bound_to_a_box(self, data: tf.Data) -> Self:
        _refuse(self, ("radius", "vertical_spacing", "depth"), "a planet")
        source, receiver = (np.column_stack(data.place(end)) for end in ("source", "receiver"))
        sensors, offsets = np.vstack([source, receiver]), np.linalg.norm(receiver - source, axis=1)
        if not offsets.any():
            raise tf.InputError("Every offset is zero, so there are no rays.")
        ground = lie_along_the_ground(data) if self.ground is None else self.ground
        ground = highest(sensors).tolist() if ground is True else ground
        for name, rows, width in (("ground", ground, sensors.shape[1]), ("box", self.box, 2)):
            if rows and not (np.isfinite(np.hstack(rows)).all() and {*map(len, rows)} == {width}):
                raise tf.InputError(f"kernel.{name}: each row must have {width} finite numbers.")
        earth, depth = self.earth, offsets.max() / 3
        if (timed := np.isfinite(data.totals) & (offsets > 0)).any() and earth is None:
            earth, depth = _fitted(offsets[timed], data.totals[timed], bool(ground))
        cell = sensor_spacing(data) / 2
        box = self.box or _box_round(sensors, ground or None, depth, cell)
        if len(box) != sensors.shape[1] or any(low >= high for low, high in box):
            raise tf.InputError(f"kernel.box must be {sensors.shape[1]} pairs [low, high].")
        is_metric = "length_unit" in data and set(data["length_unit"]) == {"m"}
        return evolve(
            self,
            earth=earth,
            spacing=self.spacing or 2 * cell / _NODES_BETWEEN_SENSORS,
            ground=ground,
            box=box,
            length_unit=self.length_unit or ("m" if is_metric else None),
        )


def _refuse(kernel: Eikonal, options: Sequence[str], home: str) -> None:
    for name in (name for name in options if getattr(kernel, name) is not None):
        raise tf.InputError(f"kernel.{name} is for {home}; remove it.")


def _rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")


def _fitted(offsets: Floats, times: Floats, has_ground: bool) -> tuple[Any, float]:
    """Return the reference that fits the times, and the depth that a box under the ground needs."""
    if not has_ground:
        return _rounded(float(np.median(offsets / times)), 5), 0.0
    top, gradient = fitted_gradient(offsets, times)
    turning = math.hypot(top / gradient, offsets.max() / 2) - top / gradient  # of the longest ray
    # The longest offsets tell the deep velocity, which a gradient would overshoot.
    is_far = offsets >= np.median(offsets)
    slope = np.polyfit(offsets[is_far], times[is_far], 1)[0] if np.ptp(offsets[is_far]) else 0.0
    deep = float(
        np.clip(1 / max(slope, 1e-300), top + gradient * turning / 3, top + gradient * turning)
    )
    bottom = max(1.1 * turning, offsets.max() / 4)
    rows = [[0.0, top], [(deep - top) / gradient, deep], [bottom, _STILL_RISING * deep]]
    return [[_rounded(value, 4) for value in row] for row in rows], bottom


def _box_round(sensors: Floats, ground: Any, depth: float, cell: float) -> list[list[float]]:
    """Return a box of whole cells with a margin round the sensors, or from the ground to a depth."""
    low, high = sensors.min(axis=0) - 2 * cell, sensors.max(axis=0) + 2 * cell
    if ground is not None:
        high[-1], low[-1] = max(row[-1] for row in ground), sensors[:, -1].min() - depth
        low[1:-1], high[1:-1] = low[1:-1] - depth / 4, high[1:-1] + depth / 4
    low = high - cell * np.ceil((high - low) / cell - 1e-6)
    return [[_rounded(a, 12), _rounded(b, 12)] for a, b in zip(low, high, strict=True)]
