"""Surface waves that sense a ribbon along the great circle."""

from typing import Self

import numpy as np
from attrs import evolve, frozen, validators

import tomoframe as tf
from tomoframe.data import path_lengths, uniform_velocity
from tomoframe.geometry import EARTH_RADIUS, GreatCircles, Sphere, great_circles

_ALONG, _ACROSS = (np.arange(100) + 0.5) / 100, np.linspace(-0.4, 0.4, 5)


def _arcs(rows: tf.Data) -> GreatCircles:
    arcs = great_circles(rows["lat1"], rows["lon1"], rows["lat2"], rows["lon2"])
    return evolve(arcs, distance=np.where(rows["major"], arcs.distance - 2 * np.pi, arcs.distance))


@frozen(kw_only=True)
class Example:
    """δT = −T × (the mean of δc/c over the ribbon). It knows nothing of the parameterization."""

    width: float = tf.option(300.0, "Of the ribbon, in km.", validator=validators.gt(0))
    velocity: float | None = tf.option(None, "The reference in km/s; by default, the best fit.")
    batch_rows = 512

    def bind(self, data: tf.Data) -> Self:
        """Fills in what depends on the whole table, so that a row is the same in any batch."""
        data.require("surface waves", "ribbon")
        best = uniform_velocity(path_lengths(data), data.totals)
        return evolve(self, velocity=self.velocity or best)

    def fields(self, data: tf.Data) -> list[tf.Field]:
        return [tf.Field(name="dc", long_name="Phase slowness decrease, 1 - c0/c", domain=Sphere())]

    def support(self, rows: tf.Data) -> tf.Support:
        assert self.velocity, "bind comes first"
        arcs = _arcs(rows)
        time, served = EARTH_RADIUS * np.abs(arcs.distance) / self.velocity, arcs.unique
        # The axes are row, step along the path, step across it, and x, y, z.
        origin, heading = arcs.origin[served, None, None], arcs.heading[served, None, None]
        along = np.outer(arcs.distance[served], _ALONG)[:, :, None, None]
        across = _ACROSS[:, None] * self.width / EARTH_RADIUS
        middle = origin * np.cos(along) + heading * np.sin(along)
        position = middle * np.cos(across) + np.cross(origin, heading) * np.sin(across)
        count = len(_ALONG) * len(_ACROSS)
        points = tf.Points(
            field="dc",
            offsets=np.append(0, np.cumsum(count * served)),
            position=EARTH_RADIUS * position.reshape(-1, 3),
            weight=np.repeat(-time[served] / count, count),
        )
        rejected = dict.fromkeys(np.flatnonzero(~served).tolist(), "the ends fix no unique path")
        return tf.Support(parts=[points], reference=time, rejected=rejected)
