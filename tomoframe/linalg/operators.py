"""The products that every matrix offers, however it is stored."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from tomoframe.arrays import Bools, Floats, Ints, Sparse

_PROBES = 32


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
        probes = np.random.default_rng(0).standard_normal((self.shape[0], _PROBES))
        squares: Floats = np.mean(self.adjoint_of(scale[:, None] * probes) ** 2, axis=1)
        return squares

    def hit_counts(self) -> Floats:
        """Return the number of entries in each column."""
        return np.bincount(self.tocsr().indices, minlength=self.shape[1]).astype(float)

    def keeping(self, keep: Bools) -> "Operator":
        """Return some of the rows. Only matrices that tomoframe assembles offer this."""
        raise NotImplementedError

    def in_stored_order(self) -> "tuple[Operator, Ints | slice]":
        """Return A[order] and `order`, for the order of rows in which products are fastest."""
        return self, slice(None)

    @property
    def has_rows(self) -> bool:
        """Whether the entries are stored, so that `tocsr` is cheap."""
        return False

    def tocsr(self) -> Sparse:
        """Return a copy as a scipy csr_array, which costs a product a column unless `has_rows`."""
        columns = self.shape[1]
        batch = max(1, min(64, 2**24 // max(*self.shape, 1)))
        blocks = [
            sparse.csc_array(self.forward(np.eye(columns, min(batch, columns - first), -first)))
            for first in range(0, columns, batch)
        ]
        return sparse.hstack(blocks, format="csr")

    def _matmat(self, v: Any) -> Floats:
        return self.forward(np.ascontiguousarray(v, dtype=float))

    def _rmatmat(self, u: Any) -> Floats:
        return self.adjoint_of(np.ascontiguousarray(u, dtype=float))

    def _rmatvec(self, u: Any) -> Floats:
        return self._rmatmat(np.reshape(u, (-1, 1)))
