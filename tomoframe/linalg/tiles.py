"""A sparse format for rays: four like rows share one list of columns.

Neighbouring rays cross mostly the same cells, so one look at the model serves all four. Entries
are float32, which is far finer than any ray is known; all sums are in float64.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tomoframe.arrays import Floats, Ints, Sparse
from tomoframe.linalg.simd import (
    LANES,
    WIDE,
    WIDTH,
    dot,
    dots_down,
    empty_square,
    gather,
    in_each_row,
    load,
    load_square,
    load_wide,
    multiply_add,
    prefetch,
    prefetch_wide,
    scatter_add,
    spread,
    spread_square,
    spread_wide,
    store,
)
from tomoframe.linalg.stored import index_type, offsets_of
from tomoframe.runtime.jit import compiled, in_place, inlined

_LANES, _SQUARE, _WIDTH = map(np.uint64, (LANES, LANES * LANES, WIDTH))
_AHEAD = np.uint64(1024)  # entries; the processor's own prefetching stops at each page


class Tiles(NamedTuple):
    """Groups of four like rows, which share one list of columns.

    Tile t lists ``columns[offsets[t]:offsets[t + 1]]``, filled up to a multiple of four.

    Its matrix rows are ``rows[t]``, where -1 marks a lane that is not in use. The entries come in
    squares: a lane has ``entries[j // 4, lane, j % 4]`` in ``columns[j]``.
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
    squares = block.nnz // LANES + len(lanes)
    columns = np.empty(LANES * squares, dtype=index_type(block.shape[1]))
    entries = np.empty((squares, LANES, LANES), dtype=np.float32)
    tiles = Tiles(offsets, columns, entries, lanes)
    starts, indices = (
        array.astype(np.int64, copy=False) for array in (block.indptr, block.indices)
    )
    _merge(
        starts,
        indices,
        block.data.astype(float, copy=False),
        np.full(block.shape[1], -1, np.int32),
        tiles,
    )
    used = int(offsets[-1])
    return Tiles(offsets, columns[:used].copy(), entries[: used // LANES].copy(), lanes)


@in_place
def _merge(starts: Ints, indices: Ints, values: Floats, slot_of: Ints, tiles: Tiles) -> None:
    offsets, columns, entries, _ = tiles
    n = 0
    for tile in range(len(offsets) - 1):
        first, top, bottom = n, tile * LANES, min((tile + 1) * LANES, len(starts) - 1)
        for square in range(n // LANES, (n + starts[bottom] - starts[top] + LANES - 1) // LANES):
            store(entries, LANES * LANES * square, spread_square(0.0))
        for row in range(top, bottom):
            for j in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                column = np.uint64(indices[j])
                # Whether a column is new is too hard to guess for a branch.
                is_new = slot_of[column] < first
                slot = np.uint64(n if is_new else slot_of[column])
                slot_of[column], columns[slot], n = slot, column, n + is_new
                entries[slot // _LANES, row - top, slot % _LANES] += values[j]
        while n % LANES:
            columns[n], n = columns[first], n + 1
        offsets[tile + 1] = n


def with_columns_merged(tiles: Tiles, groups: Ints, count: int) -> Tiles:
    """Return the tiles whose column g is the sum of the columns of group g."""
    columns, entries = np.empty(len(tiles.columns), index_type(count)), np.zeros_like(tiles.entries)
    found = Tiles(np.zeros_like(tiles.offsets), columns, entries, tiles.rows)
    _merge_columns(tiles, groups.astype(np.uint32), np.full(count, -1), found)
    used = int(found.offsets[-1])
    return found._replace(columns=columns[:used].copy(), entries=entries[: used // LANES].copy())


@in_place
def _merge_columns(old: Tiles, groups: Ints, slot_of: Ints, new: Tiles) -> None:
    n = 0
    for tile in range(len(old.rows)):
        first = n
        for j in range(old.offsets[tile], old.offsets[tile + 1]):
            column = groups[old.columns[j]]
            is_new = slot_of[column] < first
            slot = np.uint64(n if is_new else slot_of[column])
            slot_of[column], new.columns[slot], n = slot, column, n + is_new
            for lane in range(_LANES):
                entry = old.entries[j // _LANES, lane, j % _LANES]
                new.entries[slot // _LANES, lane, slot % _LANES] += entry
        while n % LANES:
            new.columns[n], n = new.columns[first], n + 1
        new.offsets[tile + 1] = n


@in_place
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
    has_v, by_lane = len(v) > 0, empty_square()
    for tile in range(first, stop):
        start, end = offsets[tile] // _LANES, offsets[tile + 1] // _LANES
        sums = spread_square(0.0)
        for square in range(start, end if has_v else start):
            prefetch(entries, _SQUARE * square + _AHEAD)
            model = in_each_row(gather(v, columns, _LANES * square))
            sums = multiply_add(load_square(entries, _SQUARE * square), model, sums)
        store(by_lane, 0, sums)
        for lane in range(LANES):
            i, factor = np.uint64(rows[tile, lane]), 0.0
            if rows[tile, lane] >= 0:
                if has_v:
                    u[i] = scale[i] * dot(load(by_lane, LANES * lane), spread(1.0)) - alpha * u[i]
                factor = scale[i] * u[i]
            store(by_lane, LANES * lane, spread(factor))
        factors = load_square(by_lane, 0)
        for square in range(start, end if len(out) else start):
            prefetch(entries, _SQUARE * square + _AHEAD + _AHEAD)
            total = dots_down(load_square(entries, _SQUARE * square), factors)
            scatter_add(out, columns, _LANES * square, total)


@inlined
def _renewed_many(
    total: Any, i: int, has_v: bool, u: Floats, at: tuple[int, int], keep: Floats, scale: Floats
) -> Any:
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
    widened, keep, has_v = np.empty(longest * LANES), -alpha, len(v) > 0
    # v and out are too large for the nearer caches, so each loop fetches for the one after it.
    after_forward, after_adjoint = out if len(out) else v, v if has_v else out
    for tile in range(first, stop):
        start, count = offsets[tile], (offsets[tile + 1] - offsets[tile]) // _LANES
        following = min(offsets[tile + 1], np.uint64(len(columns)) - _LANES * count)
        for square in range(count):
            prefetch(entries, _LANES * start + _SQUARE * square + _AHEAD)
            for lane in range(_LANES):
                at = _SQUARE * square + _LANES * lane
                store(widened, at, load(entries, _LANES * start + at))
        for side in range(0, WIDTH, WIDE):
            for lane in range(LANES):
                prefetch_wide(u, rows[tile, lane] * stride + side)
            a = b = c = d = spread_wide(0.0)
            for square in range(count if has_v else np.uint64(0)):
                for k in range(_LANES):
                    at = _WIDTH * columns[start + _LANES * square + k] + np.uint64(side)
                    prefetch_wide(after_forward, at)
                    model = load_wide(v, at)
                    a = multiply_add(_entry(widened, square, 0, k), model, a)
                    b = multiply_add(_entry(widened, square, 1, k), model, b)
                    c = multiply_add(_entry(widened, square, 2, k), model, c)
                    d = multiply_add(_entry(widened, square, 3, k), model, d)
            a = _renewed_many(a, rows[tile, 0], has_v, u, (stride, side), keep, scale)
            b = _renewed_many(b, rows[tile, 1], has_v, u, (stride, side), keep, scale)
            c = _renewed_many(c, rows[tile, 2], has_v, u, (stride, side), keep, scale)
            d = _renewed_many(d, rows[tile, 3], has_v, u, (stride, side), keep, scale)
            for square in range(count if len(out) else np.uint64(0)):
                for k in range(_LANES):
                    ahead = _WIDTH * columns[following + _LANES * square + k] + np.uint64(side)
                    prefetch_wide(after_adjoint, ahead)
                    at = _WIDTH * columns[start + _LANES * square + k] + np.uint64(side)
                    total = multiply_add(_entry(widened, square, 0, k), a, load_wide(out, at))
                    total = multiply_add(_entry(widened, square, 1, k), b, total)
                    total = multiply_add(_entry(widened, square, 2, k), c, total)
                    store(out, at, multiply_add(_entry(widened, square, 3, k), d, total))


@inlined
def _entry(widened: Floats, square: int, lane: int, k: int) -> Any:
    return spread_wide(widened[_SQUARE * square + np.uint64(LANES * lane) + k])


@in_place
def add_squares(tiles: Tiles, first: int, stop: int, scale: Floats, out: Floats) -> None:
    offsets, columns, entries, rows = tiles
    by_lane, zero = empty_square(), spread_square(0.0)
    for tile in range(first, stop):
        for lane in range(LANES):
            factor = scale[rows[tile, lane]] if rows[tile, lane] >= 0 else 0.0
            store(by_lane, LANES * lane, spread(factor))
        factors = load_square(by_lane, 0)
        for square in range(offsets[tile] // _LANES, offsets[tile + 1] // _LANES):
            prefetch(entries, _SQUARE * square + _AHEAD)
            scaled = multiply_add(load_square(entries, _SQUARE * square), factors, zero)
            scatter_add(out, columns, _LANES * square, dots_down(scaled, scaled))


@in_place
def count_entries(tiles: Tiles, by_lane: Ints, by_column: Ints) -> None:
    """Set the number of entries of each row in use, and add to that of each column."""
    offsets, columns, entries, rows = tiles
    for tile in range(len(rows)):
        for lane in range(LANES):
            if rows[tile, lane] >= 0:
                count = 0
                for j in range(offsets[tile], offsets[tile + 1]):
                    is_entry = entries[j // _LANES, lane, j % _LANES] != 0
                    count += is_entry
                    by_column[columns[j]] += is_entry
                by_lane[tile, lane] = count


@in_place
def unpack(tiles: Tiles, first: int, starts: Ints, indices: Ints, values: Floats) -> None:
    """Write the rows from `first` on into the arrays of a csr_array, as far as it has rows."""
    offsets, columns, entries, rows = tiles
    for tile in range(len(rows)):
        for lane in range(LANES):
            if first <= rows[tile, lane] < first + len(starts) - 1:
                n = starts[rows[tile, lane] - first]
                for j in range(offsets[tile], offsets[tile + 1]):
                    value = entries[j // _LANES, lane, j % _LANES]
                    if value != 0:
                        indices[n], values[n] = columns[j], value
                        n += 1
