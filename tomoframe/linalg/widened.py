"""A matrix with a few sparse columns added, still applied in one pass."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from tomoframe.arrays import Floats, Sparse
from tomoframe.linalg.foreign import as_operator
from tomoframe.linalg.operators import Arranged, Operator


class Widened(Operator):
    """A matrix with further sparse columns on its right."""

    def __init__(self, main: Operator, extra: Sparse) -> None:
        super().__init__((main.shape[0], main.shape[1] + extra.shape[1]))
        self._main, self._extra, self._split = main, as_operator(extra), main.shape[1]

    def forward(self, v: Floats) -> Floats:
        return self._main.forward(v[: self._split]) + self._extra.forward(v[self._split :])

    def adjoint_of(self, u: Floats) -> Floats:
        return np.vstack([self._main.adjoint_of(u), self._extra.adjoint_of(u)])

    def forward_adjoint(self, v: Floats, u: Floats, alpha: Floats, scale: Floats) -> Floats:
        u *= -alpha
        u += scale[:, None] * self._extra.forward(v[self._split :])
        main = self._main.forward_adjoint(v[: self._split], u, np.full(len(alpha), -1.0), scale)
        return np.vstack([main, self._extra.adjoint_of(scale[:, None] * u)])

    def column_squares(self, scale: Floats) -> Floats:
        return np.concatenate([part.column_squares(scale) for part in (self._main, self._extra)])

    def rough(self) -> Operator:
        main = self._main.rough()
        return self if main is self._main else Widened(main, self._extra.tocsr())

    def in_stored_order(self) -> Arranged:
        main, order, ranks = self._main.in_stored_order()
        return Arranged(Widened(main, self._extra.tocsr()[order]), order, ranks)

    def row_blocks(self) -> Iterator[Sparse]:
        extra, first = self._extra.tocsr(), 0
        for block in self._main.row_blocks():
            yield sparse.hstack([block, extra[first : first + block.shape[0]]], format="csr")
            first += block.shape[0]

    @property
    def size_of_pass(self) -> int:
        return self._main.size_of_pass

    @property
    def on_disk(self) -> bool:
        return self._main.on_disk

    @property
    def has_rows(self) -> bool:
        return self._main.has_rows

    def tocsr(self) -> Sparse:
        return sparse.hstack([self._main.tocsr(), self._extra.tocsr()], format="csr")
