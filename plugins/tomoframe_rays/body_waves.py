"""Body waves in ray theory."""

import os
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from attrs import frozen

import tomoframe as tf
from tomoframe.arrays import Floats
from tomoframe.bases import grid_of, perturbed
from tomoframe.earth import PlacedRays, RayTracer, load_earth, place_rays
from tomoframe.geometry import Shell

_FIELDS = {"S": ("dvs", "Shear velocity perturbation"), "P": ("dvp", "P velocity perturbation")}
_SPEEDS = {"dvs": ("vs", "Shear velocity"), "dvp": ("vp", "P velocity")}


def _name_or_rows(earth: Any) -> str | tuple[tuple[float, ...], ...]:
    """Return the option `earth` as a name or as rows.

    Layers come as rows of numbers, or as a table by row or by column.
    """
    if isinstance(earth, str | os.PathLike):
        return str(os.fspath(earth))
    try:
        table = pd.DataFrame(earth)
        if not isinstance(table.columns, pd.RangeIndex):
            table = table[["top_km", "vp", "vs"]]
        return tuple(map(tuple, table.to_numpy(float).tolist()))
    except (KeyError, TypeError, ValueError):
        raise tf.InputError(
            f"earth is {earth!r}; give a name, a file, or a table of top_km, vp and vs."
        ) from None


@frozen(kw_only=True)
class AlongRays:
    """What the kernels of body waves share."""

    earth: str | Sequence[Sequence[float]] = tf.option(
        "prem",
        "prem, ak135, iasp91, a .nd or .tvel file, or layers of top_km, vp, vs.",
        path=True,
        converter=_name_or_rows,
    )
    radius: float | None = tf.option(
        None, "The planet's, in km. By default the Earth's, or that of a model with a core."
    )
    local: bool | None = tf.option(
        None,
        "Whether P and S mean the first arrival, as by default, or only a wave that turns.",
    )

    @cached_property
    def tracer(self) -> RayTracer:
        return RayTracer(load_earth(self.earth, self.radius), local=self.local is not False)

    def trace(self, rows: tf.Data) -> PlacedRays:
        source, station = (
            (rows["evlat"], rows["evlon"], rows["evdep_km"]),
            (rows["stlat"], rows["stlon"]),
        )
        height = rows.columns.get("stelev_m", 0.0) / 1000
        return place_rays(self.tracer, rows["phase"], source, station, rows["major"], height=height)

    def velocity_fields(self, data: tf.Data) -> list[tf.Field]:
        model = self.tracer.model
        mantle = Shell(0.0, model.cmb, model.radius)
        # If no phase is known, each row is rejected with its reason once it is traced.
        sensed = self.tracer.sensed_depths(data["phase"]) or {"S": (0.0, model.cmb)}
        return [
            tf.Field(name=name, long_name=long_name, domain=mantle, sensed_depths=sensed[wave])
            for wave, (name, long_name) in _FIELDS.items()
            if wave in sensed
        ]

    def quantities(self, model: tf.Model) -> list[tf.Quantity]:
        """Return `vp` and `vs`, and their ratio if both lie on one grid."""
        earth, found, grids = self.tracer.model, {}, []
        for block in (u for u in model.unknowns if u.field.name in _SPEEDS):
            name, long_name = _SPEEDS[block.field.name]
            grids.append(grid_of(block.basis))
            values = perturbed(
                block.basis, model.x[block.columns], earth.depth, getattr(earth, name)
            )
            found[name] = tf.Quantity(name, block.field.name, values, long_name, "km/s", True)
        if len(grids) == 2 and np.array_equal(grids[0].points, grids[1].points):
            ratio = found["vp"].values / np.where(
                found["vs"].values > 0, found["vs"].values, np.nan
            )
            found["vpvs"] = tf.Quantity("vpvs", "dvs", ratio, "Vp/Vs", "1")
        return list(found.values())


def velocity_paths(placed: PlacedRays, weight: Floats) -> list[tf.Paths]:
    """Return the weight of each step as a sensitivity to the velocity of its own wave."""
    shear = placed.rays.shear
    if shear.all() or not shear.any():
        return [placed.paths("dvs" if shear.all() else "dvp", weight)]
    by_wave = {"dvs": weight * shear, "dvp": weight * ~shear}
    return [placed.paths(field, own) for field, own in by_wave.items() if own.any()]


@frozen(kw_only=True)
class Ray(AlongRays):
    """δT = −∫ (δv/v) dt along the first arrival of the named phase; positive is late."""

    def fields(self, data: tf.Data) -> list[tf.Field]:
        data.require("body waves", "ray")
        return self.velocity_fields(data)

    def support(self, rows: tf.Data) -> tf.Support:
        placed = self.trace(rows)
        weight = np.negative(placed.rays.time, out=placed.rays.time)  # nothing else needs the times
        return tf.Support(
            parts=velocity_paths(placed, weight),
            reference=placed.arrivals.time,
            source_derivatives=placed.source_derivatives(),
            rejected=placed.arrivals.rejected,
            notices=placed.arrivals.notices,
        )
