"""Rows in any order, for solvers that visit them one by one. Many rows are kept in files."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, pairwise

import numpy as np
from attrs import frozen
from scipy import sparse

from tomoframe.arrays import Floats, Ints, Sparse
from tomoframe.linalg.stored import index_type, offsets_of
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.spill import mapped, release

BLOCK_ENTRIES = 2**22
_PART_ROWS = 1024  # a visit may bring 100 kB of a file into memory


@frozen(eq=False)
class Rows:
    """Row i has the `entries` and the `columns` in ``offsets[i]:offsets[i + 1]``.

    The indices are unsigned. `squares` holds each row's squared norm.
    """

    offsets: Ints
    columns: Ints
    entries: Floats
    squares: Floats
    _in_files: bool

    def in_parts(self, order: Ints) -> Iterator[Ints]:
        """Yield an order of visits in parts. Between them, rows read from disk are let go."""
        step = _PART_ROWS if self._in_files else max(len(order), 1)
        for first in range(0, len(order), step):
            yield order[first : first + step]
            release()


def cuts_for(lengths: Ints) -> list[int]:
    """Return the bounds of ranges of rows that each have about BLOCK_ENTRIES."""
    ends = offsets_of(lengths)[1:]
    marks = np.arange(
        BLOCK_ENTRIES, int(ends[-1]) if len(ends) else 0, BLOCK_ENTRIES, dtype=np.uint64
    )
    return [0, *sorted({*(np.searchsorted(ends, marks) + 1).tolist(), len(lengths)})]


def transposed_blocks(blocks: Callable[[], Iterable[Sparse]], in_files: bool) -> Iterator[Sparse]:
    """Yield the transpose by ranges of rows, each at the cost of a pass over the blocks."""
    if not in_files:
        yield sparse.vstack(list(blocks()), format="csr").T.tocsr()
        return
    counts = np.sum([np.bincount(b.indices, minlength=b.shape[1]) for b in blocks()], axis=0)
    for first, stop in pairwise(cuts_for(counts // 4)):
        yield sparse.vstack([block[:, first:stop] for block in blocks()], format="csr").T.tocsr()


def rows_of(blocks: Iterable[Sparse], in_files: bool) -> Rows:
    """Take over csr_arrays that stand one above the other."""
    lengths, squares = [], []

    def parts() -> Iterator[tuple[Ints, Floats]]:
        for block in blocks:
            lengths.append(np.diff(block.indptr))
            squared = sparse.csr_array((block.data**2, block.indices, block.indptr), block.shape)
            squares.append(squared @ np.ones(block.shape[1]))
            yield block.indices.astype(index_type(block.shape[1])), block.data

    columns, entries = (
        _filed(parts()) if in_files else map(np.concatenate, zip(*parts(), strict=True))
    )
    return Rows(
        offsets_of(np.concatenate(lengths)), columns, entries, np.concatenate(squares), in_files
    )


def _filed(parts: Iterator[tuple[Ints, Floats]]) -> tuple[Ints, Floats]:
    first = next(parts)
    try:
        with tempfile.TemporaryFile() as columns, tempfile.TemporaryFile() as entries:
            for indices, values in chain([first], parts):
                columns.write(indices.data)
                entries.write(values.data)
            return mapped(columns, first[0].dtype), mapped(entries, float)
    except OSError as fault:
        raise InputError(
            f"Cannot keep the matrix's rows in {tempfile.gettempdir()}: {fault.strerror}. Set TMPDIR "
            "to a folder with more room, or use the solver 'lsqr'."
        ) from None
