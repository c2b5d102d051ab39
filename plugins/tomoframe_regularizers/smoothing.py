"""First-derivative smoothing."""

import math

import numpy as np
from attrs import frozen, validators
from scipy import sparse

import tomoframe as tf
from tomoframe.bases import gradient_factors, project

_FACTOR = [validators.ge(0), validators.lt(math.inf)]


@frozen(kw_only=True)
class Smoothing:
    """‖D x‖² = ∫ lateral² |∇ₕf|² + radial² (∂f/∂r)², with the radius as the unit of length."""

    lateral: float = tf.option(1.0, "Factor on the horizontal gradient.", validator=_FACTOR)
    radial: float = tf.option(
        0.5,
        "Factor on the vertical gradient. The default expects structure twice as wide as thick.",
        validator=_FACTOR,
    )

    def penalty(self, basis: tf.Basis) -> tf.Penalty:
        gradient = gradient_factors(basis)
        terms = [(self.lateral, gradient.lateral)]
        if gradient.radial is not None:
            terms.append((self.radial, gradient.radial))
        stack = sparse.vstack([factor * D for factor, D in terms], format="csr")
        if not all(factor > 0 for factor, _ in terms):
            return tf.Penalty(stack)
        constant = project(basis, lambda points: np.ones(len(points)))
        return tf.Penalty(stack, null_space=constant[:, None])
