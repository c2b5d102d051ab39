"""A solver: Landweber's iteration, which is gradient descent with a fixed step."""

from collections.abc import Iterator

import numpy as np
from attrs import frozen, validators

import tomoframe as tf


@frozen(kw_only=True)
class Landweber:
    """x ← x + step Gᵀ(rhs − G x) / ‖G‖², which converges for steps below 2."""

    traits = tf.Traits(needs="products", reaches="minimum-norm", scalable=True)
    step: float = tf.option(
        1.5, "In units of 1 / ‖G‖².", validator=[validators.gt(0), validators.le(1.8)]
    )  # not up to 2, since `operator_norm` may be a few per cent low

    def iterate(self, problem: tf.Problem) -> Iterator[tf.State]:
        step = self.step / (problem.operator_norm**2 or 1.0)
        x = np.zeros((problem.shape[1], problem.rhs.shape[1]))
        descent = problem.adjoint(problem.rhs)
        while True:
            x = x + step * descent  # a new array: the core may keep the last one
            residual = problem.rhs - problem.forward(x)
            descent = problem.adjoint(residual)
            slope = np.linalg.norm(descent, axis=0)
            yield tf.State(x=x, residual_norm=problem.norm(residual), gradient_norm=slope)
