"""Smooth caps on nodes that are spread evenly over the sphere."""

import numpy as np
from attrs import frozen, validators
from scipy import sparse
from scipy.spatial import KDTree

import tomoframe as tf
from tomoframe.arrays import Floats, Sparse
from tomoframe.bases import RadialOptions, spherical
from tomoframe.geometry import Domain, Sphere, to_cartesian


@frozen(eq=False)
class Caps:
    """A basis needs only `domain`, `n_unknowns` and `evaluate`."""

    domain: Sphere
    nodes: KDTree

    @property
    def n_unknowns(self) -> int:
        return int(self.nodes.n)

    @property
    def cell_size(self) -> float:
        """Optional: the degrees over which the functions hardly change, which makes it faster."""
        return float(np.degrees(np.sqrt(4 * np.pi / self.n_unknowns))) / 4

    def evaluate(self, points: Floats) -> Sparse:
        reach = 2 * np.sqrt(4 * np.pi / self.n_unknowns)  # twice the distance between nodes
        directions = KDTree(points / np.linalg.norm(points, axis=1, keepdims=True))
        near = directions.sparse_distance_matrix(self.nodes, reach, output_type="ndarray")
        r = near["v"] / reach
        values = (1 - r) ** 4 * (1 + 4 * r)  # Wendland's function
        values /= np.bincount(near["i"], values)[near["i"]]  # so that they sum to one
        return sparse.csr_array((values, (near["i"], near["j"])), (len(points), self.n_unknowns))


@frozen(kw_only=True)
class Example(RadialOptions):
    """The options. Those of RadialOptions say how the caps are extended through a mantle."""

    nodes: int = tf.option(400, "How many caps.", validator=validators.ge(12))

    def basis(self, domain: Domain) -> tf.Basis:
        sphere, number = Sphere(spherical(domain, "caps").radius), np.arange(self.nodes)
        latitude = np.degrees(np.arcsin((2 * number + 1) / self.nodes - 1))
        spiral = to_cartesian(latitude, number * 180 * (3 - np.sqrt(5)))  # by the golden angle
        return self.extended(Caps(sphere, KDTree(spiral)), domain)
