"""The Jacobian, or sensitivity matrix, of some data, with what is known of its rows and columns."""

import copy
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter

from tomoframe.arrays import Bools, Floats, Sparse
from tomoframe.bases import grid_of, sample
from tomoframe.bases.carriers import conditioner_of
from tomoframe.data import Data
from tomoframe.geometry import GLOBE
from tomoframe.linalg.operators import Arranged, Operator
from tomoframe.linalg.stacked import Stacked, ranges_of
from tomoframe.protocols.model import Unknowns, columns_of, named
from tomoframe.runtime.spill import joined, spilled


class Sensitivity(Operator):
    """The Jacobian A, as a scipy LinearOperator with one row a datum and ``.tocsr()``.

    Attributes
    ----------
    unknowns
        The field and basis behind each range of columns.
    data
        The rows, if they are all of one kind.
    reference, delays
        Each row's time in the reference model, and its observed time less that, in s.
    source_derivatives
        As in `Support`, or NaN if the kernel gives none.
    rejected
        Why a row is empty, by its number.
    notices
        How many rows each of the kernel's remarks applies to.
    """

    def __init__(
        self,
        stored: Operator,
        unknowns: Sequence[Unknowns],
        reference: Floats,
        delays: Floats,
        rejected: Mapping[int, str],
        notices: Mapping[str, int],
        cells: Sequence[Unknowns] | None = None,
        data: Data | None = None,
        source_derivatives: Floats | None = None,
    ) -> None:
        super().__init__(stored.shape)
        self._stored, self.unknowns, self._cells = stored, unknowns, cells or unknowns
        self.reference, self.delays = reference, delays
        unknown = np.broadcast_to(np.nan, (len(delays), 4))
        self.source_derivatives = unknown if source_derivatives is None else source_derivatives
        self.rejected, self.notices, self.data = rejected, notices, data

    def keeping(self, keep: Bools, data: Data | None = None) -> "Sensitivity":
        """Return some of the rows, none of which is a rejected one. `data` has them, if known."""
        if keep.all():
            return self
        return Sensitivity(
            self._stored.keeping(keep),
            self.unknowns,
            spilled(self.reference[keep]),
            spilled(self.delays[keep]),
            {},
            self.notices,
            self._cells,
            data or (self.data and self.data.take(keep)),
            spilled(self.source_derivatives[keep]),
        )

    def with_delays(self, delays: Floats) -> "Sensitivity":
        """Return the same matrix with another right-hand side."""
        other = copy.copy(self)
        other.delays = delays
        return other

    @cached_property
    def coverage(self) -> dict[str, Floats]:
        """How many rows sense each cell of each field's grid.

        For a smooth basis it is the mean over nearby cells, which is 0 only beyond its reach.
        """
        hits, maps = self._stored.hit_counts(), {}
        for block, cells in zip(self.unknowns, self._cells, strict=True):
            grid = grid_of(block.basis)
            points = None if cells.basis is block.basis else grid.points
            counts = sample(cells.basis, hits[cells.columns], points).reshape(grid.shape)
            if points is not None:
                edge = "wrap" if getattr(block.basis.domain, "region", GLOBE).wraps else "nearest"
                counts = uniform_filter(counts, 5, mode=["nearest"] * (counts.ndim - 1) + [edge])
            maps[block.field.name] = np.where(counts > 1e-6, counts, 0.0)
        return maps

    @property
    def has_rows(self) -> bool:
        return self._stored.has_rows

    @property
    def size_of_pass(self) -> int:
        return self._stored.size_of_pass

    def rough(self) -> Operator:
        if (stored := self._stored.rough()) is self._stored:
            return self
        other = copy.copy(self)
        other._stored = stored
        return other

    def conditioner(self) -> Operator | None:
        return conditioner_of(self.unknowns)

    def in_stored_order(self) -> Arranged:
        return self._stored.in_stored_order()

    @property
    def on_disk(self) -> bool:
        return self._stored.on_disk

    def row_blocks(self) -> Iterator[Sparse]:
        return self._stored.row_blocks()

    def tocsr(self) -> Sparse:
        return self._stored.tocsr()

    def forward(self, v: Floats) -> Floats:
        return self._stored.forward(v)

    def adjoint_of(self, u: Floats) -> Floats:
        return self._stored.adjoint_of(u)

    def forward_adjoint(self, v: Floats, u: Floats, alpha: Floats, scale: Floats) -> Floats:
        return self._stored.forward_adjoint(v, u, alpha, scale)

    def column_squares(self, scale: Floats) -> Floats:
        return self._stored.column_squares(scale)


def stacked(matrices: Sequence[Sensitivity], unknowns: Sequence[Unknowns]) -> Sensitivity:
    """Return the Jacobians of several kinds of data one under another, over the fields of all."""
    return matrices[0] if len(matrices) == 1 else _Stack(matrices, unknowns)


class _Stack(Sensitivity):
    def __init__(self, matrices: Sequence[Sensitivity], unknowns: Sequence[Unknowns]) -> None:
        self._rows = dict(zip(matrices, ranges_of([A.shape[0] for A in matrices]), strict=True))
        fields = ([block.field.name for block in A.unknowns] for A in matrices)
        columns = [columns_of(named(unknowns, names)) for names in fields]
        super().__init__(
            Stacked(matrices, columns, unknowns[-1].columns.stop),
            unknowns,
            joined([A.reference for A in matrices]),
            joined([A.delays for A in matrices]),
            {r.start + row: why for A, r in self._rows.items() for row, why in A.rejected.items()},
            sum((Counter(A.notices) for A in matrices), Counter()),
            source_derivatives=joined([A.source_derivatives for A in matrices]),
        )

    def keeping(self, keep: Bools, data: Data | None = None) -> Sensitivity:
        if keep.all():
            return self
        return _Stack([A.keeping(keep[rows]) for A, rows in self._rows.items()], self.unknowns)

    @cached_property
    def coverage(self) -> dict[str, Floats]:
        names = (block.field.name for block in self.unknowns)
        return {
            name: np.sum([A.coverage[name] for A in self._rows if name in A.coverage], axis=0)
            for name in names
        }
