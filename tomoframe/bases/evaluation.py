"""Between coefficients, values on a grid, and the rows of the matrix."""

from typing import cast

import numpy as np
from scipy import sparse

from tomoframe.arrays import Floats, Sparse
from tomoframe.geometry import Box, Curtains, Grid, Part, Points, Segments
from tomoframe.linalg import Operator, as_operator
from tomoframe.protocols.members import optional
from tomoframe.protocols.parameterization import Basis, batches_of_values, evaluated


def spacing_of(basis: Basis) -> float:
    """Return the quadrature step in km: the basis's own, or a third of its mean cell."""
    return optional(basis, "spacing") or basis.domain.cell_size(basis.n_unknowns) / 3


def grid_of(basis: Basis) -> Grid:
    """Return the grid on which fields in this basis are written out."""
    own = optional(basis, "grid")
    grid: Grid = own() if own else basis.domain.grid(spacing_of(basis))
    return grid


def evaluation_matrix(basis: Basis, points: Floats) -> Sparse:
    """Return ``basis.evaluate(points)`` as a csr_array."""
    blocks = [sparse.csr_array(values) for _, values in batches_of_values(basis, points)]
    return sparse.vstack(blocks, format="csr")


def on_grid(basis: Basis) -> Operator:
    """Return the operator from coefficients to values on the basis's grid."""
    if own := optional(basis, "on_grid"):
        return cast(Operator, own())
    return as_operator(evaluation_matrix(basis, grid_of(basis).points))


def sample(basis: Basis, x: Floats, points: Floats | None = None) -> Floats:
    """Return the field with coefficients x at some points, or in the shape of its grid.

    A second axis of x becomes the last of the result.
    """
    if points is None:
        values = on_grid(basis).forward(np.ascontiguousarray(x.reshape(len(x), -1), dtype=float))
        return values.reshape(*grid_of(basis).shape, *x.shape[1:])
    return evaluated(basis, x, points)


def perturbed(basis: Basis, x: Floats, depths: Floats, profile: Floats) -> Floats:
    """Return a 1-D profile times 1 + the field, on its grid. Each layer has the profile's mean."""
    edges = grid_of(basis).axes[0].edges
    within = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(16) + 0.5) / 16
    means = np.interp(within, depths, profile).mean(axis=1)
    return np.asarray(means[:, None, None] * (1 + sample(basis, x)))


def integrate(basis: Basis, part: Part) -> Sparse:
    """Return the matrix rows of a part of a support, as a csr_array."""
    if isinstance(part, Curtains) and not hasattr(basis, "branches"):
        part = part.to_points(spacing_of(basis))
    if isinstance(part, Segments) and not isinstance(basis.domain, Box):
        part = part.to_points(spacing_of(basis))
    rows = optional(basis, "integrate", lambda part: None)(part)
    if rows is not None:
        return sparse.csr_array(rows)
    return integrate_points(basis, part.to_points(spacing_of(basis)))


def integrate_points(basis: Basis, points: Points) -> Sparse:
    """Return the matrix rows of quadrature nodes, through `evaluate`."""
    count = len(points.offsets) - 1
    total = sparse.csr_array((count, basis.n_unknowns))
    for batch, values in batches_of_values(basis, points.position):
        weight = points.weight[batch]
        offsets = np.clip(points.offsets - batch.start, 0, len(weight))
        summing = sparse.csr_array((weight, np.arange(len(weight)), offsets), (count, len(weight)))
        total = total + sparse.csr_array(summing @ values)
    return total
