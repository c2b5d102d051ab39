"""Line integrals along straight rays."""

import numpy as np
from attrs import frozen

import tomoframe as tf
from tomoframe.arrays import Floats
from tomoframe.bases import sample
from tomoframe.geometry import Box, Segments


def ends_of(rows: tf.Data) -> tuple[Floats, Floats]:
    axes = "xyz" if "sz" in rows.columns else "xy"
    source, receiver = (np.column_stack([rows[end + axis] for axis in axes]) for end in "sr")
    return source, receiver


@frozen(kw_only=True)
class Straight:
    """d = ∫ m ds from source to receiver. The unknown m is the whole slowness or attenuation."""

    def fields(self, data: tf.Data) -> list[tf.Field]:
        data.require("straight rays", "straight")
        ends = np.vstack(ends_of(data))
        low, high = ends.min(axis=0), ends.max(axis=0)
        margin = (high == low) * (np.max(high - low) or 1.0) / 100  # rays in one plane need a slab
        box = Box(tuple(zip((low - margin).tolist(), (high + margin).tolist(), strict=True)))
        is_metric = "length_unit" in data and set(data["length_unit"]) == {"m"}
        name, total = ("Slowness", "s") if data.units == "s" else ("Attenuation", "1")
        units = f"{total}/{'m' if is_metric else 'length'}"
        return [
            tf.Field(
                name="slowness", long_name=name, domain=box, units=units, scale=1.0, whole=True
            )
        ]

    def quantities(self, model: tf.Model) -> list[tf.Quantity]:
        """Return the velocity, wherever the slowness of travel times is above 0."""
        (block,), x = model.of(["slowness"]).unknowns, model.of(["slowness"]).x
        if not block.field.units.startswith("s/"):
            return []
        slowness, units = sample(block.basis, x), f"{block.field.units[2:]}/s"
        velocity = 1 / np.where(slowness > 0, slowness, np.nan)
        return [tf.Quantity("velocity", "slowness", velocity, "Velocity", units, is_velocity=True)]

    def row_sums(self, rows: tf.Data) -> Floats:
        """Return each ray's length."""
        source, receiver = ends_of(rows)
        return np.asarray(np.hypot.reduce(receiver - source, axis=1))

    def support(self, rows: tf.Data) -> tf.Support:
        source, receiver = ends_of(rows)
        length = np.linalg.norm(receiver - source, axis=1)
        served = length > 0
        segments = Segments(
            field="slowness",
            offsets=np.concatenate([[0], np.cumsum(served)]),
            start=source[served],
            end=receiver[served],
            weight=length[served],
        )
        why = "the two ends are identical, so the path has zero length"
        rejected = dict.fromkeys(np.flatnonzero(~served).tolist(), why)
        return tf.Support(parts=[segments], reference=np.zeros(len(rows)), rejected=rejected)
