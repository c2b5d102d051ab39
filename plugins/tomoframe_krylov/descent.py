"""Steepest descent and conjugate gradients, which differ only in their direction."""

from collections.abc import Iterator

import numpy as np
from attrs import frozen

import tomoframe as tf
from tomoframe_krylov.bidiagonal import length, ratio


def _descend(problem: tf.Problem, conjugate: bool) -> Iterator[tf.State]:
    residual = problem.rhs
    direction = gradient = problem.adjoint(residual)
    x = np.zeros_like(gradient)
    while True:
        image = problem.forward(direction)
        # The numerator is ‖gradient‖² but for rounding; in this form no step can go uphill.
        step = ratio(np.sum(direction * gradient, axis=0), problem.dot(image, image))
        x = x + step * direction
        residual = residual - step * image
        before, gradient = length(gradient), problem.adjoint(residual)
        now = length(gradient)
        direction = gradient + ratio(now, before) ** 2 * direction if conjugate else gradient
        yield tf.State(x=x, residual_norm=problem.norm(residual), gradient_norm=now)


@frozen(kw_only=True)
class SteepestDescent:
    """x += g ‖g‖²/‖G g‖² with g = Gᵀr. Its iterations grow as the square of the condition number."""

    traits = tf.Traits(needs="products", reaches="minimum-norm", scalable=True, conditionable=True)

    def iterate(self, problem: tf.Problem) -> Iterator[tf.State]:
        return _descend(problem, conjugate=False)


@frozen(kw_only=True)
class ConjugateGradients:
    """CG on GᵀG x = Gᵀd (Hestenes and Stiefel 1952). But for rounding, its iterates are LSQR's."""

    traits = tf.Traits(needs="products", reaches="minimum-norm", scalable=True, conditionable=True)

    def iterate(self, problem: tf.Problem) -> Iterator[tf.State]:
        return _descend(problem, conjugate=True)
