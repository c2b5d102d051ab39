"""A basis for a shell, as the product of a lateral and a radial one."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np
from attrs import frozen
from scipy import sparse
from scipy.linalg import null_space

from tomoframe.arrays import Floats, Sparse
from tomoframe.bases.cells import Tiling, integrate_tiles
from tomoframe.bases.evaluation import grid_of, on_grid, spacing_of
from tomoframe.bases.integrals import gradient_factors, mass_factor
from tomoframe.bases.layers import Layers
from tomoframe.bases.least_squares import Gridding
from tomoframe.geometry import Axis, Grid, Part, Shell, Sphere
from tomoframe.linalg import Operator, as_operator
from tomoframe.linalg.products import Kronecker
from tomoframe.protocols.members import optional
from tomoframe.protocols.parameterization import Basis, Gradient


class RadialBasis(Protocol):
    """Functions of depth. In its integrals, r is the radius as a fraction of the planet's."""

    @property
    def n_unknowns(self) -> int: ...

    @property
    def axis(self) -> Axis:
        """Cells in depth that span the functions and resolve them."""

    def evaluate(self, depth: Floats) -> Sparse | Floats:
        """Return the functions at depths in km, in the shape (depths, n_unknowns)."""

    def mass_factor(self, power: int) -> Sparse:
        """Return M with ‖M x‖² = ∫ f² r^power dr."""

    def derivative_factor(self, breaks: Sequence[float] = ()) -> Sparse:
        """Return D with ‖D x‖² = ∫ (df/dr)² r² dr, not taken across the depths in `breaks`."""


@frozen(eq=False)
class TensorBasis:
    """Every radial function times every function of a basis on the sphere.

    The lateral index runs fastest. If the radial basis is `Layers` and the lateral one is a
    `Tiling`, paths are integrated exactly.
    """

    lateral: Basis
    radial: RadialBasis

    @property
    def n_unknowns(self) -> int:
        return self.lateral.n_unknowns * self.radial.n_unknowns

    @property
    def domain(self) -> Shell:
        surface, edges = self.lateral.domain, self.radial.axis.edges
        assert isinstance(surface, Sphere)
        return Shell(float(edges[0]), float(edges[-1]), surface.radius, surface.region)

    @property
    def convention(self) -> str | None:
        lateral = optional(self.lateral, "convention")
        return lateral and f"{lateral} That index runs fastest, then the function of depth."

    @property
    def spacing(self) -> float:
        return min(spacing_of(self.lateral), float(np.median(np.diff(self.radial.axis.edges))) / 2)

    def grid(self) -> Grid:
        return self.domain.grid_on(self.radial.axis, *grid_of(self.lateral).axes)

    def evaluate(self, points: Floats) -> Sparse:
        depth = self.domain.radius - np.sqrt(np.einsum("ij,ij->i", points, points))
        return _row_products(
            sparse.csr_array(self.radial.evaluate(depth)),
            sparse.csr_array(self.lateral.evaluate(points)),
        )

    def integrate(self, part: Part) -> Sparse | None:
        if not (isinstance(self.radial, Layers) and isinstance(self.lateral, Tiling)):
            return None
        return integrate_tiles(self.lateral, part, self.domain.radius - self.radial.axis.edges)

    def mass_factor(self) -> Sparse:
        return sparse.kron(self.radial.mass_factor(2), mass_factor(self.lateral), format="csr")

    def gradient_pairs(
        self, breaks: Sequence[float] = ()
    ) -> tuple[tuple[Sparse, Sparse], tuple[Sparse, Sparse], Floats | None]:
        """Return the members of a `Gradient`, with each matrix as its two Kronecker factors."""
        (lateral, mass), radial = self._lateral_factors, self.radial.derivative_factor(breaks)
        level = null_space(np.vstack([radial.toarray(), np.zeros(radial.shape[1])]), 1e-9)
        return (
            # The 1/r² of the lateral gradient cancels the r² of the volume.
            (self.radial.mass_factor(0), lateral.lateral),
            (radial, mass),
            None if lateral.flat is None else np.kron(level, lateral.flat),
        )

    @cached_property
    def _lateral_factors(self) -> tuple[Gradient, Sparse]:
        return gradient_factors(self.lateral), mass_factor(self.lateral)

    def gradient_factors(self, breaks: Sequence[float] = ()) -> Gradient:
        lateral, radial, flat = self.gradient_pairs(breaks)
        return Gradient(sparse.kron(*lateral, "csr"), sparse.kron(*radial, "csr"), flat)

    def conditioner(self) -> Operator | None:
        lateral = optional(self.lateral, "conditioner", lambda: None)()
        if isinstance(self.radial, Layers) and lateral is None:
            return None
        root = self.radial.mass_factor(0).toarray()
        values, vectors = np.linalg.eigh(root.T @ root)
        lateral = sparse.eye_array(self.lateral.n_unknowns) if lateral is None else lateral
        return Kronecker((vectors / np.sqrt(values)) @ vectors.T, as_operator(lateral))

    def on_grid(self) -> Operator:
        return Kronecker(self.radial.evaluate(self.radial.axis.centres), on_grid(self.lateral))

    def mass_solver(self) -> Callable[[Floats], Floats]:
        """Return `Gridding.with_moments`, which here works on one direction at a time."""
        axis, lateral = self.radial.axis, Gridding(self.lateral)
        shells = -np.diff((1 - axis.edges / self.domain.radius) ** 3)[:, None] / 3
        design = sparse.csr_array(self.radial.evaluate(axis.centres)).toarray()
        inverse = np.linalg.pinv(design.T @ (shells * design), hermitian=True)

        def solve(moments: Floats) -> Floats:
            cube = moments.reshape(len(inverse), -1, moments.shape[1])
            maps = np.tensordot(cube, inverse, (0, 0))  # lateral, k, radial
            solved = lateral.with_moments(maps.reshape(len(maps), -1)).reshape(maps.shape)
            return solved.transpose(2, 0, 1).reshape(moments.shape)

        return solve


def _row_products(slow: Sparse, fast: Sparse) -> Sparse:
    """Return the Kronecker product of each row of one matrix with the same row of the other."""
    row_of_entry = np.repeat(np.arange(slow.shape[0]), np.diff(slow.indptr))
    copies = fast[row_of_entry]
    lengths = np.diff(copies.indptr)
    entries = copies.data * np.repeat(slow.data, lengths)
    columns = copies.indices + np.repeat(slow.indices.astype(np.int64) * fast.shape[1], lengths)
    shape = slow.shape[0], slow.shape[1] * fast.shape[1]
    return sparse.csr_array((entries, columns, copies.indptr[slow.indptr]), shape)
