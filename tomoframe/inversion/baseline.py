"""The best featureless model, against which a fit is measured."""

from collections.abc import Sequence

import numpy as np
from attrs import evolve

from tomoframe.arrays import Floats
from tomoframe.bases import TensorBasis, gradient_factors
from tomoframe.geometry import Indices
from tomoframe.inversion.driver import Driver
from tomoframe.inversion.linear import Equations
from tomoframe.inversion.regularization import combine
from tomoframe.inversion.stopping import Stopping
from tomoframe.linalg import Operator
from tomoframe.protocols.model import Unknowns
from tomoframe.runtime.spill import spilled


def featureless_residuals(
    equations: Equations, unknowns: Sequence[Unknowns], row_scale: Floats
) -> Floats:
    """Return residual/σ of the best uniform fields, with the same event and station terms."""
    uniform = np.column_stack([_uniform(block, equations.A.shape[1]) for block in unknowns])
    columns = equations.A.forward(uniform)
    sizes = np.sqrt(np.einsum("i,i,ij,ij->j", row_scale, row_scale, columns, columns))
    columns /= np.where(sizes > 0, sizes, 1.0)
    A = _Dense(spilled(columns))
    no_penalty = combine([], A, row_scale)[0]
    system = evolve(equations, A=A, row_scale=row_scale, column_kinds=None).system(no_penalty)
    data, driver = equations.data[:, None], Driver.default(Stopping())
    return spilled(system.residuals(data, driver.run(system, data, 0.0).x)[:, 0])


def _uniform(block: Unknowns, count: int) -> Floats:
    """Return the coefficients of the models in which a field has no gradient, or else of zero."""
    basis = block.basis
    if isinstance(basis, TensorBasis):
        flat = basis.gradient_pairs()[2]
    else:
        flat = None if isinstance(basis.domain, Indices) else gradient_factors(basis).flat
    models = np.zeros((count, 1 if flat is None else max(flat.shape[1], 1)))
    if flat is not None and flat.size:
        models[block.columns] = flat
    return models


class _Dense(Operator):
    def __init__(self, entries: Floats) -> None:
        super().__init__((entries.shape[0], entries.shape[1]))
        self._entries = entries

    def forward(self, v: Floats) -> Floats:
        product: Floats = np.einsum("ij,jk->ik", self._entries, v)
        return product

    def adjoint_of(self, u: Floats) -> Floats:
        product: Floats = np.einsum("ij,ik->jk", self._entries, u)
        return product

    def column_squares(self, scale: Floats) -> Floats:
        squares: Floats = np.einsum("i,i,ij,ij->j", scale, scale, self._entries, self._entries)
        return squares
