"""A sparse format for rays: four like rows share one list of columns.

Neighbouring rays cross mostly the same cells, so one vector instruction serves all four. Entries
are float32, which is far finer than any ray is known; all sums are in float64.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tomoframe.arrays import Floats, Ints, Sparse
from tomoframe.jit import compiled, inlined
from tomoframe.linalg.simd import (
    LANES,
    WIDE,
    WIDTH,
    dot,
    load,
    load_wide,
    multiply_add,
    prefetch,
    prefetch_wide,
    spread,
    spread_wide,
    store,
)
from tomoframe.linalg.stored import index_type, offsets_of

_ONE, _TWO, _THREE, _FOUR, _LANES = map(np.uint64, (1, 2, 3, 4, LANES))
_AHEAD = np.uint64(1024)  # entries; the processor's own prefetching stops at each page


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

    def opened(self) -> "Tiles":
        return self


def joined(parts: Sequence[Tiles]) -> Tiles:
    offsets = offsets_of(np.concatenate([np.diff(part.offsets) for part in parts]))
    return Tiles(offsets, *map(np.concatenate, list(zip(*parts, strict=True))[1:]))


def tiles_of(block: Sparse, rows: Ints) -> Tiles:
    """Return a csr_array in tiles. `rows` numbers its rows in the whole matrix."""
    lanes = np.append(rows, np.full(-len(rows) % LANES, -1, rows.dtype)).reshape(-1, LANES)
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
def sweep(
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
    buffer, one = np.zeros(LANES), spread(1.0)
    for tile in range(first, stop):
        start, end = offsets[tile], offsets[tile + 1]
        if len(v):
            # Four sums, so that no addition waits for the one before.
            j = start
            a = b = c = d = spread(0.0)
            while j + _THREE < end:
                prefetch(entries, _LANES * j + _AHEAD)
                a = multiply_add(load(entries, _LANES * j), spread(v[columns[j]]), a)
                b = multiply_add(
                    load(entries, _LANES * (j + _ONE)), spread(v[columns[j + _ONE]]), b
                )
                c = multiply_add(
                    load(entries, _LANES * (j + _TWO)), spread(v[columns[j + _TWO]]), c
                )
                d = multiply_add(
                    load(entries, _LANES * (j + _THREE)), spread(v[columns[j + _THREE]]), d
                )
                j += _FOUR
            for last in range(j, end):
                a = multiply_add(load(entries, _LANES * last), spread(v[columns[last]]), a)
            store(buffer, 0, multiply_add(multiply_add(a, one, b), one, multiply_add(c, one, d)))
        for lane in range(LANES):
            i = rows[tile, lane]
            if i >= 0 and len(v):
                u[i] = scale[i] * buffer[lane] - alpha * u[i]
            buffer[lane] = scale[i] * u[i] if i >= 0 else 0.0
        if len(out):
            factors = load(buffer, 0)
            for j in range(start, end):
                if not len(v):
                    prefetch(entries, _LANES * j + _AHEAD)
                out[columns[j]] += dot(load(entries, _LANES * j), factors)


@inlined
def _renewed(
    total: Any, i: int, has_v: bool, u: Floats, at: tuple[int, int], keep: Floats, scale: Floats
) -> Any:
    """Set row i of u from its sum over the tile, and return its factor in the adjoint."""
    zero = spread_wide(0.0)
    if i < 0:
        return zero
    stride, side = at
    row, factor = load_wide(u, i * stride + side), spread_wide(scale[i])
    if has_v:
        row = multiply_add(factor, total, multiply_add(load_wide(keep, side), row, zero))
        store(u, i * stride + side, row)
    return multiply_add(factor, row, zero)


@compiled
def sweep_many(
    tiles: Tiles,
    first: int,
    stop: int,
    v: Floats,
    u: Floats,
    stride: int,
    alpha: Floats,
    scale: Floats,
    out: Floats,
) -> None:
    offsets, columns, entries, rows = tiles
    longest = 0
    for tile in range(first, stop):
        longest = max(longest, int(np.int64(offsets[tile + 1] - offsets[tile])))
    values, keep, has_v = np.empty((longest, LANES)), -alpha, len(v) > 0
    none, last = np.uint64(0), np.uint64(max(len(columns) - 1, 0))
    for tile in range(first, stop):
        start, count = offsets[tile], offsets[tile + 1] - offsets[tile]
        for j in range(count):
            prefetch(entries, _LANES * (start + j) + _AHEAD)
            store(values, _LANES * j, load(entries, _LANES * (start + j)))
        for side in range(0, WIDTH, WIDE):
            a = b = c = d = spread_wide(0.0)
            for j in range(count if has_v else none):
                at = np.int64(columns[start + j]) * WIDTH + side
                prefetch_wide(out, at if len(out) else 0)
                model = load_wide(v, at)
                a = multiply_add(spread_wide(values[j, 0]), model, a)
                b = multiply_add(spread_wide(values[j, 1]), model, b)
                c = multiply_add(spread_wide(values[j, 2]), model, c)
                d = multiply_add(spread_wide(values[j, 3]), model, d)
            a = _renewed(a, rows[tile, 0], has_v, u, (stride, side), keep, scale)
            b = _renewed(b, rows[tile, 1], has_v, u, (stride, side), keep, scale)
            c = _renewed(c, rows[tile, 2], has_v, u, (stride, side), keep, scale)
            d = _renewed(d, rows[tile, 3], has_v, u, (stride, side), keep, scale)
            for j in range(count if len(out) else none):
                ahead = np.int64(columns[min(start + count + j, last)]) * WIDTH + side
                if has_v:  # for the next tile
                    prefetch_wide(v, ahead)
                else:
                    prefetch_wide(out, ahead)
                at = np.int64(columns[start + j]) * WIDTH + side
                total = multiply_add(spread_wide(values[j, 0]), a, load_wide(out, at))
                total = multiply_add(spread_wide(values[j, 1]), b, total)
                total = multiply_add(spread_wide(values[j, 2]), c, total)
                store(out, at, multiply_add(spread_wide(values[j, 3]), d, total))


@compiled
def add_squares(tiles: Tiles, first: int, stop: int, scale: Floats, out: Floats) -> None:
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
def count_entries(tiles: Tiles, by_lane: Ints, by_column: Ints) -> None:
    """Set the number of entries of each row in use, and add to that of each column."""
    offsets, columns, entries, rows = tiles
    for tile in range(len(rows)):
        for lane in range(LANES):
            if rows[tile, lane] >= 0:
                count = 0
                for j in range(offsets[tile], offsets[tile + 1]):
                    count += entries[j, lane] != 0
                    by_column[columns[j]] += entries[j, lane] != 0
                by_lane[tile, lane] = count


@compiled
def unpack(tiles: Tiles, first: int, starts: Ints, indices: Ints, values: Floats) -> None:
    """Write the rows from `first` on into the arrays of a csr_array, as far as it has rows."""
    offsets, columns, entries, rows = tiles
    for tile in range(len(rows)):
        for lane in range(LANES):
            if first <= rows[tile, lane] < first + len(starts) - 1:
                n = starts[rows[tile, lane] - first]
                for j in range(offsets[tile], offsets[tile + 1]):
                    if entries[j, lane] != 0:
                        indices[n], values[n] = columns[j], entries[j, lane]
                        n += 1
