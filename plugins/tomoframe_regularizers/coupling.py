"""Penalties that tie two fields together."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from attrs import frozen, validators
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import tomoframe as tf
from tomoframe.arrays import Floats, Sparse
from tomoframe.bases import GridValues, grid_derivatives
from tomoframe.geometry import Grid, Indices


@frozen(eq=False)
class _Pair:
    """Two fields on the finer of their grids. `root` is √measure where both are solved for, else 0."""

    grid: Grid
    values: Any  # from the coefficients of both to the values of one after those of the other
    root: Floats
    derivatives: Sequence[Sparse]

    @classmethod
    def of(cls, unknowns: Sequence[tf.Unknowns], name: str) -> "_Pair":
        bases = [block.basis for block in unknowns]
        maps = [GridValues.of(basis) for basis in bases]
        grids = [values.grid for values in maps]
        if len({tuple(axis.name for axis in grid.axes) for grid in grids}) > 1:
            raise tf.InputError(f"The regularizer {name!r} is for two fields in one space.")
        finer = int(np.argmin([np.median(grid.measure) for grid in grids]))
        grid, domain = grids[finer], bases[finer].domain
        first, second = (
            (
                own if np.array_equal(own.grid.points, grid.points) else GridValues.of(basis, grid)
            ).matrix
            for basis, own in zip(bases, maps, strict=True)
        )
        shared = np.all([basis.domain.contains(grid.points) for basis in bases], axis=0)
        if not shared.any():
            raise tf.InputError(f"The regularizer {name!r} is for two fields that overlap.")
        # No derivative may reach a cell that one of the fields lacks.
        derivatives = [
            sparse.diags_array(1.0 * (abs(D) @ ~shared == 0)) @ D
            for D in ([] if isinstance(domain, Indices) else grid_derivatives(grid, domain))
        ]
        return cls(grid, _diagonal(first, second), np.sqrt(grid.measure) * shared, derivatives)

    def gradients(self, x: Floats) -> tuple[list[Floats], list[Floats]]:
        first, second = np.split(self.values @ x, 2)
        return [D @ first for D in self.derivatives], [D @ second for D in self.derivatives]


def _diagonal(first: Any, second: Any) -> Any:
    if sparse.issparse(first) and sparse.issparse(second):
        return sparse.block_diag([first, second], format="csr")
    (rows, left), right = first.shape, second.shape[1]
    upper, lower = (sparse.eye_array(2 * rows, rows, k=k) for k in (0, -rows))
    picks = sparse.eye_array(left, left + right), sparse.eye_array(right, left + right, k=left)
    one, other = (
        aslinearoperator(place) @ aslinearoperator(values) @ aslinearoperator(pick)
        for place, values, pick in zip((upper, lower), (first, second), picks, strict=True)
    )
    return one + other


@frozen(kw_only=True)
class _OfTwoFields:
    only_couples = True
    fields: Sequence[str] = tf.option(
        ("dvp", "dvs"), "The two fields.", validator=[validators.min_len(2), validators.max_len(2)]
    )


@frozen(kw_only=True)
class Ratio(_OfTwoFields):
    """‖D x‖² = ∫ (first − ratio × second)², where both fields are solved for."""

    ratio: float = tf.option(
        0.5,
        "The expected first field over the second; 1 damps the change of Vp/Vs.",
        validator=[validators.gt(-math.inf), validators.lt(math.inf)],
    )

    def penalty(self, unknowns: Sequence[tf.Unknowns]) -> tf.Penalty:
        pair = _Pair.of(unknowns, "ratio")
        root = sparse.diags_array(pair.root)
        rows = sparse.hstack([root, -self.ratio * root], format="csr")
        return tf.Penalty(GridValues.product(rows, pair.values))


@frozen(eq=False)
class _Linearized:
    """The cross products t about a model x₀. They are bilinear, so t ≈ J (x − x₀/2)."""

    pair: _Pair
    x: Floats

    def penalty(self, unknowns: Sequence[tf.Unknowns]) -> tf.Penalty:
        D, root = self.pair.derivatives, self.pair.root
        a, b = ([sparse.diags_array(root * g) for g in own] for own in self.pair.gradients(self.x))
        rows = sparse.block_array(
            [
                [b[j] @ D[i] - b[i] @ D[j], a[i] @ D[j] - a[j] @ D[i]]
                for i, j in combinations(range(len(D)), 2)
            ],
            format="csr",
        )
        return tf.Penalty(GridValues.product(rows, self.pair.values), centre=self.x / 2)


@frozen(kw_only=True)
class CrossGradient(_OfTwoFields):
    """∫ |∇first × ∇second|², which is zero where the two vary alike (Gallardo and Meju 2003)."""

    @cached_property
    def _known(self) -> dict[tuple[int, ...], tuple[object, _Pair]]:
        return {}

    def _pair(self, unknowns: Sequence[tf.Unknowns]) -> _Pair:
        if (key := tuple(id(block.basis) for block in unknowns)) not in self._known:
            self._known[key] = unknowns, _Pair.of(unknowns, "cross-gradient")
        if len((pair := self._known[key][1]).derivatives) < 2:
            raise tf.InputError("The regularizer 'cross-gradient' is for fields in 2-D or 3-D.")
        return pair

    def penalty(self, unknowns: Sequence[tf.Unknowns]) -> tf.Penalty:
        zero = np.zeros(sum(block.basis.n_unknowns for block in unknowns))
        return _Linearized(self._pair(unknowns), zero).penalty(unknowns)

    def about(self, model: tf.Model) -> _Linearized:
        return _Linearized(self._pair(model.unknowns), model.x)

    def value(self, model: tf.Model) -> float:
        pair = self._pair(model.unknowns)
        a, b = pair.gradients(model.x)
        products = (a[i] * b[j] - a[j] * b[i] for i, j in combinations(range(len(a)), 2))
        return sum(float(np.sum((pair.root * t) ** 2)) for t in products)
