"""Fine cells that carry a smooth basis, so that its dense rows are never stored.

Data are integrated exactly through the cells, and each cell takes the field's value at its centre.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from tomoframe.arrays import Ints
from tomoframe.bases.evaluation import evaluation_matrix
from tomoframe.bases.layers import Layers
from tomoframe.bases.rings import Rings
from tomoframe.bases.tensor import TensorBasis
from tomoframe.geometry import Sphere
from tomoframe.linalg import Operator, as_operator
from tomoframe.linalg.composed import Block, assembled
from tomoframe.linalg.products import Kronecker
from tomoframe.protocols.members import optional
from tomoframe.protocols.model import Unknowns
from tomoframe.protocols.parameterization import Basis

# A surface has so few cells that it can afford more.
_SURFACE_REFINEMENT = 2


def carrier_of(basis: Basis, coarseness: int = 1) -> tuple[Basis, Operator] | None:
    """Return the cells and the operator B from coefficients to their values, if it needs any."""
    if not isinstance(basis, TensorBasis):
        return _lateral_carrier(basis, _SURFACE_REFINEMENT / coarseness, 1)
    axis = basis.radial.axis
    lateral = _lateral_carrier(basis.lateral, 1 / coarseness, len(axis.centres))
    if lateral is None:
        return None
    layers = Layers(np.append(axis.edges[:-1:coarseness], axis.edges[-1]), basis.domain.radius)
    thicknesses = layers.evaluate(axis.centres).T * np.diff(axis.edges)
    means = thicknesses / thicknesses.sum(axis=1)[:, None] @ basis.radial.evaluate(axis.centres)
    return TensorBasis(lateral[0], layers), Kronecker(means, lateral[1])


def _lateral_carrier(basis: Basis, refinement: float, layers: int) -> tuple[Basis, Operator] | None:
    if not ((size := optional(basis, "cell_size")) and isinstance(basis.domain, Sphere)):
        return None
    rings = Rings.covering(basis.domain, size / refinement, equal_area=True, layers=layers)
    if own := optional(basis, "on_rings"):
        return rings, own(rings)
    return rings, as_operator(evaluation_matrix(basis, rings.centres()))


def carried(
    unknowns: Sequence[Unknowns], coarseness: int = 1
) -> tuple[list[Unknowns], Operator | None]:
    """Return the fields as the stored matrix sees them, and B for all together unless it is I."""
    carriers = [carrier_of(block.basis, coarseness) for block in unknowns]
    if not any(carriers):
        return list(unknowns), None
    stored, blocks, first = [], [], 0
    for block, carrier in zip(unknowns, carriers, strict=True):
        cells, B = carrier or (block.basis, as_operator(sparse.eye_array(block.basis.n_unknowns)))
        stored.append(Unknowns(block.field, cells, slice(first, first + cells.n_unknowns)))
        blocks.append(Block(B, stored[-1].columns, block.columns))
        first += cells.n_unknowns
    return stored, assembled(blocks, (first, unknowns[-1].columns.stop))


def carried_coarsely(unknowns: Sequence[Unknowns]) -> tuple[Ints, Operator]:
    """Return for each carrying cell the one twice as large that holds it, and B for those."""
    (fine, _), (coarse, B) = carried(unknowns), carried(unknowns, 2)
    assert B is not None
    pairs = zip(fine, coarse, strict=True)
    return np.concatenate([to.columns.start + _holders(of.basis, to.basis) for of, to in pairs]), B


def _holders(fine: Basis, coarse: Basis) -> Ints:
    if fine is coarse:
        return np.arange(fine.n_unknowns)
    if isinstance(fine, Rings):
        assert isinstance(coarse, Rings)
        return coarse.locate(fine.centres())
    assert isinstance(fine, TensorBasis) and isinstance(coarse, TensorBasis)
    layers = np.arange(fine.radial.n_unknowns)[:, None] // 2
    return np.ravel(layers * coarse.lateral.n_unknowns + _holders(fine.lateral, coarse.lateral))


def conditioner_of(unknowns: Sequence[Unknowns]) -> Operator | None:
    """Return the bases' conditioners as one operator, or None if none has any."""
    own = [optional(block.basis, "conditioner", lambda: None)() for block in unknowns]
    if all(T is None for T in own):
        return None
    blocks = [
        Block(
            as_operator(sparse.eye_array(u.basis.n_unknowns) if T is None else T),
            u.columns,
            u.columns,
        )
        for u, T in zip(unknowns, own, strict=True)
    ]
    return assembled(blocks, (unknowns[-1].columns.stop,) * 2)
