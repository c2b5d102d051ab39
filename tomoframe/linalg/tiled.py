"""A matrix of tiles, which may lie in memory, on disk, or with several MPI ranks."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from tomoframe.arrays import Bools, Floats, Ints, Sparse
from tomoframe.linalg.operators import Arranged, Operator
from tomoframe.linalg.rows import cuts_for
from tomoframe.linalg.stored import StoredOperator, offsets_of
from tomoframe.linalg.tiles import (
    Tiles,
    add_squares,
    count_entries,
    sweep,
    sweep_many,
    unpack,
    with_columns_merged,
)
from tomoframe.runtime.communicator import Communicator
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.spill import spilled
from tomoframe.runtime.threads import map_in_threads


class Shelved(NamedTuple):
    """Tiles whose columns and entries are fetched for each pass."""

    offsets: Ints
    rows: Ints
    fetch: Callable[[], tuple[Ints, NDArray[np.float32]]]

    def opened(self) -> Tiles:
        return Tiles(self.offsets, *self.fetch(), self.rows)


Slab: TypeAlias = Tiles | Shelved


class TiledOperator(StoredOperator):
    """A row that no slab lists is empty."""

    _sweep, _sweep_many, _squares = sweep, sweep_many, add_squares
    _slabs: Sequence[Slab]

    @cached_property
    def counts(self) -> tuple[Ints, Ints]:
        """The number of entries in each row, and in each column."""

        def count(slab: Slab) -> tuple[Ints, Ints]:
            found = np.zeros(slab.rows.shape, np.int64), np.zeros(self.shape[1], np.int64)
            count_entries(slab.opened(), *found)
            return found

        by_row, by_column = (np.zeros(length, dtype=np.int64) for length in self.shape)
        for slab, (lanes, columns) in zip(
            self._slabs, map_in_threads(count, self._slabs), strict=True
        ):
            by_row[slab.rows[slab.rows >= 0]] = lanes[slab.rows >= 0]
            by_column += columns
        return spilled(by_row), by_column

    def hit_counts(self) -> Floats:
        return self.counts[1].astype(float)

    def keeping(self, keep: Bools) -> "TiledOperator":
        """Return some of the rows, sharing their storage."""
        renumbered = np.append(np.where(keep, np.cumsum(keep) - 1, -1), -1)
        slabs = [s._replace(rows=renumbered[s.rows].astype(s.rows.dtype)) for s in self._slabs]
        return TiledOperator(slabs, (int(keep.sum()), self.shape[1]))

    def merged(self, groups: Ints, count: int) -> Operator | None:
        if self.on_disk:
            return None
        slabs = map_in_threads(
            lambda s: with_columns_merged(s.opened(), groups, count), self._slabs
        )
        return TiledOperator(list(slabs), (self.shape[0], count))

    def in_stored_order(self) -> Arranged:
        return self._arranged

    @cached_property
    def _arranged(self) -> Arranged:
        orders: list[Ints] = [np.empty(0, np.int32)]
        slabs, first = [], 0
        for slab in self._slabs:
            used = slab.rows >= 0
            in_turn = np.where(used, first + np.cumsum(used).reshape(used.shape) - 1, -1)
            slabs.append(slab._replace(rows=in_turn.astype(slab.rows.dtype)))
            orders.append(slab.rows[used])
            first += len(orders[-1])
        return Arranged(
            TiledOperator(slabs, (first, self.shape[1])), spilled(np.concatenate(orders))
        )

    @property
    def on_disk(self) -> bool:
        return any(isinstance(slab, Shelved) for slab in self._slabs)

    def row_blocks(self) -> Iterator[Sparse]:
        cuts = cuts_for(self.counts[0]) if self.on_disk else [0, self.shape[0]]
        return (self._rows(first, stop) for first, stop in pairwise(cuts))

    def tocsr(self) -> Sparse:
        return self._rows(0, self.shape[0])

    def _rows(self, first: int, stop: int) -> Sparse:
        starts = offsets_of(self.counts[0][first:stop]).astype(np.int64)
        wide = np.int32 if max(int(starts[-1]), *self.shape) < 2**31 else np.int64
        values, indices = np.empty(starts[-1]), np.empty(starts[-1], dtype=wide)
        for slab in self._slabs:
            if ((slab.rows >= first) & (slab.rows < stop)).any():
                unpack(slab.opened(), first, starts, indices, values)
        shape = stop - first, self.shape[1]
        matrix = sparse.csr_array((values, indices, starts.astype(wide)), shape=shape)
        matrix.sort_indices()
        return matrix


class Distributed(Operator):
    """The sum of every rank's matrix, in which the rows of the others are empty.

    Its products take and give whole vectors, so any code may use it as long as all ranks do. A
    solver gets this rank's rows alone, from `in_stored_order`.
    """

    def __init__(self, own: Operator, ranks: Communicator) -> None:
        super().__init__(own.shape)
        self._own, self._ranks = own, ranks

    @property
    def has_rows(self) -> bool:
        return True

    def forward(self, v: Floats) -> Floats:
        return self._ranks.sum(self._own.forward(v))

    def adjoint_of(self, u: Floats) -> Floats:
        return self._ranks.sum(self._own.adjoint_of(u))

    def column_squares(self, scale: Floats) -> Floats:
        return self._ranks.sum(self._own.column_squares(scale))

    def hit_counts(self) -> Floats:
        return self._ranks.sum(self._own.hit_counts())

    def keeping(self, keep: Bools) -> Operator:
        return Distributed(self._own.keeping(keep), self._ranks)

    def merged(self, groups: Ints, count: int) -> Operator | None:
        own = self._own.merged(groups, count)
        return None if own is None else Distributed(own, self._ranks)

    def in_stored_order(self) -> Arranged:
        return self._own.in_stored_order()._replace(ranks=self._ranks)

    def tocsr(self) -> Sparse:
        raise InputError("No MPI rank holds the whole matrix. For its rows, run without mpiexec.")
