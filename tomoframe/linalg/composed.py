"""Operators made of other operators."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from tomoframe.arrays import Floats
from tomoframe.linalg.operators import Operator
from tomoframe.linalg.sparse import SparseOperator


def block_diagonal(blocks: Sequence[Operator]) -> Operator:
    if len(blocks) == 1:
        return blocks[0]
    if all(block.has_rows for block in blocks):
        return SparseOperator(sparse.block_diag([block.tocsr() for block in blocks], format="csr"))
    return _BlockDiagonal(blocks)


class _BlockDiagonal(Operator):
    def __init__(self, blocks: Sequence[Operator]) -> None:
        self._blocks = blocks
        self._row_ends, self._column_ends = np.cumsum([block.shape for block in blocks], axis=0).T
        super().__init__((int(self._row_ends[-1]), int(self._column_ends[-1])))

    def forward(self, v: Floats) -> Floats:
        pairs = zip(self._blocks, np.split(v, self._column_ends[:-1]), strict=True)
        return np.vstack([block.forward(part) for block, part in pairs])

    def adjoint_of(self, u: Floats) -> Floats:
        pairs = zip(self._blocks, np.split(u, self._row_ends[:-1]), strict=True)
        return np.vstack([block.adjoint_of(part) for block, part in pairs])
