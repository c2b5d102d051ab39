"""Between the coefficients of a basis and functions on its grid."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from attrs import frozen
from scipy import sparse

from tomoframe.arrays import Floats
from tomoframe.bases.evaluation import grid_of, on_grid
from tomoframe.geometry import Grid
from tomoframe.linalg import Operator, solve_definite
from tomoframe.protocols.parameterization import Basis


@frozen(eq=False)
class Gridding:
    """A basis on its grid. Coefficients have shape (unknowns, k), and values (cells, k)."""

    basis: Basis

    @cached_property
    def grid(self) -> Grid:
        return grid_of(self.basis)

    @cached_property
    def _design(self) -> Operator:
        return on_grid(self.basis)

    def values(self, x: Floats) -> Floats:
        """Return Σ x_j f_j in each cell."""
        return self._design.forward(np.ascontiguousarray(x, dtype=float))

    def moments(self, values: Floats) -> Floats:
        """Return the integral of a function times each f_j."""
        return self._design.adjoint_of(self.grid.measure[:, None] * values)

    def with_moments(self, moments: Floats) -> Floats:
        """Return the coefficients of the function that has these moments."""
        solved: Floats = self._mass_solver(moments)
        return solved

    @cached_property
    def _mass_solver(self) -> Callable[[Floats], Floats]:
        if hasattr(self.basis, "mass_solver"):
            solver: Callable[[Floats], Floats] = self.basis.mass_solver()
            return solver
        if not self._design.has_rows:
            ones = np.ones((self.basis.n_unknowns, 1))
            return lambda b: solve_definite(lambda x: self.moments(self.values(x)), b, ones, 1e-12)[
                0
            ]
        rows = self._design.tocsr()
        mass = sparse.csr_array(rows.T @ sparse.diags_array(self.grid.measure) @ rows)
        return lambda b: solve_definite(lambda x: mass @ x, b, mass.diagonal()[:, None], 1e-12)[0]


def project(basis: Basis, function: Callable[[Floats], Floats]) -> Floats:
    """Return the coefficients that come closest to a function of points, in the mean square."""
    gridding = Gridding(basis)
    values = function(gridding.grid.points)[:, None]
    return gridding.with_moments(gridding.moments(values))[:, 0]
