"""Body waves in ray theory."""

from functools import cached_property

import numpy as np
from attrs import frozen

import tomoframe as tf
from tomoframe.earth import RayTracer, load_earth
from tomoframe.geometry import Shell, great_circles

_FIELDS = {"S": ("dvs", "Shear velocity perturbation"), "P": ("dvp", "P velocity perturbation")}


@frozen(kw_only=True)
class Ray:
    """δT = −∫ (δv/v) dt along the first arrival of the named phase; positive is late."""

    earth: str = tf.option(
        "prem", "prem, ak135, iasp91, a .nd or .tvel file, or a file of layers.", path=True
    )

    @cached_property
    def _tracer(self) -> RayTracer:
        return RayTracer(load_earth(self.earth))

    def fields(self, data: tf.Data) -> list[tf.Field]:
        if data.kind != "body waves":
            raise tf.InputError(f"The kernel 'ray' is for body waves, and these are {data.kind}.")
        model = self._tracer.model
        mantle = Shell(0.0, model.cmb, model.radius)
        # If no phase is known, each row is rejected with its reason once it is traced.
        sensed = self._tracer.sensed_depths(data["phase"]) or {"S": (0.0, model.cmb)}
        return [
            tf.Field(name=name, long_name=long_name, domain=mantle, sensed_depths=sensed[wave])
            for wave, (name, long_name) in _FIELDS.items()
            if wave in sensed
        ]

    def support(self, rows: tf.Data) -> tf.Support:
        arcs = great_circles(rows["evlat"], rows["evlon"], rows["stlat"], rows["stlon"])
        arrivals = self._tracer.arrivals(
            rows["phase"], rows["evdep_km"], np.degrees(arcs.distance), rows["major"]
        )
        # Only a vertical ray needs no plane.
        planeless = np.flatnonzero(~arcs.unique & (arrivals.ray_parameter > 1e-3)).tolist()
        arrivals = arrivals.reject(
            dict.fromkeys(planeless, "source and station coincide or are antipodes: no unique path")
        )
        rays = self._tracer.rays(arrivals)
        heading = np.where(arrivals.major[:, None], -arcs.heading, arcs.heading)
        parts = [
            tf.Paths(
                field=_FIELDS[wave][0],
                offsets=rays.offsets,
                origin=arcs.origin,
                heading=heading,
                angle=rays.angle,
                radius=rays.radius,
                weight=-rays.time * steps,
            )
            for wave, steps in (("S", rays.shear), ("P", ~rays.shear))
            if steps.any()
        ]
        return tf.Support(
            parts=parts,
            reference=arrivals.time,
            rejected=arrivals.rejected,
            notices=arrivals.notices,
        )
