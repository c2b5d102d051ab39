"""Meet a kernel with bases, a batch of rows at a time."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from attrs import asdict, frozen
from scipy import sparse

from tomoframe.arrays import Floats, Ints, Sparse
from tomoframe.bases import integrate
from tomoframe.data import Data
from tomoframe.forward.outside import arcs_leave
from tomoframe.geometry import GLOBE, Curtains, Paths, Shell, Sphere, Support
from tomoframe.protocols.kernel import Kernel
from tomoframe.protocols.model import Unknowns
from tomoframe.registry.factory import require_returned, title
from tomoframe.runtime.errors import PluginError


@frozen(eq=False)
class Traced:
    """Some `rows` of the matrix, with what the kernel said of them."""

    rows: Ints
    reference: Floats
    source_derivatives: Floats  # NaN if the kernel gives none
    rejected: Mapping[int, str]
    notices: Mapping[str, int]

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(
            np.concatenate([part.rows for part in parts]),
            np.concatenate([part.reference for part in parts]),
            np.concatenate([part.source_derivatives for part in parts]),
            {row: reason for part in parts for row, reason in part.rejected.items()},
            dict(sum((Counter(part.notices) for part in parts), Counter())),
        )


def trace(
    kernel: Kernel, unknowns: Sequence[Unknowns], data: Data, rows: Ints
) -> tuple[Traced, Sparse]:
    """Return a batch of rows as a csr_array. Fields that have no unknowns count as zero."""
    support = kernel.support(data.take(rows))
    check_support(support, len(rows), kernel)
    blocks = [_block(support, block, len(rows)) for block in unknowns]
    notices = {**support.notices, OUTSIDE: _count_leaving(support, unknowns, blocks)}
    blocks = blocks or [sparse.csr_array((len(rows), 0))]
    matrix = blocks[0] if len(blocks) == 1 else sparse.hstack(blocks, format="csr")
    rejected = {int(rows[row]): reason for row, reason in support.rejected.items()}
    given = support.source_derivatives
    derivatives = np.full((len(rows), 4), np.nan) if given is None else given
    return Traced(rows, support.reference, derivatives, rejected, notices), matrix


def _block(support: Support, unknowns: Unknowns, rows: int) -> Sparse:
    basis = unknowns.basis
    blocks = [integrate(basis, part) for part in support.parts if part.field == unknowns.field.name]
    if not blocks:
        return sparse.csr_array((rows, basis.n_unknowns))
    block = sum(blocks[1:], blocks[0])
    if block.shape != (rows, basis.n_unknowns) or not np.isfinite(block.data).all():
        raise PluginError(f"The basis {type(basis).__name__} returned NaN or a wrong shape.")
    return block


OUTSIDE = (
    "start or end outside the model's region, or leave it on the way; the reference model is taken "
    "to hold there"
)


def _count_leaving(support: Support, unknowns: Sequence[Unknowns], blocks: Sequence[Sparse]) -> int:
    leaving = set()
    for part in support.parts:
        for block, matrix in zip(unknowns, blocks, strict=True):
            domain = block.basis.domain
            if block.field.name != part.field or not isinstance(domain, Sphere | Shell):
                continue
            paths = part.paths if isinstance(part, Curtains) else part
            if isinstance(paths, Paths) and domain.region != GLOBE:
                rows = np.flatnonzero(np.diff(paths.offsets) * np.diff(matrix.indptr))
                span = paths.angle[paths.offsets[rows]], paths.angle[paths.offsets[rows + 1] - 1]
                leaves = arcs_leave(domain.region, paths.origin[rows], paths.heading[rows], *span)
                leaving.update(rows[leaves].tolist())
    return len(leaving)


def check_support(support: Support, rows: int, kernel: Kernel) -> None:
    """Raise PluginError unless a support's arrays have the right shapes and are finite.

    Compiled loops trust these arrays, so a plugin's slip must be caught before them.
    """

    def fault(returned: str) -> PluginError:
        return PluginError(f"The {title('kernel', kernel)} returned {returned}.")

    require_returned("kernel", kernel, support, Support)
    if np.shape(support.reference) != (rows,):
        raise fault("other than one reference value for each row")
    served = np.ones(rows, dtype=bool)
    served[list(support.rejected)] = False
    finite = np.isfinite(support.reference[served]).all()
    for part in (one.paths if isinstance(one, Curtains) else one for one in support.parts):
        arrays = {
            key: value
            for key, value in asdict(part, recurse=False).items()
            if key not in ("field", "offsets")
        }
        shapes = {key: np.shape(value) for key, value in arrays.items()}
        planes = [arrays.pop(key) for key in ("origin", "heading") if key in arrays]
        nodes = list(arrays.values())
        lengths = np.diff(part.offsets)
        if (
            len(lengths) != rows
            or part.offsets[0] != 0
            or (lengths < 0).any()
            or any(len(array) != part.offsets[-1] for array in nodes)
            or any(array.shape != (rows, 3) for array in planes)
        ):
            raise fault(
                f"the shapes {shapes} for {rows} rows, with {len(part.offsets)} offsets from "
                f"{part.offsets[0]} to {part.offsets[-1]}. Offsets must rise from 0 to the number of "
                "nodes, and be one more than the rows"
            )
        if lengths[~served].any():
            raise fault("nodes for a row that it rejected")
        finite &= all(np.isfinite(np.einsum("i->", np.ravel(array))) for array in (*nodes, *planes))
    if not finite:
        raise fault("NaN or infinity for a row that it did not reject")
