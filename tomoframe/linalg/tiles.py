"""A sparse format for rays: four like rows share one list of columns.

Neighbouring rays cross mostly the same cells, so one vector instruction serves all four. Entries
are float32, which is far finer than any ray is known; all sums are in float64.
"""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from tomoframe.arrays import Bools, Floats, Ints, Sparse
from tomoframe.jit import compiled, inlined
from tomoframe.linalg.simd import LANES, dot, load, multiply_add, spread, store
from tomoframe.linalg.stored import WIDTH, StoredOperator, index_type, offsets_of

_ONE, _TWO, _LANES = np.uint64(1), np.uint64(2), np.uint64(LANES)


class Tiles(NamedTuple):
    """Tile t lists ``columns[offsets[t]:offsets[t + 1]]``, and for each of them four `entries`.

    Those belong to the matrix rows ``rows[t]``, where -1 marks a lane that is not in use.
    """

    offsets: Ints
    columns: Ints
    entries: NDArray[np.float32]
    rows: Ints

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self)


def tiles_of(block: Sparse, rows: Ints) -> Tiles:
    """Return a csr_array in tiles. `rows` numbers its rows in the whole matrix."""
    lanes = np.append(rows, np.full(-len(rows) % LANES, -1)).reshape(-1, LANES)
    offsets = np.zeros(len(lanes) + 1, dtype=np.uint64)
    columns = np.empty(block.nnz, dtype=index_type(block.shape[1]))
    entries = np.empty((block.nnz, LANES), dtype=np.float32)
    tiles = Tiles(offsets, columns, entries, lanes)
    starts, indices = (
        array.astype(np.int64, copy=False) for array in (block.indptr, block.indices)
    )
    _merge(starts, indices, block.data.astype(float, copy=False), block.shape[1], tiles)
    return Tiles(offsets, columns[: offsets[-1]].copy(), entries[: offsets[-1]].copy(), lanes)


@compiled
def _merge(starts: Ints, indices: Ints, values: Floats, n_columns: int, tiles: Tiles) -> None:
    offsets, columns, entries, _ = tiles
    slot_of = np.full(n_columns, -1, dtype=np.int32)
    n = 0
    for tile in range(len(offsets) - 1):
        first = n
        for row in range(tile * LANES, min((tile + 1) * LANES, len(starts) - 1)):
            for j in range(starts[row], starts[row + 1]):
                column = indices[j]
                if slot_of[column] < first:
                    slot_of[column], columns[n] = n, column
                    for lane in range(LANES):
                        entries[n, lane] = 0
                    n += 1
                entries[slot_of[column], row % LANES] += values[j]
        offsets[tile + 1] = n


@compiled
def _sweep(
    tiles: Tiles,
    first: int,
    stop: int,
    v: Floats,
    u: Floats,
    alpha: float,
    scale: Floats,
    out: Floats,
) -> None:
    offsets, columns, entries, rows = tiles
    buffer = np.zeros(LANES)
    for tile in range(first, stop):
        start, end = offsets[tile], offsets[tile + 1]
        if len(v):
            # Two sums, so that no addition waits for the one before.
            j, even, odd = start, spread(0.0), spread(0.0)
            while j + _ONE < end:
                even = multiply_add(load(entries, _LANES * j), spread(v[columns[j]]), even)
                odd = multiply_add(
                    load(entries, _LANES * (j + _ONE)), spread(v[columns[j + _ONE]]), odd
                )
                j += _TWO
            if j < end:
                even = multiply_add(load(entries, _LANES * j), spread(v[columns[j]]), even)
            store(buffer, 0, multiply_add(even, spread(1.0), odd))
        for lane in range(LANES):
            i = rows[tile, lane]
            if i >= 0 and len(v):
                u[i] = scale[i] * buffer[lane] - alpha * u[i]
            buffer[lane] = scale[i] * u[i] if i >= 0 else 0.0
        if len(out):
            factors = load(buffer, 0)
            for j in range(start, end):
                out[columns[j]] += dot(load(entries, _LANES * j), factors)


@inlined
def _gather(values: Floats, columns: Ints, v: Floats, group: int, block: Floats) -> None:
    """block = a tile's four rows times WIDTH columns of v, summed in eight registers"""
    a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = spread(0.0)
    for j in range(len(columns)):
        at = np.int64(columns[j]) * v.shape[1] + group
        low, high = load(v, at), load(v, at + LANES)
        a, b, c, d = (
            spread(values[j, 0]),
            spread(values[j, 1]),
            spread(values[j, 2]),
            spread(values[j, 3]),
        )
        a0, a1 = multiply_add(a, low, a0), multiply_add(a, high, a1)
        b0, b1 = multiply_add(b, low, b0), multiply_add(b, high, b1)
        c0, c1 = multiply_add(c, low, c0), multiply_add(c, high, c1)
        d0, d1 = multiply_add(d, low, d0), multiply_add(d, high, d1)
    for place, total in enumerate((a0, a1, b0, b1, c0, c1, d0, d1)):
        store(block, place * LANES, total)


@inlined
def _scatter(values: Floats, columns: Ints, block: Floats, group: int, out: Floats) -> None:
    """WIDTH columns of out += a tile's transpose times block"""
    a0, a1, b0, b1 = load(block, 0), load(block, 4), load(block, 8), load(block, 12)
    c0, c1, d0, d1 = load(block, 16), load(block, 20), load(block, 24), load(block, 28)
    for j in range(len(columns)):
        at = np.int64(columns[j]) * out.shape[1] + group
        a, b, c, d = (
            spread(values[j, 0]),
            spread(values[j, 1]),
            spread(values[j, 2]),
            spread(values[j, 3]),
        )
        low = multiply_add(b, b0, multiply_add(a, a0, load(out, at)))
        high = multiply_add(b, b1, multiply_add(a, a1, load(out, at + LANES)))
        store(out, at, multiply_add(d, d0, multiply_add(c, c0, low)))
        store(out, at + LANES, multiply_add(d, d1, multiply_add(c, c1, high)))


@compiled
def _sweep_many(
    tiles: Tiles,
    first: int,
    stop: int,
    v: Floats,
    u: Floats,
    alpha: Floats,
    scale: Floats,
    out: Floats,
) -> None:
    offsets, all_columns, entries, rows = tiles
    block = np.zeros((LANES, WIDTH))
    longest = 0
    for tile in range(first, stop):
        longest = max(longest, int(np.int64(offsets[tile + 1] - offsets[tile])))
    values = np.empty((longest, LANES))
    for tile in range(first, stop):
        columns = all_columns[offsets[tile] : offsets[tile + 1]]
        for j in range(len(columns)):  # widened once for all the groups
            store(values, j * LANES, load(entries, (np.int64(offsets[tile]) + j) * LANES))
        for group in range(0, out.shape[1], WIDTH):
            if len(v):
                _gather(values, columns, v, group, block)
            for lane in range(LANES):
                i = rows[tile, lane]
                for c in range(group, min(group + WIDTH, u.shape[1])):
                    if i >= 0 and len(v):
                        u[i, c] = scale[i] * block[lane, c - group] - alpha[c] * u[i, c]
                    block[lane, c - group] = scale[i] * u[i, c] if i >= 0 else 0.0
            if len(out):
                _scatter(values, columns, block, group, out)


@compiled
def _squares(tiles: Tiles, first: int, stop: int, scale: Floats, out: Floats) -> None:
    offsets, columns, entries, rows = tiles
    buffer = np.zeros(LANES)
    for tile in range(first, stop):
        for lane in range(LANES):
            buffer[lane] = scale[rows[tile, lane]] if rows[tile, lane] >= 0 else 0.0
        factors = load(buffer, 0)
        for j in range(offsets[tile], offsets[tile + 1]):
            scaled = multiply_add(load(entries, _LANES * j), factors, spread(0.0))
            out[columns[j]] += dot(scaled, scaled)


@compiled
def _count(tiles: Tiles, by_row: Ints, by_column: Ints) -> None:
    offsets, columns, entries, rows = tiles
    for tile in range(len(rows)):
        for lane in range(LANES):
            if rows[tile, lane] >= 0:
                count = 0
                for j in range(offsets[tile], offsets[tile + 1]):
                    count += entries[j, lane] != 0
                    by_column[columns[j]] += entries[j, lane] != 0
                by_row[rows[tile, lane]] = count


@compiled
def _unpack(tiles: Tiles, starts: Ints, indices: Ints, values: Floats) -> None:
    offsets, columns, entries, rows = tiles
    for tile in range(len(rows)):
        for lane in range(LANES):
            if rows[tile, lane] >= 0:
                n = starts[rows[tile, lane]]
                for j in range(offsets[tile], offsets[tile + 1]):
                    if entries[j, lane] != 0:
                        indices[n], values[n] = columns[j], entries[j, lane]
                        n += 1


class TiledOperator(StoredOperator):
    _sweep, _sweep_many, _squares = _sweep, _sweep_many, _squares

    @classmethod
    def joined(cls, parts: Iterable[Tiles], shape: tuple[int, int]) -> Self:
        parts = list(parts)
        offsets = offsets_of(np.concatenate([np.diff(part.offsets) for part in parts]))
        columns, entries, rows = (
            np.concatenate(arrays) for arrays in list(zip(*parts, strict=True))[1:]
        )
        return cls(Tiles(offsets, columns, entries, rows), shape)

    def counts(self) -> tuple[Ints, Ints]:
        """Return the number of entries in each row, and in each column."""
        by_row, by_column = (np.zeros(length, dtype=np.int64) for length in self.shape)
        _count(self._storage, by_row, by_column)
        return by_row, by_column

    def hit_counts(self) -> Floats:
        return self.counts()[1].astype(float)

    def keeping(self, keep: Bools) -> "TiledOperator":
        """Return some of the rows, sharing their storage."""
        renumbered = np.append(np.where(keep, np.cumsum(keep) - 1, -1), -1)
        storage = self._storage._replace(rows=renumbered[self._storage.rows])
        return TiledOperator(storage, (int(keep.sum()), self.shape[1]))

    def in_stored_order(self) -> "tuple[TiledOperator, Ints]":
        rows = self._storage.rows
        in_turn = np.where(rows >= 0, np.cumsum(rows >= 0).reshape(rows.shape) - 1, -1)
        return TiledOperator(self._storage._replace(rows=in_turn), self.shape), rows[rows >= 0]

    def tocsr(self) -> Sparse:
        starts = offsets_of(self.counts()[0])
        wide = np.int32 if max(int(starts[-1]), *self.shape) < 2**31 else np.int64
        values, indices = np.empty(starts[-1]), np.empty(starts[-1], dtype=wide)
        _unpack(self._storage, starts.astype(np.int64), indices, values)
        matrix = sparse.csr_array((values, indices, starts.astype(wide)), shape=self.shape)
        matrix.sort_indices()
        return matrix
