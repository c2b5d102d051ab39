"""Penalties on first and second derivatives, with the planet's radius as the unit of length."""

import math
from collections.abc import Sequence

from attrs import frozen, validators
from scipy import sparse

import tomoframe as tf
from tomoframe.bases import gradient_factors, laplacian_factor
from tomoframe.geometry import Shell

_FACTOR = [validators.ge(0), validators.lt(math.inf)]


@frozen(kw_only=True)
class _Derivatives:
    lateral: float = tf.option(1.0, "Factor on horizontal derivatives.", validator=_FACTOR)
    radial: float = tf.option(
        0.5,
        "Factor on vertical derivatives. The default expects structure twice as wide as thick.",
        validator=_FACTOR,
    )
    breaks: Sequence[float] = tf.option((), "Depths in km across which nothing is smoothed.")

    def _gradient(self, basis: tf.Basis) -> tf.Gradient:
        """Return the gradient with its factors. With a factor of 0, more than `flat` is free."""
        domain = basis.domain
        if isinstance(domain, Shell) and not all(
            domain.top < z < domain.bottom for z in self.breaks
        ):
            raise tf.InputError(
                f"breaks must lie inside the model, {domain.top:g} to {domain.bottom:g} km."
            )
        gradient = gradient_factors(basis, self.breaks)
        radial = None if gradient.radial is None else self.radial * gradient.radial
        complete = self.lateral > 0 and (radial is None or self.radial > 0)
        return tf.Gradient(
            self.lateral * gradient.lateral, radial, gradient.flat if complete else None
        )


@frozen(kw_only=True)
class Smoothing(_Derivatives):
    """‖D x‖² = ∫ lateral² |∇ₕf|² + radial² (∂f/∂r)²."""

    def penalty(self, basis: tf.Basis) -> tf.Penalty:
        gradient = self._gradient(basis)
        terms = [D for D in (gradient.lateral, gradient.radial) if D is not None]
        return tf.Penalty(sparse.vstack(terms, format="csr"), null_space=gradient.flat)


@frozen(kw_only=True)
class Laplacian(_Derivatives):
    """‖D x‖² = ∫ (lateral² ∇ₕ²f + radial² ∇ᵣ²f)², with no flux through the edges of the model."""

    def penalty(self, basis: tf.Basis) -> tf.Penalty:
        gradient = self._gradient(basis)
        return tf.Penalty(laplacian_factor(basis, gradient), null_space=gradient.flat)
