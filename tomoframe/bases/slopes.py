"""The gradient of a field in each cell of its grid, for penalties that are not quadratic in it."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from attrs import frozen
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from tomoframe.arrays import Floats, Sparse
from tomoframe.bases.evaluation import evaluation_matrix, grid_of, on_grid
from tomoframe.bases.integrals import differences
from tomoframe.geometry import Axis, Box, Domain, Grid, Shell, Sphere
from tomoframe.protocols.members import optional
from tomoframe.protocols.parameterization import Basis

_MOST_ENTRIES = 20_000_000
_CELLS_FOR_A_FUNCTION = 100
_PROBED = 100  # points, by which the entries are counted


@frozen(eq=False)
class GridValues:
    """The map from coefficients to values on a grid: sparse if it can be, or else an operator."""

    grid: Grid
    matrix: Any

    @classmethod
    def of(cls, basis: Basis, grid: Grid | None = None) -> "GridValues":
        """Return the map to a grid; by default the basis's own, or a coarser if that will do."""
        own = grid_of(basis)
        chosen = grid or _no_finer_than_needed(own, basis)
        some = evaluation_matrix(basis, chosen.points[:: len(chosen.points) // _PROBED + 1])
        if chosen is own and some.nnz / some.shape[0] * len(own.points) > _MOST_ENTRIES:
            return cls(own, on_grid(basis))
        return cls(chosen, evaluation_matrix(basis, chosen.points))

    @staticmethod
    def product(rows: Sparse, matrix: Any) -> Any:
        """Return sparse rows times a matrix or an operator, in the form of the latter."""
        return (rows if sparse.issparse(matrix) else aslinearoperator(rows)) @ matrix


def _no_finer_than_needed(grid: Grid, basis: Basis) -> Grid:
    step, domain = (
        math.isqrt(len(grid.points) // (_CELLS_FOR_A_FUNCTION * basis.n_unknowns)),
        basis.domain,
    )
    is_smooth = optional(getattr(basis, "lateral", basis), "cell_size")
    if not (is_smooth and step > 1 and isinstance(domain, Sphere | Shell)):
        return grid
    *depth, latitude, longitude = grid.axes
    coarse = (
        Axis.even(a.name, a.edges[0], a.edges[-1], step * np.ptp(a.edges[:2]))
        for a in (latitude, longitude)
    )
    return domain.grid_on(*depth, *coarse)


def grid_derivatives(grid: Grid, domain: Domain, breaks: Sequence[float] = ()) -> list[Sparse]:
    """Return for each axis the matrix from values on a grid to their derivative along it.

    Each cell gets the difference to the next, or 0 if it is the last or one of the depths in `breaks`
    lies between them. The unit of length is the planet's radius, or a box's longest side.
    """
    size = domain.size if isinstance(domain, Box) else getattr(domain, "radius", 1.0)
    centres = dict(
        zip((a.name for a in grid.axes), np.ix_(*(a.centres for a in grid.axes)), strict=True)
    )
    radius = 1 - centres["depth"] / size if isinstance(domain, Shell) else 1.0
    identities, derivatives = [sparse.eye_array(count) for count in grid.shape], []
    for number, axis in enumerate(grid.axes):
        is_an_angle = axis.name in ("latitude", "longitude")
        wraps = (
            axis.name == "longitude" and isinstance(domain, Sphere | Shell) and domain.region.wraps
        )
        steps = np.diff(axis.centres, append=axis.centres[0] + 360 if wraps else np.inf)
        for depth in breaks if axis.name == "depth" and len(steps) > 1 else ():
            steps[np.abs(axis.edges[1:-1] - depth).argmin()] = np.inf
        along = differences(len(steps), wraps=True) / steps[:, None]
        metric = radius * np.radians(1.0) if is_an_angle else 1 / size
        if axis.name == "longitude":
            metric = metric * np.cos(np.radians(centres["latitude"]))
        whole = reduce(sparse.kron, [*identities[:number], along, *identities[number + 1 :]])
        lengths: Floats = np.broadcast_to(metric, grid.shape).ravel()
        derivatives.append(sparse.csr_array(sparse.diags_array(1 / lengths) @ whole))
    return derivatives
