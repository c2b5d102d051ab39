"""Penalties on first and second derivatives, with the planet's radius as the unit of length."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from attrs import frozen, validators
from scipy import sparse

import tomoframe as tf
from tomoframe.arrays import Floats, Sparse
from tomoframe.bases import (
    GridValues,
    TensorBasis,
    gradient_factors,
    grid_derivatives,
    grid_of,
    laplacian_factor,
    on_grid,
)
from tomoframe.geometry import Box, Domain, Shell
from tomoframe.linalg import kronecker_stack

_STIFFNESS = 100.0
_ONE = sparse.eye_array(1, format="csr")
_FACTOR = [validators.ge(0), validators.lt(math.inf)]


@frozen(kw_only=True)
class _Derivatives:
    lateral: float = tf.option(1.0, "Factor on horizontal derivatives.", validator=_FACTOR)
    radial: float = tf.option(
        0.5,
        "Factor on vertical derivatives. The default expects structure twice as wide as thick.",
        validator=_FACTOR,
    )
    vertical: float = tf.option(
        1.0, "In a box: factor on derivatives along its last axis.", validator=_FACTOR
    )
    breaks: Sequence[float] = tf.option((), "Depths in km across which nothing is smoothed.")

    def _require_breaks_inside(self, domain: Domain) -> None:
        if isinstance(domain, Shell) and not all(
            domain.top < z < domain.bottom for z in self.breaks
        ):
            raise tf.InputError(
                f"breaks must lie inside the model, {domain.top:g} to {domain.bottom:g} km."
            )

    def _gradient(self, basis: tf.Basis) -> tf.Gradient:
        """Return the gradient with its factors. With a factor of 0, more than `flat` is free."""
        self._require_breaks_inside(domain := basis.domain)
        gradient = gradient_factors(basis, self.breaks)
        if isinstance(domain, Box) and self.vertical != 1:
            values = GridValues.of(basis)
            root = sparse.diags_array(values.grid.measure**0.5)
            up, *across = (root @ D @ values.matrix for D in grid_derivatives(values.grid, domain))
            gradient = tf.Gradient(sparse.vstack([0 * up[:1], *across]), up, gradient.flat)
        factor = self.vertical if isinstance(domain, Box) else self.radial
        radial = None if gradient.radial is None else factor * gradient.radial
        complete = self.lateral > 0 and (radial is None or factor > 0)
        return tf.Gradient(
            self.lateral * gradient.lateral, radial, gradient.flat if complete else None
        )


@frozen(kw_only=True)
class Smoothing(_Derivatives):
    """‖D x‖² = ∫ lateral² |∇ₕf|² + radial² (∂f/∂r)²."""

    zero_mean: bool = tf.option(
        False, "Whether the field's mean is held at zero, as it is by default for relative times."
    )
    by_depth: Sequence[Sequence[float]] | None = tf.option(
        None, "Rows of a depth in km and a factor on the derivatives there; linear between rows."
    )

    def __attrs_post_init__(self) -> None:
        rows = self.by_depth
        if rows and not (
            {*map(len, rows)} == {2}
            and np.min(rows, axis=0)[1] > 0
            and (np.diff(rows, axis=0)[:, 0] > 0).all()
        ):
            raise tf.InputError("by_depth needs rows of a depth and a factor above 0, going down.")

    def _graded(self, D: Sparse, depths: Callable[[], Floats]) -> Sparse:
        """Return D with each row times the factor at the mean depth of its functions."""
        if not self.by_depth:
            return D
        sizes = abs(sparse.csr_array(D))
        middles = sizes @ depths() / np.maximum(sizes.sum(axis=1), 1e-300)
        return sparse.diags_array(np.interp(middles, *np.transpose(self.by_depth))) @ D

    def _pairs(self, basis: tf.Basis) -> tuple[list[tuple[Sparse, Sparse]], Floats | None]:
        """Return each term as two Kronecker factors, and the models that are free."""
        if isinstance(basis, TensorBasis):
            self._require_breaks_inside(basis.domain)
            *pairs, flat = basis.gradient_pairs(self.breaks)
            scaled = zip((self.lateral, self.radial), pairs, strict=True)
            depths = partial(_radial_depths, basis)
            terms = [(f * self._graded(slow, depths), fast) for f, (slow, fast) in scaled]
            return terms, flat if self.lateral and self.radial else None
        gradient = self._gradient(basis)
        own = [D for D in (gradient.lateral, gradient.radial) if D is not None]
        if isinstance(basis.domain, Shell):
            own = [self._graded(D, partial(_depths_of, basis)) for D in own]
        return [(_ONE, D) for D in own], gradient.flat

    def penalty(self, basis: tf.Basis) -> tf.Penalty:
        pairs, flat = self._pairs(basis)
        if not self.zero_mean:
            return tf.Penalty(kronecker_stack(pairs), null_space=flat)
        measure = (grid := grid_of(basis)).measure
        # A mean costs as much as a ripple of that size would, with some 15 waves across the model.
        factor = _STIFFNESS * measure.sum() ** (-1 / len(grid.shape) - 0.5)
        mean = sparse.csr_array(factor * (on_grid(basis).T @ measure)[None])
        free = np.empty((basis.n_unknowns, 0)) if flat is not None and flat.shape[1] == 1 else None
        return tf.Penalty(kronecker_stack([*pairs, (_ONE, mean)]), null_space=free)


def _radial_depths(basis: TensorBasis) -> Floats:
    """Return the mean depth of each radial function."""
    depths = basis.radial.axis.centres
    squares = sparse.csr_array(basis.radial.evaluate(depths)).power(2)
    return np.asarray(depths @ squares / squares.sum(axis=0))


def _depths_of(basis: tf.Basis) -> Floats:
    """Return the mean depth of each function."""
    depths = (grid := grid_of(basis)).axes[0].centres
    everywhere = np.repeat(depths, len(grid.measure) // len(depths))
    moment, mass = (on_grid(basis).T @ (grid.measure * f) for f in (everywhere, 1))
    return np.asarray(moment / np.where(mass != 0, mass, 1))


@frozen(kw_only=True)
class Laplacian(_Derivatives):
    """‖D x‖² = ∫ (lateral² ∇ₕ²f + radial² ∇ᵣ²f)², with no flux through the edges of the model."""

    def penalty(self, basis: tf.Basis) -> tf.Penalty:
        gradient = self._gradient(basis)
        return tf.Penalty(laplacian_factor(basis, gradient), null_space=gradient.flat)
