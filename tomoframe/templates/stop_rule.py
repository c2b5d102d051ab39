"""Stops once an iteration lowers the misfit by only a little."""

from collections.abc import Iterator

import numpy as np
from attrs import frozen, validators

import tomoframe as tf
from tomoframe.arrays import Bools


@frozen(kw_only=True)
class Example:
    """Compares each misfit with the one before. There is a value for each right-hand side."""

    gain: float = tf.option(
        1e-3, "The least share that is worth an iteration.", validator=validators.gt(0)
    )

    def verdicts(self, iterates: Iterator[tf.Iterate]) -> Iterator[Bools]:
        before = np.array(np.inf)
        for now in iterates:
            yield now.misfit >= (1 - self.gain) * before
            before = now.misfit
