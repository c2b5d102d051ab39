"""Products of operators, which are applied one after the other and never multiplied out."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from tomoframe.arrays import Bools, Floats, Ints, Sparse
from tomoframe.linalg.foreign import as_operator
from tomoframe.linalg.operators import Arranged, Operator
from tomoframe.linalg.sparse import SparseOperator
from tomoframe.linalg.stacked import Stacked

_MOST_ENTRIES = 100_000_000
_FEW_ENTRIES, _SHORT_ROW = 200_000, 12


class Kronecker(Operator):
    """slow ⊗ fast, for a small sparse `slow`. The index of `fast` runs fastest."""

    def __init__(self, slow: Sparse, fast: Operator) -> None:
        super().__init__((slow.shape[0] * fast.shape[0], slow.shape[1] * fast.shape[1]))
        self._slow, self._fast = sparse.csr_array(slow), fast

    @property
    def has_rows(self) -> bool:
        return self._fast.has_rows

    def forward(self, v: Floats) -> Floats:
        count, k = self._slow.shape[1], v.shape[1]
        mapped = _swap(self._fast.forward(_swap(v, count, k)), -1, k)
        product: Floats = (self._slow @ mapped).reshape(-1, k)
        return product

    def adjoint_of(self, u: Floats) -> Floats:
        count, k = self._slow.shape[1], u.shape[1]
        gathered = self._slow.T @ u.reshape(self._slow.shape[0], -1)
        return _swap(self._fast.adjoint_of(_swap(gathered, count, k)), -1, k).reshape(-1, k)

    def column_squares(self, scale: Floats) -> Floats:
        if not self.has_rows:
            return super().column_squares(scale)
        by_slow = self._slow.power(2).T @ scale.reshape(self._slow.shape[0], -1) ** 2
        squares: Floats = (by_slow @ self._fast.tocsr().power(2)).ravel()
        return squares

    def tocsr(self) -> Sparse:
        return sparse.kron(self._slow, self._fast.tocsr(), format="csr")


def kronecker_stack(pairs: Sequence[tuple[Sparse, Sparse]]) -> Sparse | Operator:
    """Return the Kronecker products of pairs of sparse matrices, one under another.

    That is a csr_array, unless the factors are far quicker to apply. The first of a pair is small.

    >>> kronecker_stack([(sparse.csr_array([[1, 2]]), sparse.eye_array(2))]) @ np.ones(4)
    array([3., 3.])
    """
    entries = sum(slow.nnz * fast.nnz for slow, fast in pairs)
    rows = sum(slow.shape[0] * fast.shape[0] for slow, fast in pairs)
    if entries <= max(_FEW_ENTRIES, _SHORT_ROW * rows, 2 * sum(fast.nnz for _, fast in pairs)):
        return sparse.vstack([sparse.kron(*pair, "csr") for pair in pairs], format="csr")
    products = [Kronecker(slow, as_operator(fast)) for slow, fast in pairs]
    width = products[0].shape[1]
    return Stacked(products, [np.arange(width)] * len(products), width)


def _swap(block: Floats, first: int, k: int) -> Floats:
    """Exchange the first two axes of a block (first, other, k); -1 means that of its rows."""
    cube = block.reshape(len(block) if first < 0 else first, -1, k).transpose(1, 0, 2)
    return np.ascontiguousarray(cube).reshape(len(cube), -1)


class Factored(Operator):
    """cells × B: as a rule, a sparse matrix on fine cells times each unknown's values in them.

    `coarser` returns the larger cell that holds each, and the values in those.
    """

    def __init__(
        self,
        cells: Operator,
        B: Operator,
        coarser: Callable[[], tuple[Ints, Operator]] | None = None,
    ) -> None:
        super().__init__((cells.shape[0], B.shape[1]))
        self._cells, self._B, self._coarser = cells, B, coarser

    def rough(self) -> Operator:
        if self._coarser:
            return self._on_larger_cells
        cells = self._cells.rough()
        return self if cells is self._cells else Factored(cells, self._B)

    @cached_property
    def _on_larger_cells(self) -> Operator:
        assert self._coarser
        groups, B = self._coarser()
        if (cells := self._cells.merged(groups, B.shape[0])) is None:
            spread = np.ones(len(groups)), groups, np.arange(len(groups) + 1)
            cells = Factored(
                self._cells, SparseOperator(sparse.csr_array(spread, (len(groups), B.shape[0])))
            )
        return Factored(cells, B)

    def forward(self, v: Floats) -> Floats:
        return self._cells.forward(self._B.forward(v))

    def adjoint_of(self, u: Floats) -> Floats:
        return self._B.adjoint_of(self._cells.adjoint_of(u))

    def forward_adjoint(self, v: Floats, u: Floats, alpha: Floats, scale: Floats) -> Floats:
        return self._B.adjoint_of(self._cells.forward_adjoint(self._B.forward(v), u, alpha, scale))

    def in_stored_order(self) -> Arranged:
        cells, order, ranks = self._cells.in_stored_order()
        return Arranged(Factored(cells, self._B), order, ranks)

    @property
    def size_of_pass(self) -> int:
        return self._cells.size_of_pass + self._B.size_of_pass

    def keeping(self, keep: Bools) -> Operator:
        return Factored(self._cells.keeping(keep), self._B, self._coarser)

    def hit_counts(self) -> Floats:
        """Return the counts of the cells, since every row may sense every unknown."""
        return self._cells.hit_counts()

    @cached_property
    def _entries(self) -> float:
        """An estimate, from eight rows."""
        probes = np.zeros((self.shape[0], 8))
        probes[np.linspace(0, self.shape[0] - 1, 8).astype(int), range(8)] = 1
        return float(np.count_nonzero(self.adjoint_of(probes)) / 8 * self.shape[0])

    @property
    def has_rows(self) -> bool:
        return self._entries <= _MOST_ENTRIES

    def tocsr(self) -> Sparse:
        return sparse.vstack(list(self.row_blocks()), format="csr")

    @property
    def on_disk(self) -> bool:
        return self._cells.on_disk

    def row_blocks(self) -> Iterator[Sparse]:
        if not self._B.has_rows:
            yield super().tocsr()
            return
        B = self._B.tocsr()
        for block in self._cells.row_blocks():
            rows = sparse.csr_array(block @ B)
            rows.sort_indices()
            yield rows
