"""Surface waves in ray theory."""

import math
from typing import Self

import numpy as np
import pandas as pd
from attrs import evolve, frozen, validators

import tomoframe as tf
from tomoframe.arrays import Floats
from tomoframe.data import path_lengths, uniform_velocity
from tomoframe.geometry import (
    EARTH_RADIUS,
    GreatCircles,
    Sphere,
    Total,
    great_circles,
)


def _require_one_branch(data: tf.Data) -> None:
    """Raise InputError if the rows are of waves that have different velocities at one period."""
    for name, usual in (("wave", "rayleigh"), ("measure", "phase"), ("overtone", "0")):
        header = next((h for h in (name, name.title(), name.upper()) if h in data), None)
        words = pd.Series(pd.unique(data[header]) if header else [], dtype=object).fillna("")
        found = sorted({str(word).strip().lower().removesuffix(".0") or usual for word in words})
        if len(found) > 1:
            raise tf.InputError(
                f"The column {name} has {found[0]!r} and {found[1]!r}, but a map is of one branch. "
                f"Split the table by {name}."
            )


@frozen(kw_only=True)
class GreatCircle:
    """δT = −(a/c₀) ∫ (δc/c) dξ along the great circle, for the planet's radius a; positive is late."""

    velocity: float | None = tf.option(
        None,
        "The reference velocity c₀ in km/s. By default, the uniform one that fits best.",
        validator=validators.optional([validators.gt(0), validators.lt(20)]),
    )

    period: float | None = tf.option(
        None,
        "The period of the map in s. By default, that of the table.",
        validator=validators.optional(validators.gt(0)),
    )

    radius: float | None = tf.option(
        None,
        "The planet's, in km. By default the Earth's.",
        validator=validators.optional([validators.ge(1), validators.le(1e5)]),
    )

    @property
    def _radius(self) -> float:
        return self.radius or EARTH_RADIUS

    @property
    def batch_rows(self) -> int:
        return 8192  # a path has only two nodes

    def bind(self, data: tf.Data) -> Self:
        data.require("surface waves", "great-circle")
        # The table has turned velocities into times along paths on the Earth.
        if self._radius != EARTH_RADIUS and data.columns.keys() & {"velocity_km_s", "velocity_m_s"}:
            raise tf.InputError(
                f"Velocities along paths are read for the Earth, and kernel.radius is "
                f"{self._radius:g}. Give the travel times instead, as t_s."
            )
        periods = data["period_s"] if "period_s" in data else np.empty(0)
        periods = np.unique(periods[np.isfinite(periods)])
        if len(periods) > 1:
            raise tf.InputError(
                f"period_s runs from {periods[0]:g} to {periods[-1]:g} s, but a map is of one "
                "period. Split the table by period."
            )
        _require_one_branch(data)
        period = float(periods[0]) if len(periods) else self.period
        if self.period not in (None, period):
            tf.warn(f"The rows are of period {period:g} s, which overrides kernel.period.")
        if self.velocity is not None:
            return evolve(self, period=period)
        velocity = uniform_velocity(path_lengths(data) * (self._radius / EARTH_RADIUS), data.totals)
        if math.isnan(velocity):
            raise tf.InputError(
                "No row gives a velocity over a path. Set kernel.velocity, in km/s."
            )
        if velocity >= 20:
            raise tf.InputError(
                f"The times imply {velocity:.3g} km/s; is t_s the whole time, in s?"
            )
        return evolve(self, velocity=velocity, period=period)

    def fields(self, data: tf.Data) -> list[tf.Field]:
        total = Total("velocity", "Phase velocity", "km/s", self._reference)
        name = "Phase slowness decrease, 1 - c0/c"
        return [tf.Field(name="dc", long_name=name, domain=Sphere(self._radius), total=total)]

    def support(self, rows: tf.Data) -> tf.Support:
        arcs, distance = _arcs(rows)
        time = np.where(arcs.unique, self._radius * distance / self._reference, np.nan)
        zero = np.zeros(arcs.unique.sum())
        paths = tf.Paths(
            field="dc",
            offsets=np.concatenate([[0], np.cumsum(2 * arcs.unique)]),
            origin=arcs.origin,
            heading=np.where(rows["major"][:, None], -arcs.heading, arcs.heading),
            angle=np.column_stack([zero, distance[arcs.unique]]).ravel(),
            radius=np.full(2 * len(zero), self._radius),
            weight=np.column_stack([zero, -time[arcs.unique]]).ravel(),
        )
        rejected = {
            row: "the two ends are antipodes, so there is no unique path"
            if arcs.distance[row] > 1
            else "the two ends are identical, so the path has zero length"
            for row in np.flatnonzero(~arcs.unique).tolist()
        }
        return tf.Support(parts=[paths], reference=time, rejected=rejected)

    @property
    def _reference(self) -> float:
        if self.velocity is None:
            raise tf.InputError("The kernel 'great-circle' needs a velocity: set it, or call bind.")
        return self.velocity


def _arcs(rows: tf.Data) -> tuple[GreatCircles, Floats]:
    """Return the minor arcs, and the angle that each wave travels."""
    arcs = great_circles(rows["lat1"], rows["lon1"], rows["lat2"], rows["lon2"])
    return arcs, np.where(rows["major"], 2 * np.pi - arcs.distance, arcs.distance)
