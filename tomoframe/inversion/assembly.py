"""The sensitivity matrix of a data set."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter

from tomoframe.arrays import Bools, Floats, Ints, Sparse
from tomoframe.bases import grid_of, sample
from tomoframe.bases.carriers import carried, conditioner_of
from tomoframe.data import Data
from tomoframe.errors import InputError, warn
from tomoframe.geometry import GLOBE
from tomoframe.inversion.binding import Binding, bind, bind_kernel
from tomoframe.inversion.chunks import chunks
from tomoframe.linalg import Operator
from tomoframe.linalg.products import Factored
from tomoframe.linalg.tiles import TiledOperator, tiles_of
from tomoframe.protocols.estimator import Unknowns
from tomoframe.protocols.kernel import Kernel
from tomoframe.protocols.parameterization import Parameterization
from tomoframe.registry.factory import resolve


class Sensitivity(Operator):
    """The matrix A, as a scipy LinearOperator with one row a datum and ``.tocsr()``.

    Attributes
    ----------
    unknowns
        The field and basis behind each range of columns.
    data
        The rows.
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

    def keeping(self, keep: Bools) -> "Sensitivity":
        """Return some of the rows, none of which is a rejected one."""
        kept = self._stored.keeping(keep), self.unknowns, self.reference[keep], self.delays[keep]
        return Sensitivity(
            *kept,
            {},
            self.notices,
            self._cells,
            self.data and self.data.take(keep),
            self.source_derivatives[keep],
        )

    @cached_property
    def coverage(self) -> dict[str, Floats]:
        """How many rows sense each cell of each field's grid.

        For a smooth basis it is the mean over nearby cells, which is 0 only beyond its reach.
        """
        hits, maps = self._stored.hit_counts(), {}
        for block, cells in zip(self.unknowns, self._cells, strict=True):
            grid = grid_of(block.basis)
            counts = sample(cells.basis, hits[cells.columns], grid.points).reshape(grid.shape)
            if cells.basis is not block.basis:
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

    def conditioner(self) -> Operator | None:
        return conditioner_of(self.unknowns)

    def in_stored_order(self) -> tuple[Operator, Ints | slice]:
        return self._stored.in_stored_order()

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


def sensitivity(
    kernel: Kernel | str, parameterization: Parameterization | str, data: Data
) -> Sensitivity:
    """Return the matrix that takes a model's coefficients to the delays of these data.

    If the data sense several fields, their columns stand side by side; see ``A.unknowns``. Rows
    that cannot be served are empty, and listed in ``A.rejected``.
    """
    if not isinstance(data, Data):
        raise InputError(f"data is a {type(data).__name__}; pass it through tf.read_data first.")
    serving = bind_kernel(resolve("kernel", kernel), data)[1]
    binding = bind(serving, resolve("parameterization", parameterization), data)
    matrix = assemble(binding, data)
    warn_of_notices(matrix.notices)
    if not np.allclose(np.delete(data.values - matrix.delays, list(matrix.rejected)), 0, atol=1e-6):
        warn("data.values are not delays against this kernel's reference. Solve for A.delays.")
    if matrix.rejected:
        row, reason = next(iter(matrix.rejected.items()))
        warn(
            f"{len(matrix.rejected):,} rows of the matrix are empty, and listed in its `rejected`. "
            f"The first is {data.origin.locate(data.positions[row])}: {reason}"
        )
    return matrix


def warn_of_notices(notices: Mapping[str, int]) -> None:
    for remark, count in notices.items():
        warn(f"{count:,} rows {remark}.")


def assemble(binding: Binding, data: Data, memory: float = np.inf) -> Sensitivity:
    """Return the matrix, or raise InputError as soon as it is seen to exceed `memory` bytes."""
    reference, derivatives = np.empty(len(data)), np.full((len(data), 4), np.nan)
    rejected: dict[int, str] = {}
    notices: Counter[str] = Counter()
    parts, size, done = [], 0, 0
    cells, B = carried(binding.unknowns)
    for chunk, tiles in chunks(binding.kernel, cells, data, tiles_of):
        reference[chunk.rows] = chunk.reference
        if chunk.source_derivatives is not None:
            derivatives[chunk.rows] = chunk.source_derivatives
        rejected |= chunk.rejected
        notices.update(chunk.notices)
        parts.append(tiles)
        size, done = size + tiles.nbytes, done + len(chunk.rows)
        if size > memory:
            raise InputError(
                f"The matrix needs about {size * len(data) / done / 1e9:.3g} GB, and run.memory "
                f"allows {memory / 1e9:.3g}. Raise it, or use fewer unknowns."
            )
    stored = TiledOperator.joined(parts, (len(data), cells[-1].columns.stop))
    for row in np.flatnonzero(stored.counts()[0] == 0).tolist():
        rejected.setdefault(row, "senses no part of the model; check its extent or boundary")
    delays = np.where(np.isnan(data.totals), data.values, data.totals - reference)
    delays[list(rejected)] = 0.0
    return Sensitivity(
        stored if B is None else Factored(stored, B),
        binding.unknowns,
        reference,
        delays,
        dict(sorted(rejected.items())),
        +notices,
        cells,
        data,
        derivatives,
    )
