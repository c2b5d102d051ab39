"""Matrices set one under another, each on its own choice of the columns."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

import numpy as np
from scipy import sparse

from tomoframe.arrays import Bools, Floats, Ints, Sparse
from tomoframe.linalg.operators import Arranged, Operator


def ranges_of(lengths: Sequence[int]) -> list[slice]:
    """Return the ranges that follow one another with these lengths.

    >>> ranges_of([2, 3])
    [slice(0, 2, None), slice(2, 5, None)]
    """
    return [slice(*ends) for ends in pairwise(accumulate(lengths, initial=0))]


class Stacked(Operator):
    """Matrices set one under another.

    Column j of ``matrices[i]`` is column ``columns[i][j]`` of the whole, which has `width`.
    """

    def __init__(self, matrices: Sequence[Operator], columns: Sequence[Ints], width: int) -> None:
        rows = ranges_of([matrix.shape[0] for matrix in matrices])
        super().__init__((rows[-1].stop, width))
        self._matrices, self._columns = matrices, columns
        self._parts = list(zip(matrices, rows, columns, strict=True))

    def forward(self, v: Floats) -> Floats:
        return np.vstack([matrix.forward(v[columns]) for matrix, _, columns in self._parts])

    def adjoint_of(self, u: Floats) -> Floats:
        v = np.zeros((self.shape[1], u.shape[1]))
        for matrix, rows, columns in self._parts:
            v[columns] += matrix.adjoint_of(u[rows])
        return v

    def forward_adjoint(self, v: Floats, u: Floats, alpha: Floats, scale: Floats) -> Floats:
        out = np.zeros(v.shape)
        for matrix, rows, columns in self._parts:
            out[columns] += matrix.forward_adjoint(v[columns], u[rows], alpha, scale[rows])
        return out

    def column_squares(self, scale: Floats) -> Floats:
        squares = np.zeros(self.shape[1])
        for matrix, rows, columns in self._parts:
            squares[columns] += matrix.column_squares(scale[rows])
        return squares

    def rough(self) -> Operator:
        rough = [matrix.rough() for matrix in self._matrices]
        return (
            self if rough == list(self._matrices) else Stacked(rough, self._columns, self.shape[1])
        )

    def keeping(self, keep: Bools) -> Operator:
        kept = [matrix.keeping(keep[rows]) for matrix, rows, _ in self._parts]
        return Stacked(kept, self._columns, self.shape[1])

    def in_stored_order(self) -> Arranged:
        arranged = [matrix.in_stored_order() for matrix in self._matrices]
        orders = [
            np.arange(rows.start, rows.stop)[part.order]
            for part, (_, rows, _) in zip(arranged, self._parts, strict=True)
        ]
        whole = Stacked([part.A for part in arranged], self._columns, self.shape[1])
        return Arranged(whole, np.concatenate(orders), arranged[0].ranks)

    def row_blocks(self) -> Iterator[Sparse]:
        for matrix, _, columns in self._parts:
            for block in matrix.row_blocks():
                entries = block.data, columns[block.indices], block.indptr
                yield sparse.csr_array(entries, (block.shape[0], self.shape[1])).sorted_indices()

    def tocsr(self) -> Sparse:
        return sparse.vstack(list(self.row_blocks()), format="csr")

    @property
    def size_of_pass(self) -> int:
        return sum(matrix.size_of_pass for matrix in self._matrices)

    @property
    def on_disk(self) -> bool:
        return any(matrix.on_disk for matrix in self._matrices)

    @property
    def has_rows(self) -> bool:
        return all(matrix.has_rows for matrix in self._matrices)
