"""Functions on the sphere with one unknown at each node of a mesh. Both kinds sum to one."""

import math
from collections.abc import Sequence

import numpy as np
from attrs import frozen
from scipy import sparse
from scipy.spatial import cKDTree

import tomoframe as tf
from tomoframe.arrays import Floats, Sparse
from tomoframe.geometry import Sphere
from tomoframe.linalg import Operator, as_operator
from tomoframe_meshes.mesh import Mesh

_CELLS_PER_SPACING = 2
_COARSEST_CELL = 2.0  # degrees


@frozen(eq=False)
class LinearFunctions:
    """Each is 1 at its node, and falls linearly to 0 at the neighbouring ones."""

    domain: Sphere
    mesh: Mesh
    refinement: float

    @property
    def n_unknowns(self) -> int:
        return len(self.mesh.nodes)

    @property
    def cell_size(self) -> float:
        return (
            min(math.degrees(self.mesh.spacing) / _CELLS_PER_SPACING, _COARSEST_CELL)
            / self.refinement
        )

    @property
    def spacing(self) -> float:
        return self.domain.radius * math.radians(self.cell_size)

    def evaluate(self, points: Floats) -> Sparse:
        inside = self.domain.contains(points)
        values = self._at(points[inside] / np.linalg.norm(points[inside], axis=1, keepdims=True))
        offsets = values.indptr[np.concatenate([[0], np.cumsum(inside)])]
        return sparse.csr_array(
            (values.data, values.indices, offsets), (len(points), self.n_unknowns)
        )

    def _at(self, directions: Floats) -> Sparse:
        return self.mesh.interpolation(directions)

    def _at_nodes(self) -> Sparse:
        return sparse.eye_array(self.n_unknowns, format="csr")

    def mass_factor(self) -> Sparse:
        return self.mesh.edge_factors()[0] @ self._at_nodes()

    def gradient_factors(self, breaks: Sequence[float] = ()) -> tf.Gradient:
        D = self.mesh.edge_factors()[1] @ self._at_nodes()
        return tf.Gradient(D, flat=np.ones((self.n_unknowns, 1)))


@frozen(eq=False)
class SphericalSplines(LinearFunctions):
    """Cubic B-splines of the distance from each node (Wang and Dahlen 1995), divided by their sum.

    Their integrals are taken from their values at the nodes, which keeps the penalties sparse.
    """

    def _at(self, directions: Floats) -> Sparse:
        spacing = self.mesh.spacing
        chord = 2 * math.sin(min(spacing, math.pi / 2))
        pairs = cKDTree(directions).sparse_distance_matrix(
            cKDTree(self.mesh.nodes), chord, output_type="ndarray"
        )
        z = np.minimum(2 * np.arcsin(np.minimum(pairs["v"] / 2, 1)) / spacing, 2)
        values = np.where(z < 1, 1 - 1.5 * z**2 + 0.75 * z**3, (2 - z) ** 3 / 4)
        values /= np.bincount(pairs["i"], values)[pairs["i"]]
        return sparse.csr_array(
            (values, (pairs["i"], pairs["j"])), (len(directions), self.n_unknowns)
        )

    def _at_nodes(self) -> Sparse:
        return self._at(self.mesh.nodes)

    def conditioner(self) -> Operator:
        """Return roughly the map from values at the nodes to coefficients: bumps are nearly dependent.

        It is four terms of a Neumann series, which stays sparse and cannot be singular.
        """
        identity = sparse.eye_array(self.n_unknowns, format="csr")
        rest = identity - 1.7 * self._at_nodes()
        inverse = (identity + rest) @ (identity + rest @ rest)
        inverse.data[np.abs(inverse.data) < 1e-4] = 0
        inverse.eliminate_zeros()
        return as_operator(inverse)
