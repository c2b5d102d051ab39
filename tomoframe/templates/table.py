"""Probes in a plane, each of which reads the mean of a field around it."""

import numpy as np
from attrs import frozen, validators

import tomoframe as tf
from tomoframe.geometry import Box

# Points on three rings, which stand for equal areas of a disc of radius 1.
_DISC = np.outer(np.sqrt([1 / 6, 1 / 2, 5 / 6]), np.exp(2j * np.pi * np.arange(12) / 12)).ravel()


@frozen(kw_only=True)
class Example:
    """The kind of table. A file is recognised by these columns, which the core reads and checks."""

    name = "example readings"
    columns = (
        tf.Column("x_m", "receiver", "x", units="m", aliases=["x", "easting"]),
        tf.Column("y_m", "receiver", "y", units="m", aliases=["y", "northing"]),
        tf.Column("example_reading", "value", limits=(-1e9, 1e9)),
    )

    def defaults(self, data: tf.Data) -> tf.Defaults:
        return tf.Defaults(
            {"kernel": "example", "parameterization": "grid"},
            f"The data are {len(data):,} readings of probes, which by default give a map.",
        )


@frozen(kw_only=True)
class ExampleKernel:
    """A reading is the mean of the field over a disc round the probe."""

    reach: float = tf.option(5.0, "The disc's radius, in m.", validator=validators.gt(0))

    def fields(self, data: tf.Data) -> list[tf.Field]:
        data.require("example readings", "example")
        spans = [
            (data[axis].min() - self.reach, data[axis].max() + self.reach)
            for axis in ("x_m", "y_m")
        ]
        box = Box(tuple((float(low), float(high)) for low, high in spans))
        return [tf.Field(name="level", domain=box, units="1", scale=1.0, whole=True)]

    def support(self, rows: tf.Data) -> tf.Support:
        nodes = ((rows["x_m"] + 1j * rows["y_m"])[:, None] + self.reach * _DISC).ravel()
        points = tf.Points(
            field="level",
            offsets=len(_DISC) * np.arange(len(rows) + 1),
            position=np.column_stack([nodes.real, nodes.imag]),
            weight=np.full(len(nodes), 1 / len(_DISC)),
        )
        return tf.Support(parts=[points], reference=np.zeros(len(rows)))
