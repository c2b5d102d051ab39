"""A whole solver plugin."""

from collections.abc import Iterator

import numpy as np
from attrs import frozen, validators

import tomoframe as tf


@frozen(kw_only=True)
class Landweber:
    """Gradient descent with the fixed step relaxation / ‖G‖²."""

    traits = tf.Traits(needs="products", reaches="minimum-norm")
    relaxation: float = tf.option(
        1.0, "The step, in units of 1/‖G‖².", validator=[validators.gt(0), validators.lt(2)]
    )

    def iterate(self, problem: tf.Problem) -> Iterator[tf.State]:
        step = self.relaxation / (problem.operator_norm**2 or 1.0)
        x = np.zeros((problem.shape[1], problem.rhs.shape[1]))
        while True:
            x = x + step * problem.adjoint(problem.rhs - problem.forward(x))
            yield tf.State(x=x)
