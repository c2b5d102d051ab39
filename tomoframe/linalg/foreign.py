"""Take in the matrices and operators of other libraries."""

from typing import Any

import numpy as np
from scipy import sparse

from tomoframe.arrays import Floats
from tomoframe.linalg.operators import Operator
from tomoframe.linalg.sparse import SparseOperator
from tomoframe.runtime.errors import InputError


class ForeignOperator(Operator):
    """Another library's operator, of which only the two products are known."""

    def __init__(self, wrapped: Any) -> None:
        super().__init__(tuple(wrapped.shape))
        self._wrapped = wrapped

    def forward(self, v: Floats) -> Floats:
        return self._apply(self._wrapped.matvec, v)

    def adjoint_of(self, u: Floats) -> Floats:
        try:
            return self._apply(self._wrapped.rmatvec, u)
        except NotImplementedError:
            raise InputError("The operator has no adjoint product; give it an rmatvec.") from None

    @staticmethod
    def _apply(product: Any, block: Floats) -> Floats:
        # Column by column and on copies: many operators take only flat vectors, or write in them.
        columns = [np.ravel(product(column)) for column in np.array(block.T, order="C")]
        return np.column_stack(columns).astype(float, copy=False)


def as_operator(matrix: Any, name: str = "A") -> Operator:
    """Return an array, a scipy sparse matrix or a linear operator as an Operator."""
    if isinstance(matrix, Operator):
        return matrix
    if not (sparse.issparse(matrix) or hasattr(matrix, "matvec")):
        try:
            matrix = np.asarray(matrix)
        except ValueError:
            raise InputError(f"{name} has rows of different lengths.") from None
    if len(matrix.shape) != 2 or np.dtype(matrix.dtype).kind not in "biuf":
        raise InputError(
            f"{name} has shape {matrix.shape} and type {matrix.dtype}; it must be a real matrix."
        )
    if hasattr(matrix, "matvec"):
        return ForeignOperator(matrix)
    rows = sparse.csr_array(matrix, dtype=float, copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    if not np.isfinite(rows.data).all():
        row = np.searchsorted(rows.indptr, np.isfinite(rows.data).argmin(), side="right") - 1
        raise InputError(f"{name} holds NaN or infinity, first in row {row}; remove that row.")
    return SparseOperator(rows)
