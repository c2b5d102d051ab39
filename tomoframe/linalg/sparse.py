"""A sparse matrix in memory, whose products run in threads."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import sparse

from tomoframe.arrays import Bools, Floats, Ints, Sparse
from tomoframe.linalg import products
from tomoframe.linalg.operators import Operator
from tomoframe.threads import map_in_threads, thread_count

# With less work than this, waking a thread takes longer than the work.
_ENTRIES_PER_THREAD = 150_000


def index_type(columns: int) -> type[np.unsignedinteger]:
    """Return the narrowest type for column numbers: products are bound by memory traffic."""
    return np.uint16 if columns <= 2**16 else np.uint32 if columns <= 2**32 else np.uint64


def offsets_of(row_lengths: Ints) -> Ints:
    """Return where each row starts, in 64 bits whatever the lengths are held in."""
    offsets = np.zeros(len(row_lengths) + 1, dtype=np.uint64)
    np.cumsum(row_lengths, dtype=np.uint64, out=offsets[1:])
    return offsets


class SparseOperator(Operator):
    """Compressed sparse rows. With the same number of threads, every product repeats exactly."""

    def __init__(self, rows: products.Rows, columns: int) -> None:
        super().__init__((len(rows.offsets) - 1, columns))
        self._rows = rows

    @classmethod
    def stack(cls, blocks: Iterable[Sparse], columns: int) -> Self:
        """Return CSR blocks one above the other. No block may list an entry twice."""
        narrow = index_type(columns)
        lengths, indices, entries = [np.empty(0, np.int64)], [np.empty(0, narrow)], [np.empty(0)]
        for block in blocks:
            lengths.append(np.diff(block.indptr))
            indices.append(block.indices.astype(narrow))
            entries.append(block.data)
        offsets = offsets_of(np.concatenate(lengths))
        return cls(products.Rows(offsets, np.concatenate(indices), np.concatenate(entries)), columns)

    @property
    def nnz(self) -> int:
        return len(self._rows.entries)

    @property
    def has_rows(self) -> bool:
        return True

    def empty_rows(self) -> Bools:
        return np.diff(self._rows.offsets) == 0

    def without_empty_rows(self) -> "SparseOperator":
        """Return the other rows, sharing their storage."""
        return SparseOperator(
            self._rows._replace(offsets=np.unique(self._rows.offsets)), self.shape[1]
        )

    def hit_counts(self) -> Ints:
        """Return the number of entries in each column."""
        counts = np.zeros(self.shape[1], dtype=np.int64)
        for first in range(0, self.nnz, 2**22):  # bincount widens its input
            counts += np.bincount(self._rows.indices[first : first + 2**22], minlength=len(counts))
        return counts

    def tocsr(self) -> Sparse:
        offsets, indices, entries = self._rows
        wide = np.int32 if max(self.nnz, *self.shape) < 2**31 else np.int64
        copy = sparse.csr_array(
            (entries.copy(), indices.astype(wide), offsets.astype(wide)), shape=self.shape
        )
        copy.sort_indices()
        return copy

    def forward(self, v: Floats) -> Floats:
        out = np.zeros((self.shape[0], v.shape[1]))
        v = np.ascontiguousarray(v)
        if v.shape[1] == 1:
            self._share(lambda a, b: products.forward(self._rows, a, b, v[:, 0], out[:, 0]))
        else:
            self._share(lambda a, b: products.forward_many(self._rows, a, b, v, out))
        return out

    def adjoint_of(self, u: Floats) -> Floats:
        u = np.ascontiguousarray(u)
        if u.shape[1] == 1:
            return self._sum(products.adjoint, u[:, 0])[:, None]
        return self._sum(products.adjoint_many, u, width=u.shape[1:])

    def forward_adjoint(self, v: Floats, u: Floats, alpha: Floats, scale: Floats) -> Floats:
        if v.shape[1] > 1:
            return super().forward_adjoint(v, u, alpha, scale)
        return self._sum(products.forward_adjoint, v[:, 0], u[:, 0], alpha, scale)[:, None]

    def column_squares(self, scale: Floats) -> Floats:
        return self._sum(products.column_squares, scale)

    def _share(self, work: Callable[[int, int], Floats | None]) -> list[Floats | None]:
        """Run work(first, stop) on ranges of rows with about as many entries each."""
        threads = min(thread_count(), self.nnz // _ENTRIES_PER_THREAD)
        if threads <= 1:
            return [work(0, self.shape[0])]
        shares = np.linspace(0, self.nnz, threads + 1)[1:-1].astype(np.uint64)
        cuts = [0, *np.searchsorted(self._rows.offsets, shares).tolist(), self.shape[0]]
        return list(map_in_threads(lambda rows: work(*rows), pairwise(cuts)))

    def _sum(
        self, loop: Callable[..., None], *arguments: Floats, width: tuple[int, ...] = ()
    ) -> Floats:
        """Run a loop that adds into columns, and add up the threads' sums in a fixed order."""

        def work(first: int, stop: int) -> Floats:
            out = np.zeros((self.shape[1], *width))
            loop(self._rows, first, stop, *arguments, out)
            return out

        total, *others = self._share(work)
        assert total is not None
        for other in others:
            total += other
        return total
