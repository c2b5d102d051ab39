"""One map for each branch of surface waves, which stands between their paths and a model in depth."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
from attrs import frozen
from scipy import sparse

from tomoframe.arrays import Floats, Sparse
from tomoframe.bases.carriers import carried
from tomoframe.bases.evaluation import evaluation_matrix, grid_of, integrate
from tomoframe.bases.rings import Rings
from tomoframe.geometry import Curtains, DepthKernel, Part, Region, Shell, Sphere
from tomoframe.protocols.model import Unknowns
from tomoframe.protocols.parameterization import Basis

_MOST_TILES = 20_000
_NEGLIGIBLE = 1e-4  # of the largest entry of a row


def rings_under(unknowns: Sequence[Unknowns]) -> Rings | None:
    """Return the finest cells on the sphere that make up or carry any of these bases, if any do."""
    laterals = (getattr(block.basis, "lateral", block.basis) for block in carried(unknowns)[0])
    rings = (lateral for lateral in laterals if isinstance(lateral, Rings))
    return max(rings, key=lambda own: own.n_unknowns, default=None)


def layers_of(basis: Basis) -> Floats:
    """Return the edges of layers that resolve a basis in a shell: its own, or ever thicker ones."""
    if hasattr(basis, "grid"):
        return grid_of(basis).axes[0].edges
    assert isinstance(basis.domain, Shell)
    graded = 0.5 * (1.15 ** np.arange(100) - 1)
    return np.unique(np.clip(graded, basis.domain.top, basis.domain.bottom))


@frozen(eq=False)
class MapStack:
    """The tiles of each branch's map, with those of one branch together."""

    tiles: Rings
    branches: Mapping[Hashable, int]

    @classmethod
    def over(
        cls, cells: Sequence[Unknowns], branches: Sequence[Hashable], paths: Region
    ) -> "MapStack":
        """Return maps that are as fine as these bases, at least in the region of the paths."""
        tiles = rings_under(cells)
        if tiles is None:
            basis, domain = cells[0].basis, cells[0].basis.domain
            assert isinstance(domain, Shell | Sphere)
            region = min(domain.region, paths, key=lambda own: own.solid_angle)
            least = np.degrees(np.sqrt(region.solid_angle / _MOST_TILES))
            size = np.diff(grid_of(basis).axes[-2].edges).min() if hasattr(basis, "grid") else 0
            tiles = Rings.covering(Sphere(domain.radius, region), max(size, least), equal_area=True)
        return cls(tiles, {branch: number for number, branch in enumerate(branches)})

    @property
    def n_unknowns(self) -> int:
        return self.tiles.n_unknowns * len(self.branches)

    @property
    def domain(self) -> Sphere:
        return self.tiles.domain

    def evaluate(self, points: Floats) -> Sparse:
        return sparse.hstack([self.tiles.evaluate(points)] * len(self.branches), format="csr")

    def integrate(self, part: Part) -> Sparse:
        """Return the km that each row travels over each tile of its own map."""
        assert isinstance(part, Curtains)
        lengths = integrate(self.tiles, part.paths)
        firsts = (
            np.array([self.branches[branch] for branch in part.branches]) * self.tiles.n_unknowns
        )
        columns = lengths.indices + np.repeat(firsts[part.which], np.diff(lengths.indptr))
        return sparse.csr_array(
            (lengths.data, columns, lengths.indptr), (lengths.shape[0], self.n_unknowns)
        )

    def from_depth(self, block: Unknowns, kernels: Sequence[DepthKernel]) -> Sparse:
        """Return the matrix from a field's coefficients to the maps, given a kernel for each."""
        centres, count = self.tiles.centres(), self.tiles.n_unknowns
        depths, shares = None, np.ones(1)
        if isinstance(block.basis.domain, Shell):
            depths = layers_of(block.basis)
            shares = 1 - (depths[1:] + depths[:-1]) / 2 / self.domain.radius
        values = evaluation_matrix(block.basis, (centres[:, None] * shares[:, None]).reshape(-1, 3))
        entries = np.nan_to_num(
            [
                np.broadcast_to(kernel.under(centres, depths), (count, len(shares)))
                for kernel in kernels
            ]
        ).reshape(-1, len(shares))
        entries *= np.abs(entries) > _NEGLIGIBLE * np.abs(entries).max(axis=1, keepdims=True)
        columns = np.tile(np.arange(count * len(shares)), len(kernels))
        summing = sparse.csr_array(
            (entries.ravel(), columns, len(shares) * np.arange(len(entries) + 1))
        )
        summing.eliminate_zeros()
        return sparse.csr_array(summing @ values)
