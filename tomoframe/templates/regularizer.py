"""A Sobolev norm: damping for long wavelengths, and smoothing for short ones."""

import numpy as np
from attrs import frozen, validators
from scipy import sparse

import tomoframe as tf
from tomoframe.bases import gradient_factors, mass_factor


@frozen(kw_only=True)
class Example:
    """‖D x‖² = ∫ f² + length² |∇f|². As integrals, they mean the same on every basis."""

    length: float = tf.option(
        0.2, "Where the two are equal, as a share of the radius.", validator=validators.gt(0)
    )

    def penalty(self, basis: tf.Basis) -> tf.Penalty:
        gradient = gradient_factors(basis)
        slopes = [self.length * D for D in (gradient.lateral, gradient.radial) if D is not None]
        D = sparse.vstack([sparse.csr_array(part) for part in (mass_factor(basis), *slopes)])
        # No model escapes the penalty. Saying so lets solvers scale the columns.
        return tf.Penalty(D, null_space=np.empty((basis.n_unknowns, 0)))
