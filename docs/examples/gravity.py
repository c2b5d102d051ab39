"""A new kind of datum with its kernel: vertical gravity above a box of rock."""

import numpy as np
from attrs import frozen

import tomoframe as tf
from tomoframe.geometry import Box

G = 6.674e-6  # the constant of gravitation, for mGal from kg/m³ and m


@frozen(kw_only=True)
class Gravity:
    """Anomalies along a profile, where x runs along the ground and y is depth."""

    name = "gravity"
    columns = (
        tf.Column("x", "receiver", "x", units="m", aliases=["distance"]),
        tf.Column("gz_mgal", "value", units="mGal", limits=(-1000, 1000), aliases=["gz"]),
    )

    def defaults(self, data):
        return tf.Defaults(
            {"kernel": "gravity", "parameterization": "grid", "regularizer": "damping"},
            "The data are gravity anomalies, which give the smallest density contrast that fits.",
        )


@frozen(kw_only=True)
class Attraction:
    """g = 2 G ∫∫ ρ y / r² dx dy, for a body that goes on without end across the profile."""

    width: float = tf.option(20.0, "Of the box, in m, from x = 0.")
    depth: float = tf.option(10.0, "Of the box, in m.")
    height: float = tf.option(1.0, "Of the instrument above the box, in m.")
    batch_rows = 200

    def fields(self, data):
        data.require("gravity", "gravity")
        box = Box(((0.0, self.width), (0.0, self.depth)))
        labels = {"long_name": "Density contrast", "units": "kg/m3", "scale": 1.0}
        return [tf.Field(name="density", domain=box, **labels)]

    def support(self, rows):
        middles = (np.arange(80) + 0.5) / 80
        x, y = (axis.ravel() for axis in np.meshgrid(self.width * middles, self.depth * middles))
        down, area = y + self.height, self.width * self.depth / len(x)
        weight = 2 * G * area * down / ((x - rows["x"][:, None]) ** 2 + down**2)
        points = tf.Points(
            field="density",
            offsets=len(x) * np.arange(len(rows) + 1),
            position=np.tile(np.column_stack([x, y]), (len(rows), 1)),
            weight=weight.ravel(),
        )
        return tf.Support(parts=[points], reference=np.zeros(len(rows)))


@tf.hookimpl
def tomoframe_plugins():
    return [
        tf.Manifest("table", "gravity", "Gravity along a profile.", f"{__name__}:Gravity"),
        tf.Manifest("kernel", "gravity", "The pull of a box of rock.", f"{__name__}:Attraction"),
    ]
