"""Apply the corrections that a recipe asks for."""

from pathlib import Path

import numpy as np

from tomoframe.arrays import Floats
from tomoframe.data import Data
from tomoframe.data.phases import first_phases, is_differential, second_phases
from tomoframe.earth import RayTracer, place_rays
from tomoframe.earth.corrections import crustal, elevation, ellipticity, flattening
from tomoframe.model_files.crust import read_crust
from tomoframe.recipe.settings import Corrections
from tomoframe.runtime import progress
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.threads import map_in_threads

_BATCH = 2048


def corrections_of(asked: Corrections, kernel: object, data: Data) -> dict[str, Floats]:
    """Return each correction by the name of its column, in s; it is to be taken off the delay."""
    if asked == Corrections():
        return {}
    if "phase" not in data.columns:
        raise InputError(f"[corrections] are for body waves, and these are {data.kind}.")
    if asked.elevation and "stelev_m" not in data.columns:
        raise InputError("corrections.elevation needs the column stelev_m, in m above sea level.")
    tracer = getattr(kernel, "tracer", None)
    if not isinstance(tracer, RayTracer):
        raise InputError("[corrections] follow the kernel's rays, and this one has no `tracer`.")
    profile = flattening(tracer.model) if asked.ellipticity else None
    crust = read_crust(Path(asked.crust)) if asked.crust else None

    def one_phase(rows: Data) -> dict[str, Floats]:
        source, station = (
            (rows["evlat"], rows["evlon"], rows["evdep_km"]),
            (rows["stlat"], rows["stlon"]),
        )
        placed, found = place_rays(tracer, rows["phase"], source, station, rows["major"]), {}
        if profile:
            found["ellipticity_s"] = ellipticity(placed, profile)
        if asked.elevation:
            # The crustal correction already reaches up to the ground of its own model.
            covered = -crust.ground(crust.cells(*station)) if crust else 0
            found["elevation_s"] = elevation(
                placed, np.nan_to_num(rows["stelev_m"] / 1000 - covered)
            )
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
