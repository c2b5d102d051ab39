"""A parameterization: Voronoi cells about random nodes, extended in depth for body waves."""

import numpy as np
from attrs import frozen, validators
from scipy import sparse
from scipy.spatial import KDTree

import tomoframe as tf
from tomoframe.arrays import Floats, Sparse
from tomoframe.bases import RadialOptions, spherical
from tomoframe.geometry import Domain, Sphere


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-30)


@frozen(eq=False)
class Cells:
    """Function j is 1 where node j is the nearest, and 0 elsewhere."""

    domain: Sphere
    nodes: KDTree

    @property
    def n_unknowns(self) -> int:
        return int(self.nodes.n)

    def evaluate(self, points: Floats) -> Sparse:
        inside = np.flatnonzero(self.domain.contains(points))
        _, nearest = self.nodes.query(_unit(points[inside]))
        shape = len(points), self.n_unknowns
        return sparse.csr_array((np.ones(len(inside)), (inside, nearest)), shape)


@frozen(kw_only=True)
class Voronoi(RadialOptions):
    """The options of RadialOptions say how the cells are extended through a mantle."""

    cells: int = tf.option(200, "How many cover the globe.", validator=validators.ge(1))
    seed: int = tf.option(0, "Places the nodes.", validator=validators.ge(0))

    def basis(self, domain: Domain) -> tf.Basis:
        planet = spherical(domain, "voronoi")
        nodes = _unit(np.random.default_rng(self.seed).normal(size=(self.cells, 3)))
        return self.extended(Cells(Sphere(planet.radius, planet.region), KDTree(nodes)), domain)
