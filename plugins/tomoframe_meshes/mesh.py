"""A subdivided icosahedron, or the part of it that covers a region."""

import math
from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np
from attrs import frozen
from scipy import sparse
from scipy.spatial import cKDTree

from tomoframe.arrays import Bools, Floats, Ints, Sparse
from tomoframe.geometry import Region, to_cartesian, to_geographic

# The mean length of an edge, in degrees, is this over 2^level.
SPACING_AT_LEVEL_0 = 69.1


def _unit(vectors: Floats) -> Floats:
    scaled: Floats = vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
    return scaled


@frozen(eq=False)
class Mesh:
    """Unit vectors, and triangles of their numbers. Whole, it has 10 × 4^level + 2 nodes."""

    nodes: Floats
    triangles: Ints

    @classmethod
    def covering(cls, region: Region, level: int) -> Self:
        tilt = math.degrees(math.atan(0.5))
        nodes = to_cartesian([90, -90, *[tilt, -tilt] * 5], [0, 0, *range(0, 360, 36)])
        near = nodes @ nodes.T > 0.4
        faces = [t for t in combinations(range(12), 3) if near[np.ix_(t, t)].all()]
        mesh = cls(nodes, np.array(faces))
        for _ in range(level):
            mesh = mesh._split()._within(region)
        return mesh

    @cached_property
    def _sides(self) -> tuple[Ints, Ints]:
        """The edges as pairs of nodes, and the edge opposite each corner of each triangle."""
        pairs = np.sort(self.triangles[:, [[1, 2], [2, 0], [0, 1]]], axis=2)
        keys, opposite = np.unique(
            pairs[..., 0] * len(self.nodes) + pairs[..., 1], return_inverse=True
        )
        return np.column_stack(np.divmod(keys, len(self.nodes))), opposite.reshape(-1, 3)

    @property
    def spacing(self) -> float:
        """The mean length of an edge, in radians."""
        a, b = self.nodes[self._sides[0].T]
        return float(np.mean(2 * np.arcsin(np.linalg.norm(a - b, axis=1) / 2)))

    def _split(self) -> Self:
        edges, opposite = self._sides
        (a, b, c), (bc, ca, ab) = self.triangles.T, opposite.T + len(self.nodes)
        triangles = np.hstack([[a, ab, ca], [b, bc, ab], [c, ca, bc], [ab, bc, ca]]).T
        return type(self)(np.vstack([self.nodes, _unit(self.nodes[edges].sum(axis=1))]), triangles)

    def _within(self, region: Region) -> Self:
        """Keep the triangles whose enclosing circle may reach the region."""
        centres = _unit(self.nodes[self.triangles].sum(axis=1))
        reach = np.degrees(
            np.linalg.norm(self.nodes[self.triangles] - centres[:, None], axis=2).max(1)
        )
        keep = _near(region, *to_geographic(centres)[:2], 1.05 * reach)
        used, renumbered = np.unique(self.triangles[keep], return_inverse=True)
        return type(self)(self.nodes[used], renumbered.reshape(-1, 3))

    def interpolation(self, directions: Floats) -> Sparse:
        """Return the weights w/Σw of the corners, for [v₁ v₂ v₃] w = direction with all w ≥ 0."""
        corners = self.nodes[self.triangles]
        # The triangle that holds a point has one of the few nearest centres.
        nearest = cKDTree(_unit(corners.sum(axis=1))).query(directions, min(4, len(corners)))[1]
        nearest = nearest.reshape(len(directions), min(4, len(corners)))
        weights = np.einsum("ntji,nj->nti", np.linalg.inv(corners)[nearest], directions)
        best = np.arange(len(directions)), weights.min(axis=2).argmax(axis=1)
        shares = weights[best] / weights[best].sum(axis=1, keepdims=True)
        stored = (
            shares.ravel(),
            self.triangles[nearest[best]].ravel(),
            3 * np.arange(len(shares) + 1),
        )
        return sparse.csr_array(stored, (len(directions), len(self.nodes)))

    def edge_factors(self) -> tuple[Sparse, Sparse]:
        """Return M and D with ‖M x‖² = ∫ f² and ‖D x‖² = ∫ |∇f|², for f linear in each triangle.

        The first is the rule of edge midpoints, and the second the cotangent formula.
        """
        edges, opposite = self._sides
        corners = self.nodes[self.triangles]
        ahead, behind = (np.roll(corners, shift, axis=1) - corners for shift in (-1, 1))
        cotangents = np.sum(ahead * behind, axis=2) / np.linalg.norm(
            np.cross(ahead, behind), axis=2
        )
        # The spherical excess, after Van Oosterom and Strackee.
        products = np.sum(corners * np.roll(corners, 1, axis=1), axis=(1, 2))
        volumes = np.abs(np.sum(corners[:, 0] * np.cross(ahead[:, 0], behind[:, 0]), axis=1))
        areas = 2 * np.arctan2(volumes, 1 + products)

        def on_edges(values: Floats, signs: list[float]) -> Sparse:
            entries = np.outer(np.sqrt(np.bincount(opposite.ravel(), values)), signs).ravel()
            stored = entries, edges.ravel(), 2 * np.arange(len(edges) + 1)
            return sparse.csr_array(stored, (len(edges), len(self.nodes)))

        return on_edges(np.repeat(areas / 3, 3), [0.5, 0.5]), on_edges(
            cotangents.ravel() / 2, [1, -1]
        )


def _near(region: Region, latitude: Floats, longitude: Floats, reach: Floats) -> Bools:
    east = region.eastward(longitude)
    beyond = np.minimum(np.maximum(east - region.width, 0), 360 - east)
    across = beyond * np.cos(np.radians(np.minimum(np.abs(latitude) + reach, 90)))
    near: Bools = (
        (latitude > region.south - reach) & (latitude < region.north + reach) & (across < reach)
    )
    return near
