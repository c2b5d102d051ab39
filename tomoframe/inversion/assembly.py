"""Meet a kernel with bases, a chunk of rows at a time."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from attrs import frozen
from scipy import sparse

from tomoframe import progress
from tomoframe.arrays import Floats, Sparse
from tomoframe.bases import integrate
from tomoframe.data import Data
from tomoframe.errors import InputError, PluginError, warn
from tomoframe.geometry import GLOBE, Indices, Paths, Points, Support, to_geographic
from tomoframe.linalg import Operator, SparseOperator
from tomoframe.protocols.estimator import Unknowns
from tomoframe.protocols.kernel import Kernel
from tomoframe.protocols.parameterization import Parameterization, Survey
from tomoframe.registry.factory import resolve, title
from tomoframe.threads import map_in_threads

CHUNK_ROWS = 2048
_BYTES_PER_ENTRY = 12


@frozen(eq=False)
class Binding:
    """A kernel and the parameterization of each field, all adapted to the data."""

    kernel: Kernel
    parameterizations: Sequence[Parameterization]
    unknowns: Sequence[Unknowns]


@frozen(eq=False)
class Chunk:
    """Consecutive rows of the matrix, with what the kernel said of them."""

    first: int
    matrix: Sparse
    reference: Floats
    rejected: Mapping[int, str]
    notices: Mapping[str, int]


class Sensitivity(Operator):
    """The matrix A, as a scipy LinearOperator with one row a datum and ``.tocsr()``.

    Attributes
    ----------
    unknowns
        The field and basis behind each range of columns.
    reference, delays
        Each row's time in the reference model, and its observed time less that, in s.
    rejected
        Why a row is empty, by its number.
    notices
        How many rows each of the kernel's remarks applies to.
    """

    def __init__(
        self,
        stored: SparseOperator,
        unknowns: Sequence[Unknowns],
        reference: Floats,
        delays: Floats,
        rejected: Mapping[int, str],
        notices: Mapping[str, int],
    ) -> None:
        super().__init__(stored.shape)
        self._stored, self.unknowns = stored, unknowns
        self.reference, self.delays = reference, delays
        self.rejected, self.notices = rejected, notices

    def served(self) -> "Sensitivity":
        """Return the matrix without its rejected rows."""
        keep, stored = ~self._stored.empty_rows(), self._stored.without_empty_rows()
        return Sensitivity(
            stored, self.unknowns, self.reference[keep], self.delays[keep], {}, self.notices
        )

    def hit_counts(self) -> Floats:
        """Return how many rows sense each unknown."""
        return self._stored.hit_counts().astype(float)

    @property
    def has_rows(self) -> bool:
        return self._stored.has_rows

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
    binding = bind(resolve("kernel", kernel), resolve("parameterization", parameterization), data)
    matrix = assemble(binding, data)
    warn_of_notices(matrix.notices)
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


def bound(plugin: Any, context: Data | Survey) -> Any:
    """Return the plugin adapted to the data, if it is one that adapts."""
    return plugin.bind(context) if hasattr(plugin, "bind") else plugin


def bind(kernel: Kernel, parameterization: Parameterization, data: Data) -> Binding:
    kernel = bound(kernel, data)
    adapted, unknowns, first = [], [], 0
    for field in kernel.fields(data):
        chosen = bound(parameterization, Survey(data, kernel, field))
        basis = chosen.basis(field.domain)
        if field.is_sensed_in(basis.domain):
            adapted.append(chosen)
            unknowns.append(Unknowns(field, basis, slice(first, first + basis.n_unknowns)))
            first += basis.n_unknowns
    if not unknowns:
        raise InputError("The data sense no part of the model. Check its region and depths.")
    return Binding(kernel, adapted, unknowns)


def assemble(binding: Binding, data: Data, memory: float = np.inf) -> Sensitivity:
    """Return the matrix, or raise InputError as soon as it is seen to exceed `memory` bytes."""
    reference = np.empty(len(data))
    rejected: dict[int, str] = {}
    notices: Counter[str] = Counter()

    def blocks() -> Iterator[Sparse]:
        entries = 0
        for chunk in chunks(binding.kernel, binding.unknowns, data):
            stop = chunk.first + len(chunk.reference)
            reference[chunk.first : stop] = chunk.reference
            rejected.update(chunk.rejected)
            notices.update(chunk.notices)
            entries += chunk.matrix.nnz
            if entries * _BYTES_PER_ENTRY > memory:
                raise InputError(
                    f"The matrix needs about {entries * _BYTES_PER_ENTRY * len(data) / stop / 1e9:.3g}"
                    f" GB, and run.memory allows {memory / 1e9:.3g}. Raise it, or use fewer unknowns."
                )
            yield chunk.matrix

    stored = SparseOperator.stack(blocks(), binding.unknowns[-1].columns.stop)
    for row in np.flatnonzero(stored.empty_rows()).tolist():
        rejected.setdefault(row, "senses no part of the model; widen its region or depths")
    delays = np.where(np.isnan(data.totals), data.values, data.totals - reference)
    delays[list(rejected)] = 0.0
    return Sensitivity(
        stored, binding.unknowns, reference, delays, dict(sorted(rejected.items())), +notices
    )


def chunks(kernel: Kernel, unknowns: Sequence[Unknowns], data: Data) -> Iterator[Chunk]:
    """Yield the matrix in order. Fields of the support that have no unknowns count as zero."""

    def build(first: int) -> Chunk:
        rows = data.take(slice(first, first + CHUNK_ROWS))
        support = kernel.support(rows)
        _check(support, len(rows), lambda: title("kernel", kernel))
        blocks = [_block(support, block, len(rows)) for block in unknowns]
        matrix = blocks[0] if len(blocks) == 1 else sparse.hstack(blocks, format="csr")
        rejected = {first + row: reason for row, reason in support.rejected.items()}
        notices = {**support.notices, _OUTSIDE: _count_leaving(support, unknowns)}
        return Chunk(first, matrix, support.reference, rejected, notices)

    with progress.task("Tracing", len(data)) as advance:
        for chunk in map_in_threads(build, range(0, len(data), CHUNK_ROWS)):
            advance(len(chunk.reference))
            yield chunk


def _block(support: Support, unknowns: Unknowns, rows: int) -> Sparse:
    basis = unknowns.basis
    blocks = [integrate(basis, part) for part in support.parts if part.field == unknowns.field.name]
    if not blocks:
        return sparse.csr_array((rows, basis.n_unknowns))
    block = sum(blocks[1:], blocks[0])
    if block.shape != (rows, basis.n_unknowns) or not np.isfinite(block.data).all():
        raise PluginError(f"The basis {type(basis).__name__} returned NaN or a wrong shape.")
    return block


_OUTSIDE = "start or end outside the model's region, where the reference model is taken to hold"


def _count_leaving(support: Support, unknowns: Sequence[Unknowns]) -> int:
    leaving = set()
    for part in support.parts:
        for block in unknowns:
            domain = block.basis.domain
            if block.field.name != part.field or isinstance(domain, Indices):
                continue
            if isinstance(part, Paths) and domain.region != GLOBE:
                rows = np.flatnonzero(np.diff(part.offsets))
                for node in (part.offsets[rows], part.offsets[rows + 1] - 1):
                    ends = part.positions(rows, part.angle[node], part.radius[node])
                    leaving.update(rows[~domain.region.contains(*to_geographic(ends)[:2])].tolist())
    return len(leaving)


def _check(support: Support, rows: int, name: Callable[[], str]) -> None:
    """Compiled loops trust these arrays, so a plugin's slip must be caught before them."""
    if np.shape(support.reference) != (rows,):
        raise PluginError(f"The {name()} did not return one reference value for each row.")
    served = np.ones(rows, dtype=bool)
    served[list(support.rejected)] = False
    finite = np.isfinite(support.reference[served]).all()
    for part in support.parts:
        nodes = (part.position,) if isinstance(part, Points) else (part.angle, part.radius)
        planes = () if isinstance(part, Points) else (part.origin, part.heading)
        lengths = np.diff(part.offsets)
        if (
            len(lengths) != rows
            or part.offsets[0] != 0
            or (lengths < 0).any()
            or any(len(array) != part.offsets[-1] for array in (*nodes, part.weight))
            or any(array.shape != (rows, 3) for array in planes)
        ):
            raise PluginError(f"The {name()} returned a support whose arrays differ in shape.")
        if lengths[~served].any():
            raise PluginError(f"The {name()} returned nodes for a row that it rejected.")
        finite &= all(np.isfinite(array).all() for array in (*nodes, *planes, part.weight))
    if not finite:
        raise PluginError(f"The {name()} returned NaN or infinity for a row that it did not reject.")
