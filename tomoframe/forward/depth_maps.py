"""Keep the matrix of surface waves factored, as (paths over maps) × (maps from the model)."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from tomoframe.arrays import Bools, Floats, Sparse
from tomoframe.bases.map_stacks import MapStack
from tomoframe.data import Data, region_of
from tomoframe.linalg import Operator, as_operator
from tomoframe.linalg.operators import Arranged
from tomoframe.linalg.products import Factored
from tomoframe.protocols.kernel import Kernel
from tomoframe.protocols.members import optional
from tomoframe.protocols.model import Unknowns
from tomoframe.runtime import progress
from tomoframe.runtime.threads import map_in_threads

_SENSED = 0.05  # of a branch's greatest sensitivity in a column


def through_maps(
    kernel: Kernel, cells: Sequence[Unknowns], data: Data
) -> tuple[Sequence[Unknowns], Sparse | None]:
    """Return what rows are to be traced through: a kernel's maps with their matrix, or the cells."""
    if not (optional(kernel, "branches") and (branches := optional(kernel, "branches")(data))):
        return cells, None
    found = []
    with progress.task("Finding depth kernels", len(branches)) as advance:
        for kernels in map_in_threads(optional(kernel, "depth_kernels"), branches):
            found.append(kernels)
            advance(1)
    if not cells:
        return cells, None
    stack = MapStack.over(cells, branches, region_of(data))
    blocks = [stack.from_depth(block, [own[block.field.name] for own in found]) for block in cells]
    maps = Unknowns(cells[0].field, stack, slice(0, stack.n_unknowns))
    return [maps], sparse.hstack(blocks, format="csr")


class OverMaps(Factored):
    """paths × K, where K has the value of each branch's map in each tile."""

    def __init__(self, paths: Operator, K: Sparse, B: Operator | None = None) -> None:
        super().__init__(paths, as_operator(K) if B is None else B)
        self._K = K

    def in_stored_order(self) -> Arranged:
        paths, order, ranks = self._cells.in_stored_order()
        return Arranged(OverMaps(paths, self._K, self._B), order, ranks)

    def keeping(self, keep: Bools) -> Operator:
        return OverMaps(self._cells.keeping(keep), self._K, self._B)

    @cached_property
    def _squares(self) -> Sparse:
        return self._K.power(2)

    def column_squares(self, scale: Floats) -> Floats:
        """Exact where a cell lies under one tile, since each row crosses only one map."""
        return np.asarray(self._cells.column_squares(scale) @ self._squares)

    def hit_counts(self) -> Floats:
        sizes = abs(self._K)
        least = _SENSED * sizes.max(axis=1).toarray().ravel()
        sizes.data = 1.0 * (sizes.data > np.repeat(least, np.diff(sizes.indptr)))
        return np.asarray(self._cells.hit_counts() @ sizes)
