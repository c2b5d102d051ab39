"""Norm damping."""

import numpy as np
from attrs import frozen

import tomoframe as tf
from tomoframe.bases import mass_factor


@frozen(kw_only=True)
class Damping:
    """‖D x‖² = ∫ f², with the planet's radius as the unit of length. On a bare matrix, D = I."""

    def penalty(self, basis: tf.Basis) -> tf.Penalty:
        return tf.Penalty(mass_factor(basis), null_space=np.empty((basis.n_unknowns, 0)))
