"""Surface waves in ray theory."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from attrs import evolve, frozen, validators

import tomoframe as tf
from tomoframe.arrays import Ints
from tomoframe.data import Branch, branches_of, path_lengths, surface_paths, uniform_velocity
from tomoframe.geometry import (
    EARTH_RADIUS,
    Level,
    Sphere,
    Total,
)

_MOST_MAPS = 200


@frozen(kw_only=True)
class GreatCircle:
    """δT = −(a/c₀) ∫ (δc/c) dξ along the great circle, for the planet's radius a; positive is late."""

    velocity: float | None = tf.option(
        None,
        "The reference velocity c₀ in km/s. By default, the uniform one that fits best.",
        validator=validators.optional([validators.gt(0), validators.lt(20)]),
    )

    velocities: Sequence[Sequence[Any]] | None = tf.option(
        None, 'For a stack of maps: c₀ of each, in pairs such as ["rayleigh 20 s", 3.4].'
    )

    period: float | None = tf.option(
        None,
        "The period of the map in s. By default, that of the table.",
        validator=validators.optional(validators.gt(0)),
    )

    branch: str | None = tf.option(
        None, 'That of the map, such as "love group", if it is not the Rayleigh phase velocity.'
    )

    radius: float | None = tf.option(
        None,
        "The planet's, in km. By default the Earth's.",
        validator=validators.optional([validators.ge(1), validators.le(1e5)]),
    )

    def __attrs_post_init__(self) -> None:
        for pair in self.velocities or ():
            if not (len(pair) == 2 and isinstance(pair[1], int | float) and 0 < pair[1] < 20):
                raise tf.InputError(f"velocities has {list(pair)}; give a branch and its km/s.")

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
        if self.velocities:
            return self
        branches, which = branches_of(data)
        if len(branches) > 1:
            return self._bound_to_several(data, branches, which)
        _require_one_branch(data)
        period = branches[0].period if branches else self.period
        if self.period not in (None, period):
            tf.warn(f"The rows are of period {period:g} s, which overrides kernel.period.")
        branch = self.branch
        if branches and data.columns.keys() & {"wave", "measure", "overtone"}:
            branch = None if branches[0].family == "rayleigh" else branches[0].family
        if self.branch not in (None, branch):
            raise tf.InputError(
                f"The rows are of {branches[0]}, and kernel.branch is {self.branch!r}."
            )
        velocity = self.velocity or self._fitted(data)
        return evolve(self, velocity=velocity, period=period, branch=branch)

    def _bound_to_several(self, data: tf.Data, branches: list[Branch], which: Ints) -> Self:
        if self.velocity or self.period:
            raise tf.InputError(
                f"The table has both {branches[0]} and {branches[-1]}, but kernel.velocity and "
                "kernel.period are for one map. Remove them, or split the table."
            )
        if len(branches) > _MOST_MAPS:
            raise tf.InputError(
                f"That would be {len(branches):,} maps, and the limit is {_MOST_MAPS}. Round period_s "
                "to fewer values."
            )
        fitted = ((str(one), self._fitted(data.take(which == n))) for n, one in enumerate(branches))
        return evolve(self, velocities=tuple(fitted))

    def _fitted(self, data: tf.Data) -> float:
        velocity = uniform_velocity(path_lengths(data) * (self._radius / EARTH_RADIUS), data.totals)
        if math.isnan(velocity):
            raise tf.InputError(
                "No row gives a velocity over a path. Set kernel.velocity, in km/s."
            )
        if velocity >= 20:
            raise tf.InputError(
                f"The times imply {velocity:.3g} km/s; is t_s the whole time, in s?"
            )
        return velocity

    @property
    def _by_branch(self) -> dict[str, float]:
        return {str(name): float(velocity) for name, velocity in self.velocities or ()}

    def fields(self, data: tf.Data) -> list[tf.Field]:
        if self.velocities:
            if not (known := [one for one in branches_of(data)[0] if str(one) in self._by_branch]):
                raise tf.InputError(f"No row is of these maps: {', '.join(self._by_branch)}.")
            return list(map(self._field_of, known))
        what = (
            self.branch.capitalize() + " phase" * ("group" not in self.branch)
            if self.branch
            else "Phase"
        )
        total = Total("velocity", f"{what} velocity", "km/s", self._reference)
        name = f"{what} slowness decrease, 1 - c0/c"
        return [tf.Field(name="dc", long_name=name, domain=Sphere(self._radius), total=total)]

    def _field_of(self, branch: Branch) -> tf.Field:
        """Return one of several maps. Those of plain Rayleigh waves keep the names of a single one."""
        suffix = f" {branch.family}".replace(" rayleigh", "", 1).replace(" ", "_")
        what = f"{branch.family}{' phase' * (branch.measure == 'phase')}".capitalize()
        return tf.Field(
            name=f"dc{suffix}_{branch.period:g}s".replace(".", "_"),
            long_name=f"{what} slowness decrease",
            domain=Sphere(self._radius),
            total=Total(
                f"velocity{suffix}", f"{what} velocity", "km/s", self._by_branch[str(branch)]
            ),
            level=Level(f"dc{suffix}", "period", branch.period),
        )

    def support(self, rows: tf.Data) -> tf.Support:
        paths, lengths, rejected = surface_paths(rows, "dc", self._radius)
        if not self.velocities:
            part = evolve(paths, weight=-paths.weight / self._reference)
            return tf.Support(parts=[part], reference=lengths / self._reference, rejected=rejected)
        (branches, which), count = branches_of(rows), len(rows)
        speeds = np.array(
            [*(self._by_branch.get(str(branch), np.nan) for branch in branches), np.nan]
        )
        parts = [
            evolve(paths, field=self._field_of(branch).name).placed(
                np.where(which == number, np.arange(count), -1), count, -1 / speeds[number]
            )
            for number, branch in enumerate(branches)
            if speeds[number] > 0
        ]
        why = "it needs a period_s, a wave of rayleigh or love, and a measure of phase or group"
        for row in np.flatnonzero(np.isnan(speeds[which])).tolist():
            rejected[row] = why if which[row] < 0 else f"there is no map of {branches[which[row]]}"
        return tf.Support(parts=parts, reference=lengths / speeds[which], rejected=rejected)

    @property
    def _reference(self) -> float:
        if self.velocity is None:
            raise tf.InputError("The kernel 'great-circle' needs a velocity: set it, or call bind.")
        return self.velocity


def _require_one_branch(data: tf.Data) -> None:
    """Raise InputError if rows that make no stack of maps are of waves with different velocities."""
    for name, usual in (
        ("wave", "rayleigh"),
        ("measure", "phase"),
        ("overtone", "0"),
        ("period_s", ""),
    ):
        words = pd.Series(pd.unique(data[name]) if name in data else [], dtype=object).fillna("")
        found = {str(word).strip().lower().removesuffix(".0") or usual for word in words} - {""}
        if len(found) > 1 and not (name != "period_s" and (branches_of(data)[1] >= 0).all()):
            first, second, *_ = sorted(found)
            raise tf.InputError(
                f"The column {name} has {first!r} and {second!r}, but a map is of one branch. "
                f"Split the table by {name}."
            )
