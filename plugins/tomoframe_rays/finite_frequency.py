"""Banana-doughnut kernels of body waves."""

import math
from typing import Self

import numpy as np
from attrs import frozen, validators

import tomoframe as tf
from tomoframe.arrays import Bools, Floats
from tomoframe.earth import PlacedRays
from tomoframe_rays.body_waves import AlongRays, velocity_paths
from tomoframe_rays.cross_sections import LONGEST_DETOUR, disc
from tomoframe_rays.paraxial import Discs, discs_along, spread_out
from tomoframe_rays.periods import PERIOD, REFINEMENT, periods_of, require_periods

_DISC_SPACING = 120.0  # km
_NEAR_ANTIPODE = math.radians(10)
_NUDGE = math.radians(2)  # of distance, over which dΔ/dp is averaged
_WIDEST = 0.6  # of the planet's radius
_AS_RAYS = ", and keep the ray in place of a finite-frequency kernel"


@frozen(kw_only=True)
class FiniteFrequency(AlongRays):
    """The paraxial kernel of a cross-correlation delay, in a Gaussian band of one dominant period."""

    period: float | None = tf.option(None, PERIOD, validator=validators.optional(validators.gt(0)))
    refinement: float = tf.option(1.0, REFINEMENT, validator=[validators.ge(1), validators.le(10)])

    @property
    def batch_rows(self) -> int:
        return max(4 * int(16 / self.refinement**3), 1)

    def bind(self, data: tf.Data) -> Self:
        data.require("body waves", "finite-frequency")
        require_periods(data, self.period, "finite-frequency")
        return self

    def fields(self, data: tf.Data) -> list[tf.Field]:
        return self.velocity_fields(data)

    def support(self, rows: tf.Data) -> tf.Support:
        placed, period = self.trace(rows), periods_of(rows, self.period)
        discs, failures = self.discs(rows, placed, period)
        served = np.isfinite(placed.arrivals.time)
        notices, paraxial = dict(placed.arrivals.notices), served
        for reason, failed in failures.items():
            notices[reason + _AS_RAYS] = int(np.sum(failed & paraxial))
            paraxial = paraxial & ~failed
        # Legs in the core stay rays, as does a wave type whose legs are too short to hold a disc.
        rays, row, volumes = placed.rays, placed.row_of_node, []
        core = self.tracer.model.radius - self.tracer.model.cmb
        of_disc, left = np.repeat(np.arange(len(rows)), np.diff(discs.offsets)), rays.time
        in_mantle = rays.radius + np.roll(rays.radius, 1) > 2 * core
        for field, shear in (("dvs", True), ("dvp", False)):
            chosen = paraxial[of_disc] & (discs.shear == shear) & (discs.radius > core)
            counts = np.bincount(of_disc[chosen], minlength=len(rows))
            steps = in_mantle & (rays.shear == shear) & (counts[row] > 0)
            if chosen.any():
                weights = -np.bincount(row, rays.time * steps, len(rows)) / np.maximum(counts, 1)
                volumes.append(self._nodes(field, placed, discs, chosen, period, weights))
                left = left * ~steps
        as_rays = velocity_paths(placed, -left)
        arrivals = placed.arrivals
        return tf.Support(
            parts=[*volumes, *as_rays],
            reference=arrivals.time,
            source_derivatives=placed.source_derivatives(),
            rejected=arrivals.rejected,
            notices=notices,
        )

    def discs(
        self, rows: tf.Data, placed: PlacedRays, period: Floats
    ) -> tuple[Discs, dict[str, Bools]]:
        """Return discs along the rays, and the rows for which the theory fails, by reason."""
        arrivals, rays, row = placed.arrivals, placed.rays, placed.row_of_node
        moving = rays.time > 0
        turn, rise = (np.diff(values, prepend=0.0) for values in (rays.angle, rays.radius))
        length = np.bincount(row, moving * np.hypot(turn * rays.radius, rise), len(rows))
        along = np.bincount(row, moving & (rise == 0), len(rows)) > 0
        counts = np.ceil(length * self.refinement / _DISC_SPACING).astype(np.int64)
        counts = np.where(along | (length == 0), 0, np.maximum(counts, 8))
        discs = discs_along(
            rays, placed.steps, arrivals.ray_parameter, self._spread(rows, placed), counts
        )

        of_disc = np.repeat(np.arange(len(rows)), counts)
        widest = (_WIDEST * self.tracer.model.radius) ** 2
        narrow = (
            np.minimum(np.abs(discs.m1), np.abs(discs.m2)) * widest
            > 2 * LONGEST_DETOUR * period[of_disc]
        )
        axial = np.abs(np.sin(arrivals.distance)) < np.where(
            arrivals.distance > 1, math.sin(_NEAR_ANTIPODE), 1e-6
        )
        return discs, {
            "run along a boundary": along,
            "have no period": np.isnan(period),
            "end near the antipode or the epicentre": axial,
            "lie in a triplication": arrivals.lead < period,
            "lie near a caustic": np.bincount(of_disc, ~narrow, len(rows)) > 0,
        }

    def _spread(self, rows: tf.Data, placed: PlacedRays) -> Floats:
        """Return dΔ/dp between the arrivals a little nearer and farther, or on one side only."""
        own, sides = placed.arrivals, []
        for nudge in (-_NUDGE, _NUDGE):
            run = np.clip(own.distance + nudge, 0, 2 * np.pi)
            minor = np.degrees(np.minimum(run, 2 * np.pi - run))
            other = self.tracer.arrivals(
                rows["phase"], own.depth, minor, run > np.pi, receiver_depth=own.receiver_depth
            )
            # On the same branch, the time has grown by about p times the distance.
            slope = (other.time - own.time) / nudge
            alike = np.abs(slope - own.ray_parameter) < 0.1 * own.ray_parameter
            sides.append(
                np.where(alike, [run, other.ray_parameter], [own.distance, own.ray_parameter])
            )
        run, p = sides[1] - sides[0]
        spread: Floats = run / np.where(p != 0, p, np.nan)
        return spread

    def _nodes(
        self,
        field: str,
        placed: PlacedRays,
        discs: Discs,
        chosen: Bools,
        period: Floats,
        weights: Floats,
    ) -> tf.Points:
        """Spread the chosen discs, each with the weight of its row, into quadrature nodes."""
        counts = np.diff(discs.offsets)
        row = np.repeat(np.arange(len(counts)), counts)[chosen]
        angle, radius, sine, cosine, m1, m2 = (values[chosen, None] for values in discs[1:7])
        origin, heading = placed.origin[row], placed.heading[row]
        up, onward = (
            origin * np.cos(angle) + heading * np.sin(angle),
            heading * np.cos(angle) - origin * np.sin(angle),
        )
        normals = np.stack([sine * up - cosine * onward, np.cross(origin, heading)], axis=1)
        axes = normals * np.sqrt(period[row, None] / np.abs(np.hstack([m1, m2])))[:, :, None]

        plain, saddle = (disc(caustics, self.refinement) for caustics in (0, 1))
        pattern = np.vstack([each / [1, 1, each[:, 2].sum()] for each in (plain, saddle)])
        is_saddle = (m1 * m2 < 0)[:, 0]
        starts, stops = is_saddle * len(plain), len(plain) + is_saddle * len(saddle)
        model = self.tracer.model
        position, weight = spread_out(
            radius * up,
            axes,
            weights[row],
            starts,
            stops,
            pattern,
            (model.radius - model.cmb, model.radius),
        )
        offsets = np.concatenate([[0], np.cumsum(np.bincount(row, stops - starts, len(counts)))])
        return tf.Points(
            field=field, offsets=offsets.astype(np.int64), position=position, weight=weight
        )
