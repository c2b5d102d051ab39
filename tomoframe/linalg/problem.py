"""The least-squares problem that a solver is handed."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from attrs import define, evolve, field, frozen
from scipy import sparse

from tomoframe.arrays import Bools, Floats, Ints, Sparse
from tomoframe.linalg.columns import column_dots
from tomoframe.linalg.operators import Operator
from tomoframe.linalg.rows import Rows, rows_of, transposed_blocks
from tomoframe.runtime.communicator import ALONE, Communicator


@define
class Tally:
    """How often the matrix has been read."""

    passes: float = 0.0

    def add(self, passes: float) -> float:
        self.passes += passes
        return self.passes


@frozen(kw_only=True, eq=False)
class Problem:
    """Find the x that minimises ‖G x − rhs‖, for each column of `rhs`, starting from x = 0.

    G is the stack [A/σ; √weight D] with its columns multiplied by `column_scale`, and the model
    is start + column_scale × x. Vectors have shape (length, k), for k right-hand sides.
    A solver that keeps to these methods need not know how G is stored. Over MPI it sees only some
    of A's rows, so NumPy's sums and maxima over the rows would be wrong. Only a solver that is
    `sequential` is sure to get the rows in the order of the data.

    Attributes
    ----------
    A, D
        The matrix and the regularizer's; D has no rows if there is no regularizer.
    row_scale, penalty_scale
        The factor on each row of A and of D: 1/σ, and as a rule √weight.
    follows
        Which rows of D have √weight as their factor. The others have a weight of their own.
    weight_is_open
        Whether a solver that `chooses_weight` is to do so. `weight` is then only a first guess.
    n_terms
        How many of the last unknowns are terms of stations and events, and no part of the model.
    unique
        Whether the minimiser is known to be unique.
    rhs
        What the starting model leaves unexplained, data rows first. Read-only.
    cache
        Shared by all problems that differ only in `weight`, `rhs` and `start`. A direct solver
        keeps its factors here, under a key of its own.
    """

    A: Operator
    D: Operator
    row_scale: Floats
    penalty_scale: Floats
    weight: float
    rhs: Floats
    start: Floats
    column_scale: Floats
    unique: bool
    n_terms: int = 0
    follows: Bools = field()
    weight_is_open: bool = False
    # Only for a `conditionable` solver: a T that makes the model start + T (column_scale × x).
    conditioner: Operator | None = None
    _ranks: Communicator = ALONE
    cache: dict[Any, Any] = field(factory=dict)
    tally: Tally = field(factory=Tally)
    _order: Ints | slice = field(
        factory=lambda: slice(None)
    )  # the row of the data behind each of A

    @follows.default
    def _all_rows(self) -> Bools:
        return np.ones(self.D.shape[0], dtype=bool)

    @property
    def shape(self) -> tuple[int, int]:
        return self.A.shape[0] + self.D.shape[0], self.A.shape[1]

    @property
    def n_data(self) -> int:
        """The number of rows that come from A."""
        return self.A.shape[0]

    def _step(self, x: Floats) -> Floats:
        scaled = np.ascontiguousarray(self.column_scale[:, None] * x)
        return scaled if self.conditioner is None else self.conditioner.forward(scaled)

    def slope(self, gradient: Floats) -> Floats:
        """Return the gradient in x that a gradient in the model amounts to."""
        changed = gradient if self.conditioner is None else self.conditioner.adjoint_of(gradient)
        return self.column_scale[:, None] * changed

    def model(self, x: Floats) -> Floats:
        """Return the model for which the solver's x stands."""
        return self.start + self._step(x)

    def forward(self, x: Floats) -> Floats:
        """Return G x."""
        step = self._step(x)
        self.tally.add(1)
        data, penalty = self.A.forward(step), self.D.forward(step)
        return np.vstack([self.row_scale[:, None] * data, self.penalty_scale[:, None] * penalty])

    def adjoint(self, u: Floats) -> Floats:
        """Return Gᵀ u."""
        return self._first_slope.copy() if u is self.rhs else self._adjoint(u)

    @cached_property
    def _first_slope(self) -> Floats:
        """The stop rules and nearly every solver start from it."""
        return self._adjoint(self.rhs)

    def _adjoint(self, u: Floats) -> Floats:
        self.tally.add(1)
        data = self.A.adjoint_of(self.row_scale[:, None] * u[: self.n_data])
        penalty = self.D.adjoint_of(self.penalty_scale[:, None] * u[self.n_data :])
        return self.slope(self._ranks.sum(data) + penalty)

    def forward_adjoint(self, x: Floats, u: Floats, alpha: Floats | float) -> Floats:
        """Set u ← G x − α u in place and return Gᵀ u, in one pass over the matrix."""
        step = self._step(x)
        self.tally.add(1)
        alpha = np.full(u.shape[1], alpha, dtype=float)
        product = self._ranks.sum(
            self.A.forward_adjoint(step, u[: self.n_data], alpha, self.row_scale)
        )
        if self.D.shape[0]:
            product += self.D.forward_adjoint(step, u[self.n_data :], alpha, self.penalty_scale)
        return self.slope(product)

    def dot(self, u: Floats, w: Floats) -> Floats:
        """Return the inner product of each column of two vectors with one value a row of G."""
        data, penalty = (
            column_dots(u[rows], w[rows]) for rows in (slice(self.n_data), slice(self.n_data, None))
        )
        products: Floats = self._ranks.sum(data) + penalty
        return products

    def greatest(self, values: Floats) -> float:
        """Return the greatest of some values, one for each row of G."""
        return max(self._ranks.gather(float(values.max(initial=-np.inf))))

    def norm(self, u: Floats) -> Floats:
        """Return the norm of each column of a vector with one value a row of G."""
        return np.sqrt(self.dot(u, u))

    def signs(self, count: int, seed: int = 0) -> Floats:
        """Return columns of random ±1 for the rows of A, which are the same on any number of ranks."""
        rows = int(self._ranks.sum(np.array([float(self.n_data)]))[0])
        drawn = np.random.default_rng(seed).integers(2, size=(rows, count), dtype=np.int8)
        return np.asarray(2.0 * drawn[self._order] - 1)

    def reweighted(self, factors: Floats) -> "Problem":
        """Return the problem with each row of G and of `rhs` multiplied by a factor."""
        return evolve(
            self,
            row_scale=self.row_scale * factors[: self.n_data],
            penalty_scale=self.penalty_scale * factors[self.n_data :],
            rhs=self.rhs * factors[:, None],
            cache={},
        )

    def absolute_sums(self, row_power: float, column_power: float) -> tuple[Floats, Floats]:
        """Return the sums of |G|^power over the nonzero entries of each row, and of each column."""
        by_row, by_column = [], np.zeros((2, self.shape[1]))
        for sums, part in zip(
            by_column, (self._data_blocks(), self._penalty_blocks()), strict=True
        ):
            for block in part:
                block.eliminate_zeros()
                sizes = np.abs(block.data)
                block.data = sizes**row_power
                by_row.append(block @ np.ones(self.shape[1]))
                block.data = sizes**column_power
                sums += np.ones(block.shape[0]) @ block
        return np.concatenate(by_row), self._ranks.sum(by_column[0]) + by_column[1]

    def rows(self, transposed: bool = False) -> Rows:
        """Return the rows of G, or its columns. For a matrix on disk they are in files too."""
        on_disk = self.A.on_disk
        blocks = transposed_blocks(self._blocks, on_disk) if transposed else self._blocks()
        return rows_of(blocks, on_disk)

    def tocsr(self) -> Sparse:
        """Return a copy of G as a scipy csr_array, in memory wherever the matrix is."""
        return sparse.vstack(list(self._blocks()), format="csr")

    def _blocks(self) -> Iterator[Sparse]:
        yield from self._data_blocks()
        yield from self._penalty_blocks()

    def _data_blocks(self) -> Iterator[Sparse]:
        return self._scaled_blocks(self.A, self.row_scale)

    def _penalty_blocks(self) -> Iterator[Sparse]:
        return self._scaled_blocks(self.D, self.penalty_scale)

    def _scaled_blocks(self, part: Operator, scale: Floats) -> Iterator[Sparse]:
        self.tally.add(part is self.A)
        for block in part.row_blocks():
            own, scale = scale[: block.shape[0]], scale[block.shape[0] :]
            block.data *= np.repeat(own, np.diff(block.indptr))
            block.data *= self.column_scale[block.indices]
            yield block

    @cached_property
    def operator_norm(self) -> float:
        """‖G‖₂, the largest singular value, by power iteration: a few per cent low at worst."""
        v = np.random.default_rng(0).standard_normal((self.shape[1], 1))
        u, estimate = np.zeros((self.shape[0], 1)), 0.0
        for iteration in range(100):
            v = self.forward_adjoint(v / np.sqrt(np.sum(v * v)), u, 0.0)
            previous, estimate = estimate, float(np.sum(v * v)) ** 0.25
            if estimate == 0 or (iteration >= 10 and estimate - previous < 1e-4 * estimate):
                break
        return estimate
