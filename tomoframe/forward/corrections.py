"""Corrections of arrival times for the Earth's flattening, the stations' heights and the crust."""

import numpy as np
from attrs import frozen

from tomoframe.arrays import Floats
from tomoframe.data import Data
from tomoframe.data.phases import first_phases, is_differential, second_phases
from tomoframe.earth import RayTracer, place_rays
from tomoframe.earth.corrections import Crust, crustal, elevation, ellipticity, flattening
from tomoframe.runtime import progress
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.threads import map_in_threads

_BATCH = 2048


@frozen(eq=False)
class Corrections:
    """The corrections to make along the rays of a tracer. With no tracer, none are made."""

    tracer: RayTracer | None = None
    ellipticity: bool = False
    elevation: bool = False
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
        profile, crust = flattening(tracer.model) if self.ellipticity else None, self.crust

        def one_phase(rows: Data) -> dict[str, Floats]:
            source, station = rows.place("source"), rows.place("receiver")[:2]
            phase, found = rows[rows.named(None, "phase")[0]], {}
            placed = place_rays(tracer, phase, source, station, rows.major)
            if profile:
                found["ellipticity_s"] = ellipticity(placed, profile)
            if self.elevation:
                # The crustal correction already reaches up to the ground of its own model.
                covered = -crust.ground(crust.cells(*station)) if crust else 0
                height = rows[rows.named("receiver", "height")[0]] / 1000
                found["elevation_s"] = elevation(placed, np.nan_to_num(height - covered))
            if crust:
                found["crust_s"] = crustal(placed, crust)
            return found

        def batch(first: int) -> dict[str, Floats]:
            rows = data.take(slice(first, first + _BATCH))
            found, paired = one_phase(first_phases(rows)), is_differential(rows)
            if paired.any():
                for name, values in one_phase(second_phases(rows.take(paired))).items():
                    found[name][paired] -= values
            return found

        with progress.task("Correcting"):
            batches = list(map_in_threads(batch, range(0, len(data), _BATCH)))
        return {name: np.concatenate([found[name] for found in batches]) for name in batches[0]}
