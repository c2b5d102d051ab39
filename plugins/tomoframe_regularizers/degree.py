"""Damping by harmonic degree."""

import numpy as np
from attrs import frozen, validators
from scipy import sparse

import tomoframe as tf
from tomoframe.bases import TensorBasis, mass_factor


@frozen(kw_only=True)
class Degree:
    """Damps each degree l by the factor (l (l + 1))^(power/2)."""

    power: float = tf.option(
        1.0,
        "1 is the gradient on the unit sphere, and 2 its Laplacian.",
        validator=[validators.gt(0), validators.le(8)],
    )

    def penalty(self, basis: tf.Basis) -> tf.Penalty:
        lateral = basis.lateral if isinstance(basis, TensorBasis) else basis
        if not hasattr(lateral, "degrees"):
            raise tf.InputError(
                "The regularizer 'degree' needs the parameterization 'harmonics'. On this one, use "
                "'smoothing' or 'laplacian'."
            )
        degrees = np.resize(lateral.degrees, basis.n_unknowns)
        factors = sparse.diags_array((degrees * (degrees + 1.0)) ** (self.power / 2))
        means = np.arange(basis.n_unknowns)[:, None] == np.flatnonzero(degrees == 0)
        return tf.Penalty(mass_factor(basis) @ factors, null_space=means.astype(float))
