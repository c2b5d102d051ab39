"""The products that every matrix offers, however it is stored."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from tomoframe.arrays import Bools, Floats, Ints, Sparse
from tomoframe.runtime.communicator import ALONE, Communicator

_PROBES, _BATCH = 32, 16


class Arranged(NamedTuple):
    """A is the matrix's rows `order`. The other ranks hold the rest."""

    A: "Operator"
    order: Ints | slice
    ranks: Communicator = ALONE


class Operator(LinearOperator):  # type: ignore[misc]
    """A real scipy LinearOperator whose own methods take and give arrays of shape (n, k).

    A subclass defines `forward` and `adjoint_of`, and overrides the rest where it can do better.
    """

    shape: tuple[int, int]

    def __init__(self, shape: tuple[int, int]) -> None:
        super().__init__(np.dtype(np.float64), shape)

    def forward(self, v: Floats) -> Floats:
        """Return A v."""
        raise NotImplementedError

    def adjoint_of(self, u: Floats) -> Floats:
        """Return Aᵀ u."""
        raise NotImplementedError

    def forward_adjoint(self, v: Floats, u: Floats, alpha: Floats, scale: Floats) -> Floats:
        """Set u ← S A v − α u in place and return Aᵀ S u, for S = diag(scale) and one α a column."""
        u *= -alpha
        u += scale[:, None] * self.forward(v)
        return self.adjoint_of(scale[:, None] * u)

    def column_squares(self, scale: Floats) -> Floats:
        """Return the squared column norms of diag(scale) A; here only an estimate, by probing."""
        rng, squares = np.random.default_rng(0), np.zeros(self.shape[1])
        rough = self.rough()
        for _ in range(0, _PROBES, _BATCH):
            signs = 2 * rng.integers(2, size=(self.shape[0], _BATCH), dtype=np.int8) - 1
            squares += np.sum(rough.adjoint_of(scale[:, None] * signs) ** 2, axis=1) / _PROBES
        return squares

    def rough(self) -> "Operator":
        """Return a matrix within a few per cent of this one whose products cost far less, or itself."""
        return self

    def merged(self, groups: Ints, count: int) -> "Operator | None":
        """Return a stored matrix whose column g sums the columns of group g, if that is possible."""
        return None

    def hit_counts(self) -> Floats:
        """Return the number of entries in each column."""
        return np.bincount(self.tocsr().indices, minlength=self.shape[1]).astype(float)

    def keeping(self, keep: Bools) -> "Operator":
        """Return some of the rows. Only matrices that tomoframe assembles offer this."""
        raise NotImplementedError

    @property
    def size_of_pass(self) -> int:
        """A bound on the multiplications in one product."""
        return self.shape[0] * self.shape[1]

    def conditioner(self) -> "Operator | None":
        """Return a square T for which A T is better conditioned, if one is known."""
        return None

    def in_stored_order(self) -> "Arranged":
        """Return the rows that this process holds, in the order in which products are fastest."""
        return Arranged(self, slice(None))

    def row_blocks(self) -> Iterator[Sparse]:
        """Yield the rows in order, as csr_arrays of their own. A matrix on disk gives several."""
        yield self.tocsr()

    @property
    def on_disk(self) -> bool:
        """Whether the entries are too many to be held in memory."""
        return False

    @property
    def has_rows(self) -> bool:
        """Whether the entries are stored, or few enough for `tocsr` to form."""
        return False

    def tocsr(self) -> Sparse:
        """Return a copy as a scipy csr_array, which may cost a product for each column."""
        rows, columns = self.shape
        product, size = (self.forward, columns) if columns <= rows else (self.adjoint_of, rows)
        blocks = [
            sparse.csc_array(product(np.eye(size, min(_BATCH, size - first), -first)))
            for first in range(0, size, _BATCH)
        ]
        whole = sparse.hstack(blocks, format="csc")
        return sparse.csr_array(whole if columns <= rows else whole.T)

    def _matmat(self, v: Any) -> Floats:
        return self.forward(np.ascontiguousarray(v, dtype=float))

    def _rmatmat(self, u: Any) -> Floats:
        return self.adjoint_of(np.ascontiguousarray(u, dtype=float))

    def _rmatvec(self, u: Any) -> Floats:
        return self._rmatmat(np.reshape(u, (-1, 1)))
