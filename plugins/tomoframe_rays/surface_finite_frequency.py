"""Finite-frequency kernels of surface waves."""

import math
from typing import Self

import numpy as np
from attrs import evolve, frozen, validators

import tomoframe as tf
from tomoframe_rays.cross_sections import strip
from tomoframe_rays.paraxial import spread_out
from tomoframe_rays.periods import REFINEMENT, require_periods
from tomoframe_rays.surface_waves import GreatCircle

_STRIPS = 64
_NEAR_ANTIPODE = math.radians(10)
_AS_RAYS = "end near the antipode, and keep the ray in place of a finite-frequency kernel"


@frozen(kw_only=True)
class SurfaceFiniteFrequency(GreatCircle):
    """K ∝ sin(½ ω M q² + π/4) at the offset q, tapered by the band (Spetzler et al. 2002)."""

    refinement: float = tf.option(1.0, REFINEMENT, validator=[validators.ge(1), validators.le(10)])

    @property
    def batch_rows(self) -> int:
        return 4 * math.ceil(64 / self.refinement**2)

    def bind(self, data: tf.Data) -> Self:
        data.require("surface waves", "surface-finite-frequency")
        require_periods(data, self.period, "surface-finite-frequency")
        if (adapted := super().bind(data)).velocities:
            raise tf.InputError(
                "The kernel 'surface-finite-frequency' makes one map. Split the table by branch."
            )
        return adapted

    def support(self, rows: tf.Data) -> tf.Support:
        assert self.period and self.velocity, "bind comes first"
        ray = super().support(rows)
        paths = ray.parts[0]
        assert isinstance(paths, tf.Paths)
        distance = np.nan_to_num(ray.reference) * self.velocity / self._radius
        antipodal = (distance > 1) & (np.abs(np.sin(distance)) < math.sin(_NEAR_ANTIPODE))
        wide = np.flatnonzero((distance > 0) & ~antipodal)
        # Strips are no more than about 150 km apart.
        counts = np.ceil(self.refinement * np.maximum(_STRIPS * distance[wide] / 1.5, 12)).astype(
            np.int64
        )
        row = np.repeat(wide, counts)
        share = (
            np.arange(len(row)) - np.repeat(np.cumsum(counts) - counts, counts) + 0.5
        ) / np.repeat(counts, counts)
        angle = share * distance[row]
        # 1/M, from M = |sin Δ/(c a sin ξ sin(Δ − ξ))|
        compliance = (
            self.velocity
            * self._radius
            * np.abs(np.sin(angle) * np.sin(distance[row] - angle) / np.sin(distance[row]))
        )
        axes = np.zeros((len(row), 2, 3))
        axes[:, 0] = (
            np.cross(paths.origin, paths.heading)[row] * np.sqrt(self.period * compliance)[:, None]
        )
        y, weights = strip(self.refinement).T
        pattern, starts = (
            np.column_stack([y, 0 * y, weights / weights.sum()]),
            np.zeros(len(row), np.int64),
        )
        position, weight = spread_out(
            paths.positions(row, angle, np.full(len(row), self._radius)),
            axes,
            -ray.reference[row] / np.repeat(counts, counts),
            starts,
            starts + len(y),
            pattern,
            (self._radius, self._radius),
        )
        offsets = len(y) * np.searchsorted(row, np.arange(len(rows) + 1))
        areas = tf.Points(field="dc", offsets=offsets, position=position, weight=weight)
        lines = paths.placed(np.where(antipodal, np.arange(len(rows)), -1), len(rows))
        return evolve(ray, parts=[areas, lines], notices={_AS_RAYS: int(antipodal.sum())})
