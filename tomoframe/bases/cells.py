"""Exact integrals of paths through cells, for any way of tiling the sphere."""

from functools import partial
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from scipy import sparse

from tomoframe.arrays import Floats, Ints, Sparse
from tomoframe.geometry import Part, Paths, Points
from tomoframe.geometry.domains import DEPTH_SLACK
from tomoframe.runtime.jit import ZERO, in_place, inlined

_ONE = np.uint64(1)  # an unsigned index needs no test for its sign


class Crossings(NamedTuple):
    """The tiles under each path, in order; -1 stands for none.

    Row i owns ``offsets[i]:offsets[i + 1]``, and is over `tile` until its angle reaches `until`.
    The last `until` of a row that has nodes is infinite.
    """

    offsets: Ints
    until: Floats
    tile: Ints


class _Entries(NamedTuple):
    offsets: Ints
    columns: Ints
    values: Floats


@runtime_checkable
class Tiling(Protocol):
    """Tiles on a sphere, which can say what lies under paths and under points."""

    @property
    def n_unknowns(self) -> int: ...

    def crossings(self, paths: Paths) -> Crossings: ...

    def locate(self, points: Floats) -> Ints: ...


def integrate_tiles(tiling: Tiling, part: Part, radii: Floats | None) -> Sparse:
    """Return the weight of each row in each cell, as a csr_array.

    The cells are the tiles, cut into layers at descending `radii` if those are given. The tile
    runs fastest in the cell's number.
    """
    assert isinstance(part, Paths | Points), "the others come as points"
    edges = np.array([1e30, -1e30]) if radii is None else np.array(radii, dtype=float)
    edges[[0, -1]] += DEPTH_SLACK, -DEPTH_SLACK
    walls = np.concatenate([[np.inf], edges, [-np.inf]])
    shape = len(part.offsets) - 1, tiling.n_unknowns * (len(edges) - 1)
    if isinstance(part, Paths):
        crossings = tiling.crossings(part)
        capacity = len(crossings.tile) + 4 * len(edges) * len(part.offsets)
        fill = partial(_share_out, part.offsets, part.angle, part.radius, part.weight, crossings)
    else:
        capacity = len(part.weight) + 1
        # Nodes are placed by the square of their radius, which spares a root for each.
        walls = np.sign(walls) * walls**2
        # The layer at each of many even steps down, from which a node's own is soon found.
        guesses = np.searchsorted(-walls, np.linspace(-walls[1], -walls[-2], 256 * len(edges))) - 1
        nodes = part.position, part.weight, tiling.locate(part.position)
        of_a_row = np.empty(np.diff(part.offsets).max(initial=0), dtype=np.int64)
        fill = partial(_gather, part.offsets, *nodes, guesses, of_a_row)
    while True:
        offsets = np.zeros(len(part.offsets), dtype=np.int64)
        out = _Entries(offsets, np.empty(capacity, dtype=np.int64), np.empty(capacity))
        if fill(tiling.n_unknowns, walls, np.full(shape[1], -1, dtype=np.int32), out):
            used = slice(offsets[-1])
            return sparse.csr_array((out.values[used].copy(), out.columns[used], offsets), shape)
        capacity *= 2


@inlined
def _add(cell: int, amount: float, row_start: int, n: int, slot_of: Ints, out: _Entries) -> int:
    """Add to a cell's entry in the current row, and return the new count of entries."""
    slot = slot_of[np.uint64(cell)]
    if slot >= row_start:
        out.values[np.uint32(slot)] += amount
        return n
    slot_of[cell], out.columns[n], out.values[n] = n, cell, amount
    return n + 1


@in_place
def _share_out(
    first_node: Ints,
    angle: Floats,
    radius: Floats,
    weight: Floats,
    crossings: Crossings,
    n_tiles: int,
    walls: Floats,
    slot_of: Ints,
    out: _Entries,
) -> bool:
    """Cut each path where it leaves its tile or layer. Return False if `out` is too small.

    Layer i lies between walls[i] and walls[i + 1]; the first and the last are outside the model.
    """
    first_crossing, until, tile = crossings
    n_layers = len(walls) - 3
    n = layer = ZERO
    for row in range(len(first_node) - 1):
        row_start, c = n, first_crossing[row]
        node, stop = first_node[row] + 1, first_node[row + 1]
        if node < stop:
            while until[c] <= angle[node - 1]:
                c += 1
            while radius[node - 1] > walls[layer]:
                layer -= 1
            while radius[node - 1] <= walls[layer + 1]:
                layer += 1
        done = 0.0  # the share of the step to `node` that is already given out
        while node < stop:
            limit, ceiling, floor = until[c], walls[layer], walls[layer + 1]
            cell = (
                (layer - 1) * n_tiles + tile[c] if tile[c] >= 0 and 1 <= layer <= n_layers else -1
            )
            amount = -done * weight[node]
            at, end = np.uint64(node), np.uint64(stop)  # spares a test for a negative index
            while at < end and angle[at] <= limit and floor <= radius[at] <= ceiling:
                amount += weight[at]
                at, done = at + _ONE, 0.0
            node = np.int64(at)
            if node < stop:
                a0, a1, r0, r1 = angle[node - 1], angle[node], radius[node - 1], radius[node]
                leaves_tile = (limit - a0) / (a1 - a0) if a1 > limit else 2.0
                leaves_layer = 2.0
                if not floor <= r1 <= ceiling:
                    leaves_layer = ((ceiling if r1 > ceiling else floor) - r0) / (r1 - r0)
                done = max(done, min(leaves_tile, leaves_layer))
                amount += done * weight[node]
                if leaves_layer < leaves_tile:
                    layer += -1 if r1 > ceiling else 1
                else:
                    c += 1
            # What a fused multiply-add leaves of a visit of no length is not an entry.
            if cell >= 0 and abs(amount) > 1e-14 * abs(weight[min(node, stop - 1)]):
                if n == len(out.values):
                    return False
                n = _add(cell, amount, row_start, n, slot_of, out)
        out.offsets[row + 1] = n
    return True


@in_place
def _gather(
    first_node: Ints,
    points: Floats,
    weight: Floats,
    tile: Ints,
    guesses: Ints,
    cells: Ints,
    n_tiles: int,
    walls: Floats,
    slot_of: Ints,
    out: _Entries,
) -> bool:
    """Add each node's weight to its cell. `out` has room for an entry a node."""
    top, bottom, n = walls[1], walls[-2], ZERO
    density = (len(guesses) - 1) / (top - bottom)
    for row in range(len(first_node) - 1):
        row_start, first, stop = n, np.uint64(first_node[row]), np.uint64(first_node[row + 1])
        # In a single loop, each node would wait to learn where the one before it is added.
        for node in range(first, stop):
            x, y, z = points[node, 0], points[node, 1], points[node, 2]
            squared, cell = x * x + y * y + z * z, -1
            if (tile[node] >= 0) & (bottom < squared) & (squared <= top):
                layer = np.uint64(guesses[np.uint64(int((top - squared) * density))])
                while squared <= walls[layer + _ONE]:
                    layer += _ONE
                cell = (np.int64(layer) - 1) * n_tiles + tile[node]
            cells[node - first] = cell
        for node in range(first, stop):
            if cells[node - first] >= 0:
                n = _add(cells[node - first], weight[node], row_start, n, slot_of, out)
        out.offsets[row + 1] = n
    return True
