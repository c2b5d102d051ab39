"""Errors from the difference between the models of two halves of the events."""

import numpy as np
from attrs import frozen, validators

import tomoframe as tf
from tomoframe.bases import sample


@frozen(kw_only=True)
class Example:
    """The inverse repeats the real inversion, whatever its kernel, basis and solver."""

    splits: int = tf.option(10, "How many times the events are halved.", validator=validators.ge(1))

    def estimate(self, inverse: tf.Inverse, rng: np.random.Generator) -> tf.Estimate:
        differences = []
        for _ in range(self.splits):
            half = (rng.permutation(inverse.events.max() + 1) % 2)[inverse.events]
            # Each half counts twice, so that the regularizer keeps its strength.
            first, second = (inverse.repeat(inverse.data, 2.0 * rows) for rows in (half, 1 - half))
            differences.append((first - second) / 2)
        maps = []
        for block in inverse.unknowns:
            values = sample(block.basis, np.transpose(differences)[block.columns])
            spread, title = np.sqrt(np.mean(values**2, axis=-1)), "Error from halves"
            maps.append(
                tf.Map(
                    name="std",
                    field=block.field.name,
                    values=spread,
                    long_name=title,
                    shows="error",
                )
            )
        meaning = (
            "Half the difference of two halves' models. It misses errors that all events share."
        )
        return tf.Estimate(meaning=meaning, maps=maps)
