"""An estimator: errors from inversions that each leave out a group of events."""

import numpy as np
from attrs import frozen, validators

import tomoframe as tf
from tomoframe.bases import sample

_MEANING = (
    "The standard error, from the scatter of models that each lack one group of events. "
    "It misses the bias of the regularizer, and errors that all events share."
)


@frozen(kw_only=True)
class Jackknife:
    """Leaves out whole events, since the rows of one event share errors."""

    groups: int = tf.option(10, "How many; each costs one inversion.", validator=validators.ge(2))

    def estimate(self, inverse: tf.Inverse, rng: np.random.Generator) -> tf.Estimate:
        events = int(inverse.events.max()) + 1
        n = min(self.groups, events)
        if n < 2:
            raise tf.InputError("The jackknife needs at least two events.")
        group = (rng.permutation(events) % n)[inverse.events]
        # The rows that stay count for more, so that the regularizer keeps its strength.
        counts = [(group != left_out) * n / (n - 1) for left_out in range(n)]
        models = np.column_stack([inverse.repeat(inverse.data, rows) for rows in counts])
        maps = [
            tf.Map(
                name="std",
                field=block.field.name,
                values=np.sqrt(n - 1) * sample(block.basis, models[block.columns]).std(axis=-1),
                long_name="Jackknife standard error",
                shows="error",
            )
            for block in inverse.unknowns
        ]
        return tf.Estimate(meaning=_MEANING, maps=maps)
