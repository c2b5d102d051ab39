"""Corrections of arrival times for the Earth's flattening, the stations' heights and the crust."""

from typing import Literal

import numpy as np
from attrs import frozen

from tomoframe.arrays import Floats
from tomoframe.data import Data
from tomoframe.data.phases import first_phases, is_differential, second_phases
from tomoframe.earth import RayTracer, place_rays
from tomoframe.earth.corrections import (
    Crust,
    crustal,
    elevation,
    ellipticity,
    flattening,
    source_elevation,
)
from tomoframe.runtime import progress
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.threads import map_in_threads

_BATCH = 2048


@frozen(eq=False)
class Corrections:
    """The corrections to make along the rays of a tracer. With no tracer, none are made."""

    tracer: RayTracer | None = None
    ellipticity: bool | Literal["whole"] = False
    elevation: bool | Literal["whole"] = False
    crust: Crust | None = None

    def __attrs_post_init__(self) -> None:
        if self.tracer and not self.tracer.model.is_earth and (self.ellipticity or self.crust):
            key, model = "ellipticity" if self.ellipticity else "crust", self.tracer.model
            raise InputError(
                f"corrections.{key} is for the Earth, and {model.name} is a planet of radius "
                f"{model.radius:g} km. Remove it, and correct the times beforehand."
            )

    def of(self, data: Data) -> dict[str, Floats]:
        """Return each correction by the name of its column, in s, to be taken off the delay."""
        if (tracer := self.tracer) is None:
            return {}
        if self.elevation and not data.named("receiver", "height"):
            column = " or ".join(data.vocabulary.named("receiver", "height")) or "of heights"
            raise InputError(
                f"corrections.elevation needs the column {column}, in m above sea level."
            )
        profile = flattening(tracer.model) if self.ellipticity else None

        def batch(first: int) -> dict[str, Floats]:
            rows = data.take(slice(first, first + _BATCH))
            found = self._of_one_phase(tracer, profile, first_phases(rows))
            if (paired := is_differential(rows)).any():
                seconds = second_phases(rows.take(paired))
                for name, values in self._of_one_phase(tracer, profile, seconds).items():
                    found[name][paired] -= values
            for name, asked in (
                ("ellipticity_s", self.ellipticity),
                ("elevation_s", self.elevation),
            ):
                if asked == "whole":
                    found[name] *= np.isfinite(rows.totals)
            return found

        with progress.task("Correcting"):
            batches = list(map_in_threads(batch, range(0, len(data), _BATCH)))
        return {name: np.concatenate([found[name] for found in batches]) for name in batches[0]}

    def _of_one_phase(
        self, tracer: RayTracer, profile: tuple[Floats, Floats] | None, rows: Data
    ) -> dict[str, Floats]:
        source, station = rows.place("source"), rows.place("receiver")[:2]
        phase, found = rows[rows.named(None, "phase")[0]], {}
        columns = rows.named("receiver", "height")
        height = rows[columns[0]] / 1000 if columns else np.zeros(len(rows))
        placed = place_rays(tracer, phase, source, station, rows.major, height=height)
        # Whole times are compared with these rays, and so with any height that they reach.
        is_whole = np.isfinite(rows.totals)
        if profile:
            found["ellipticity_s"] = ellipticity(placed, profile)
        if crust := self.crust:
            level, ends = placed, (placed.arrivals.receiver_depth, np.minimum(source[2], 0))
            if np.any(ends):
                lowered = (*source[:2], np.maximum(source[2], 0))
                level = place_rays(tracer, phase, lowered, station, rows.major)
            if self.elevation:
                # The crustal correction already reaches up to the ground of its own model.
                above = np.nan_to_num(height + crust.ground(crust.cells(*station)))
                found["elevation_s"] = elevation(level, phase, above)
            counted = is_whole * np.nan_to_num(placed.arrivals.time - level.arrivals.time)
            found["crust_s"] = crustal(level, crust) - counted
        elif self.elevation:
            is_counted = is_whole & (placed.arrivals.receiver_depth == -height)
            added = elevation(placed, phase, np.nan_to_num(height))
            found["elevation_s"] = np.where(is_counted, 0.0, added)
            found["elevation_s"] += is_whole * source_elevation(placed, source[2])
        return found
