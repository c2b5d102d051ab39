"""Gradient descent with the steps of Barzilai and Borwein."""

from collections.abc import Iterator

import numpy as np
from attrs import frozen, validators

import tomoframe as tf


@frozen(kw_only=True)
class Example:
    """Takes the step that would have been best an iteration or more ago, which avoids zigzags.

    Vectors have a column for each right-hand side. The core stops the loop and keeps its history.
    """

    traits = tf.Traits(needs="products", reaches="minimum-norm", scalable=True)
    lag: int = tf.option(
        1, "How old the step is; 0 is steepest descent.", validator=validators.ge(0)
    )

    def iterate(self, problem: tf.Problem) -> Iterator[tf.State]:
        x, residual = np.zeros((problem.shape[1], problem.rhs.shape[1])), problem.rhs
        descent, steps = problem.adjoint(residual), []
        while True:
            image = problem.forward(descent)
            curvature = problem.dot(image, image)  # not NumPy's, which over MPI sees one rank
            steps.append(np.sum(descent**2, axis=0) / np.where(curvature > 0, curvature, np.inf))
            steps = steps[-self.lag - 1 :]
            x, residual = x + steps[0] * descent, residual - steps[0] * image
            descent = problem.adjoint(residual)
            slope = np.linalg.norm(descent, axis=0)
            yield tf.State(x=x, residual_norm=problem.norm(residual), gradient_norm=slope)
