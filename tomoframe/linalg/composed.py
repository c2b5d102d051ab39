"""Operators made of other operators."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tomoframe.arrays import Floats, Sparse
from tomoframe.linalg.operators import Operator
from tomoframe.linalg.sparse import SparseOperator


class Block(NamedTuple):
    """An operator times a factor, at its place in a larger one."""

    operator: Operator
    rows: slice
    columns: slice
    factor: float = 1.0


def assembled(blocks: Sequence[Block], shape: tuple[int, int]) -> Operator:
    """Return the blocks as one operator, which is zero elsewhere. Their rows follow one another."""
    if len(blocks) == 1 and blocks[0].factor == 1 and blocks[0].operator.shape == shape:
        return blocks[0].operator
    whole = _Blocks(blocks, shape)
    all_sparse = all(isinstance(block.operator, SparseOperator) for block in blocks)
    return SparseOperator(whole.tocsr()) if all_sparse else whole


class _Blocks(Operator):
    def __init__(self, blocks: Sequence[Block], shape: tuple[int, int]) -> None:
        super().__init__(shape)
        self._blocks = blocks

    @property
    def has_rows(self) -> bool:
        return all(block.operator.has_rows for block in self._blocks)

    def forward(self, v: Floats) -> Floats:
        u = np.zeros((self.shape[0], v.shape[1]))
        for operator, rows, columns, factor in self._blocks:
            u[rows] += factor * operator.forward(v[columns])
        return u

    def adjoint_of(self, u: Floats) -> Floats:
        v = np.zeros((self.shape[1], u.shape[1]))
        for operator, rows, columns, factor in self._blocks:
            v[columns] += factor * operator.adjoint_of(u[rows])
        return v

    def column_squares(self, scale: Floats) -> Floats:
        squares = np.zeros(self.shape[1])
        for operator, rows, columns, factor in self._blocks:
            squares[columns] += factor**2 * operator.column_squares(scale[rows])
        return squares

    def tocsr(self) -> Sparse:
        parts = []
        for operator, _, columns, factor in self._blocks:
            block = operator.tocsr()
            wide = np.int32 if max(block.nnz, self.shape[1]) < 2**31 else np.int64
            entries = (
                factor * block.data,
                np.add(block.indices, columns.start, dtype=wide),
                block.indptr,
            )
            parts.append(sparse.csr_array(entries, (block.shape[0], self.shape[1])))
        return sparse.vstack(parts, format="csr")
