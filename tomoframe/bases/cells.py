"""Exact integrals of paths through cells, for any way of tiling the sphere."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tomoframe.arrays import Floats, Ints, Sparse
from tomoframe.geometry import Paths
from tomoframe.geometry.domains import DEPTH_SLACK
from tomoframe.jit import compiled


class Crossings(NamedTuple):
    """The tiles under each path, in order; -1 stands for none.

    Row i owns ``offsets[i]:offsets[i + 1]``, and is over `tile` until its angle reaches `until`.
    The last `until` of a row that has nodes is infinite.
    """

    offsets: Ints
    until: Floats
    tile: Ints


def integrate_cells(
    paths: Paths, crossings: Crossings, n_tiles: int, radii: Floats | None = None
) -> Sparse:
    """Return the weight of each path in each cell, as a csr_array.

    The cells are the tiles, cut into layers at descending `radii` if those are given. The tile
    runs fastest in the cell's number.
    """
    edges = np.array([np.inf, -np.inf]) if radii is None else np.array(radii, dtype=float)
    edges[[0, -1]] += DEPTH_SLACK, -DEPTH_SLACK
    columns = n_tiles * (len(edges) - 1)
    capacity = 2 * len(crossings.tile) + 4 * len(edges) * len(paths.offsets)
    while True:
        indices, entries = np.empty(capacity, dtype=np.int64), np.empty(capacity)
        offsets = np.zeros(len(paths.offsets), dtype=np.int64)
        nodes = paths.offsets, paths.angle, paths.radius, paths.weight
        if _share_out(*nodes, crossings, n_tiles, edges, offsets, indices, entries):
            stored = entries[: offsets[-1]].copy(), indices[: offsets[-1]], offsets
            return sparse.csr_array(stored, (len(offsets) - 1, columns))
        capacity *= 2


@compiled
def _share_out(
    first_node: Ints,
    angle: Floats,
    radius: Floats,
    weight: Floats,
    crossings: Crossings,
    n_tiles: int,
    edges: Floats,
    offsets: Ints,
    indices: Ints,
    entries: Floats,
) -> bool:
    """Cut each step where it leaves its tile or layer. Return False if the output is too small."""
    first_crossing, until, tile = crossings
    n_layers = len(edges) - 1
    # Layer i lies between walls[i] and walls[i + 1]; the first and the last are outside.
    walls = np.empty(n_layers + 3)
    walls[0], walls[-1] = np.inf, -np.inf
    for i in range(n_layers + 1):
        walls[i + 1] = edges[i]
    slot_of = np.full(n_tiles * n_layers, -1, dtype=np.int32)
    n = layer = 0
    for row in range(len(offsets) - 1):
        row_start, c = n, first_crossing[row]
        for node in range(first_node[row] + 1, first_node[row + 1]):
            if weight[node] == 0:
                continue
            a0, a1, r0, r1 = angle[node - 1], angle[node], radius[node - 1], radius[node]
            while until[c] <= a0:
                c += 1
            while r0 > walls[layer]:
                layer -= 1
            while r0 <= walls[layer + 1]:
                layer += 1
            done = 0.0
            while done < 1:
                leaves_tile = (until[c] - a0) / (a1 - a0) if until[c] < a1 else 1.0
                leaves_layer = 1.0
                if r1 > walls[layer] or r1 < walls[layer + 1]:
                    leaves_layer = (walls[layer if r1 > r0 else layer + 1] - r0) / (r1 - r0)
                reached = min(leaves_tile, leaves_layer)
                if reached > done and tile[c] >= 0 and 1 <= layer <= n_layers:
                    cell = (layer - 1) * n_tiles + tile[c]
                    if slot_of[cell] < row_start:
                        if n == len(entries):
                            return False
                        slot_of[cell], indices[n], entries[n] = n, cell, 0.0
                        n += 1
                    entries[slot_of[cell]] += weight[node] * (reached - done)
                done = reached
                if leaves_layer < leaves_tile:
                    layer += -1 if r1 > r0 else 1
                elif leaves_tile < 1:
                    c += 1
        offsets[row + 1] = n
    return True
