"""Norms that favour sparse models or sparse gradients, by iteratively reweighted least squares."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from attrs import frozen, validators
from scipy import sparse

import tomoframe as tf
from tomoframe.arrays import Floats, Ints, Sparse
from tomoframe.bases import BoxCells, GridValues, gradient_factors, grid_derivatives, grid_of
from tomoframe.geometry import Box, Indices

_FACTOR = [validators.ge(0), validators.lt(math.inf)]


@frozen(eq=False)
class _Vectors:
    """A vector in each cell of a grid. Row i of `components` belongs to the cell `cells[i]`."""

    components: Any
    cells: Ints
    measure: Floats
    null_space: Floats | None

    @classmethod
    def of(
        cls, values: GridValues, parts: Sequence[Sparse], measure: Floats, null_space: Floats | None
    ) -> "_Vectors":
        components = GridValues.product(sparse.vstack(parts, format="csr"), values.matrix)
        cells = np.tile(np.arange(len(measure)), len(parts))
        if not sparse.issparse(components):
            return cls(components, cells, measure, null_space)
        components.eliminate_zeros()
        used = np.diff(components.indptr) > 0  # a grid may be finer than the basis's cells
        return cls(components[used], cells[used], measure, null_space)

    def lengths(self, x: Floats) -> Floats:
        return np.sqrt(np.bincount(self.cells, (self.components @ x) ** 2, len(self.measure)))


@frozen(eq=False)
class _Reweighted:
    """∫ |v|²/(2 |v₀|), which touches ∫ |v| from above at the vectors v₀ of some model."""

    vectors: _Vectors
    lengths: Floats

    def penalty(self, basis: tf.Basis) -> tf.Penalty:
        vectors = self.vectors
        factors = sparse.diags_array(np.sqrt(vectors.measure / (2 * self.lengths))[vectors.cells])
        D = GridValues.product(factors, vectors.components)
        return tf.Penalty(D, null_space=vectors.null_space)


@frozen(kw_only=True)
class _SumOfLengths:
    epsilon: float = tf.option(
        1e-3,
        "The corner of the norm is rounded at this share of the model's mean size.",
        validator=[validators.ge(1e-9), validators.le(1)],
    )

    def _vectors_on(self, basis: tf.Basis) -> _Vectors:
        raise NotImplementedError

    @cached_property
    def _known(self) -> dict[int, tuple[tf.Basis, _Vectors]]:
        return {}

    def _vectors(self, basis: tf.Basis) -> _Vectors:
        if id(basis) not in self._known:  # each reweighting asks again
            self._known[id(basis)] = basis, self._vectors_on(basis)
        return self._known[id(basis)][1]

    def penalty(self, basis: tf.Basis) -> tf.Penalty:
        vectors = self._vectors(basis)
        return _Reweighted(vectors, np.ones(len(vectors.measure))).penalty(basis)

    def about(self, model: tf.Model) -> _Reweighted:
        vectors = self._vectors(model.unknowns[0].basis)
        lengths = vectors.lengths(model.x)
        corner = self.epsilon * np.average(lengths, weights=vectors.measure)
        return _Reweighted(vectors, np.hypot(lengths, corner or 1.0))

    def value(self, model: tf.Model) -> float:
        vectors = self._vectors(model.unknowns[0].basis)
        return float(np.sum(vectors.measure * vectors.lengths(model.x)))


@frozen(kw_only=True)
class L1(_SumOfLengths):
    """∫ |f|, with the planet's radius as the unit of length. On a bare matrix, Σ |x|."""

    def _vectors_on(self, basis: tf.Basis) -> _Vectors:
        values = GridValues.of(basis)
        measure, none = values.grid.measure, np.empty((basis.n_unknowns, 0))
        return _Vectors.of(values, [sparse.eye_array(len(measure))], measure, none)


@frozen(kw_only=True)
class TotalVariation(_SumOfLengths):
    """∫ |∇f|, from differences between the neighbouring cells of the model's grid."""

    radial: float = tf.option(1.0, "Factor on derivatives in depth.", validator=_FACTOR)
    breaks: Sequence[float] = tf.option((), "Depths in km at which a jump is free.")
    shape: Sequence[int] | None = tf.option(
        None, "For a bare matrix: the shape of x as an image, whose last axis runs fastest."
    )

    def _vectors_on(self, basis: tf.Basis) -> _Vectors:
        if isinstance(basis.domain, Indices):
            return self._of_an_image(basis)
        if self.shape is not None:
            raise tf.InputError("regularizer 'total-variation': shape is for a bare matrix.")
        values = GridValues.of(basis)
        parts = grid_derivatives(values.grid, basis.domain, self.breaks)
        if has_depth := values.grid.axes[0].name == "depth":
            parts[0] = self.radial * parts[0]
        is_complete = not len(self.breaks) and (self.radial > 0 or not has_depth)
        flat = gradient_factors(basis).flat if is_complete else None
        return _Vectors.of(values, parts, values.grid.measure, flat)

    def _of_an_image(self, basis: tf.Basis) -> _Vectors:
        """Return the differences between pixels, whose side is the unit of length."""
        shape, count = tuple(self.shape or ()), basis.n_unknowns
        if not (0 < len(shape) <= 3 and min(shape) > 0 and math.prod(shape) == count):
            raise tf.InputError(
                "The regularizer 'total-variation' must know which unknowns of a bare matrix are "
                f"neighbours. Set shape to that of the image, in up to 3 axes and {count:,} cells."
            )
        box = Box(tuple((0.0, float(n)) for n in shape[::-1]))
        parts = [D / box.size for D in grid_derivatives(grid_of(BoxCells(box, shape[::-1])), box)]
        return _Vectors.of(GridValues.of(basis), parts, np.ones(count), np.ones((count, 1)))
