"""The height of a boundary."""

from typing import Literal

import numpy as np
from attrs import frozen

import tomoframe as tf
from tomoframe.geometry import Sphere
from tomoframe_rays.body_waves import AlongRays

_NEAR_ENOUGH = 30.0  # km: 660 finds PREM's 670


@frozen(kw_only=True)
class Topography(AlongRays):
    """An uplift δr adds −η δr/r for each leg that meets it from above, and +η δr/r from below."""

    boundary: float | Literal["moho", "cmb", "icb"] = tf.option(
        "cmb", "The discontinuity, by name or by its depth in km."
    )

    @property
    def _depth(self) -> float:
        model = self.tracer.model
        named = {"moho": model.moho, "cmb": model.cmb, "icb": model.icb}
        wanted = named[self.boundary] if isinstance(self.boundary, str) else self.boundary
        near = [
            z
            for z in model.discontinuities
            if wanted is not None and abs(z - wanted) <= _NEAR_ENOUGH
        ]
        if wanted is None or not near:
            raise tf.InputError(
                f"kernel 'topography': {model.name} has no discontinuity at {self.boundary}. Its "
                f"discontinuities are at {model.discontinuities.tolist()} km."
            )
        return float(min(near, key=lambda z: abs(z - wanted)))

    def fields(self, data: tf.Data) -> list[tf.Field]:
        data.require("body waves", "topography")
        name, surface = (
            f"Uplift of the boundary at {self._depth:g} km",
            Sphere(self.tracer.model.radius),
        )
        return [tf.Field(name="topography", long_name=name, domain=surface, units="km", scale=1.0)]

    def support(self, rows: tf.Data) -> tf.Support:
        placed, radius = self.trace(rows), self.tracer.model.radius - self._depth
        rays, offset = placed.rays, np.abs(placed.rays.radius - radius)
        weight = placed.uplift_terms() / radius * (offset < 1e-6)
        weight[rays.offsets[:-1][np.diff(rays.offsets) > 0]] = 0  # a source stays where it is
        nodes = np.flatnonzero(weight)
        contacts = tf.Points(
            field="topography",
            offsets=np.searchsorted(nodes, rays.offsets),
            position=placed.positions(nodes),
            weight=weight[nodes],
        )
        # A wave that runs along the boundary does so at the slowness u = r/v, which moves with it.
        along = (offset < 0.01) & (rays.radius == np.roll(rays.radius, 1))
        slides = [placed.paths("topography", along * rays.time * placed.steps.k / radius)]
        return tf.Support(
            parts=[contacts, *(slides if along.any() else [])],
            reference=placed.arrivals.time,
            source_derivatives=placed.source_derivatives(),
            rejected=placed.arrivals.rejected,
            notices=placed.arrivals.notices,
        )
