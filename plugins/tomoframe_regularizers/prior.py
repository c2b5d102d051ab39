"""A Gaussian prior on the model."""

import math
from collections.abc import Sequence

import numpy as np
from attrs import frozen, validators
from scipy import sparse

import tomoframe as tf
from tomoframe.arrays import Floats, Sparse
from tomoframe.bases import gradient_factors, laplacian_factor, mass_factor, project
from tomoframe.geometry import Box, Indices, Shell


@frozen(kw_only=True)
class Prior:
    """‖D (x − mean)‖² with DᵀD the inverse covariance, so its own weight is 1 (Jackson 1979).

    Values are those of the coefficients, so velocity perturbations are fractions, not %.
    """

    mean: float | Sequence[float] = tf.option(
        0.0, "The expected coefficient (a fraction, not %): uniform, or for each unknown."
    )
    std: float | Sequence[float] = tf.option(
        0.01, "Its standard deviation: uniform or, with no correlation, for each unknown."
    )
    correlation_length: float = tf.option(
        0.0,
        "In km, or the units of a box. With 0, the unknowns are independent.",
        validator=[validators.ge(0), validators.lt(math.inf)],
    )

    def __attrs_post_init__(self) -> None:
        if not (np.all(np.isfinite(self.std)) and np.all(np.greater(self.std, 0))):
            raise tf.InputError("std must be above 0, and finite.")
        if self.correlation_length and np.ndim(self.std):
            raise tf.InputError("with a correlation_length, std must be one number.")

    def penalty(self, basis: tf.Basis) -> tf.Penalty:
        count = basis.n_unknowns
        for name, value in (("mean", self.mean), ("std", self.std)):
            if np.shape(value) not in ((), (count,)):
                raise tf.InputError(
                    f"regularizer 'prior': give {name} as one number or as {count}."
                )
        if self.correlation_length:
            D = self._whitening(basis) / self.std
        else:
            D = sparse.diags_array(np.ones(count) / self.std)
        centre: Floats = np.asarray(self.mean, dtype=float)
        if centre.ndim == 0:
            centre = centre * project(basis, lambda points: np.ones(len(points)))
        return tf.Penalty(D, centre, null_space=np.empty((count, 0)), weight=1.0)

    def _whitening(self, basis: tf.Basis) -> Sparse:
        """Return D with ‖D x‖² ∝ ∫ (κ² f − ∇²f)², the inverse of a Matérn covariance of variance 1.

        With κ = 1/length, the correlation is exp(−κd) in a volume and κd K₁(κd) on a surface.
        """
        domain = basis.domain
        if isinstance(domain, Indices):
            raise tf.InputError("A bare matrix has no distances; leave out correlation_length.")
        if isinstance(domain, Box):
            unit, dimensions = domain.size, len(domain.bounds)
        else:
            unit, dimensions = domain.radius, 3 if isinstance(domain, Shell) else 2
        kappa, gradient = unit / self.correlation_length, gradient_factors(basis)
        slopes = [
            math.sqrt(2) * kappa * D for D in (gradient.lateral, gradient.radial) if D is not None
        ]
        stack = sparse.vstack(
            [kappa**2 * mass_factor(basis), *slopes, laplacian_factor(basis, gradient)]
        )
        variance = kappa ** (dimensions - 4) / {1: 4, 2: 4 * math.pi, 3: 8 * math.pi}[dimensions]
        return math.sqrt(variance) * stack
