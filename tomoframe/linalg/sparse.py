"""Compressed sparse rows in float64, for any matrix."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tomoframe.arrays import Floats, Ints, Sparse
from tomoframe.linalg.simd import WIDE, WIDTH, load_wide, multiply_add, spread_wide, store
from tomoframe.linalg.stored import StoredOperator, index_type
from tomoframe.runtime.jit import in_place

_ONE, _TWO = np.uint64(1), np.uint64(2)


class _Rows(NamedTuple):
    offsets: Ints
    columns: Ints
    entries: Floats

    def opened(self) -> "_Rows":
        return self


@in_place
def _sweep(
    rows: _Rows,
    first: int,
    stop: int,
    v: Floats,
    u: Floats,
    alpha: float,
    scale: Floats,
    out: Floats,
) -> None:
    offsets, columns, entries = rows
    is_fused = len(v) > 0 and len(out) > 0
    for i in range(np.uint64(first), np.uint64(stop)):
        j, last = offsets[i], offsets[i + _ONE] - _ONE
        if is_fused and (last == j + _ONE or last == j + _TWO):
            # Most rows of a penalty have two or three entries, for which a loop costs too much.
            a, b, c = entries[j], entries[j + _ONE], entries[last] if last == j + _TWO else 0.0
            p, q, r = columns[j], columns[j + _ONE], columns[last]
            new = scale[i] * (a * v[p] + b * v[q] + c * v[r]) - alpha * u[i]
            u[i], factor = new, scale[i] * new
            out[p] += a * factor
            out[q] += b * factor
            if last == j + _TWO:
                out[r] += c * factor
            continue
        if len(v):
            # Two sums, so that no addition waits for the one before.
            even = odd = 0.0
            while j + _ONE < offsets[i + _ONE]:
                even += entries[j] * v[columns[j]]
                odd += entries[j + _ONE] * v[columns[j + _ONE]]
                j += _TWO
            if j < offsets[i + _ONE]:
                even += entries[j] * v[columns[j]]
            u[i] = scale[i] * (even + odd) - alpha * u[i]
        if len(out):
            factor = scale[i] * u[i]
            for j in range(offsets[i], offsets[i + _ONE]):
                out[columns[j]] += entries[j] * factor


@in_place
def _sweep_many(
    rows: _Rows,
    first: int,
    stop: int,
    v: Floats,
    u: Floats,
    stride: int,
    alpha: Floats,
    scale: Floats,
    out: Floats,
) -> None:
    offsets, columns, entries = rows
    zero = spread_wide(0.0)
    for i in range(first, stop):
        for side in range(0, WIDTH, WIDE):
            row, factor = load_wide(u, i * stride + side), spread_wide(scale[i])
            if len(v):
                total = zero
                for j in range(offsets[i], offsets[i + 1]):
                    model = load_wide(v, np.int64(columns[j]) * WIDTH + side)
                    total = multiply_add(spread_wide(entries[j]), model, total)
                keep = multiply_add(load_wide(alpha, side), spread_wide(-1.0), zero)
                row = multiply_add(factor, total, multiply_add(keep, row, zero))
                store(u, i * stride + side, row)
            if len(out):
                row = multiply_add(factor, row, zero)
                for j in range(offsets[i], offsets[i + 1]):
                    at = np.int64(columns[j]) * WIDTH + side
                    store(out, at, multiply_add(spread_wide(entries[j]), row, load_wide(out, at)))


@in_place
def _squares(rows: _Rows, first: int, stop: int, scale: Floats, out: Floats) -> None:
    offsets, columns, entries = rows
    for i in range(first, stop):
        for j in range(offsets[i], offsets[i + 1]):
            out[columns[j]] += (scale[i] * entries[j]) ** 2


class SparseOperator(StoredOperator):
    """A sparse matrix with compiled products.

    Takes over a float64 csr_array that lists no entry twice.
    """

    _sweep, _sweep_many, _squares = _sweep, _sweep_many, _squares

    def __init__(self, matrix: Sparse) -> None:
        columns = matrix.indices.astype(index_type(matrix.shape[1]))
        super().__init__(
            [_Rows(matrix.indptr.astype(np.uint64), columns, matrix.data)], matrix.shape
        )

    def tocsr(self) -> Sparse:
        offsets, columns, entries = self._slabs[0]
        wide = np.int32 if max(len(entries), *self.shape) < 2**31 else np.int64
        stored = entries.copy(), columns.astype(wide), offsets.astype(wide)
        return sparse.csr_array(stored, shape=self.shape)
