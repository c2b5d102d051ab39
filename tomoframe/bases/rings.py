"""Cells on a sphere, in rings of latitude."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from attrs import frozen
from scipy import sparse

from tomoframe.arrays import Floats, Ints, Sparse
from tomoframe.bases.cells import Crossings, integrate_tiles
from tomoframe.bases.walls import NUDGE, cross_rings, locate
from tomoframe.geometry import Axis, Grid, Part, Paths, Sphere, to_cartesian
from tomoframe.protocols.parameterization import Gradient
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.memory import require_memory

_MOST_CELLS = 50_000_000
# Measured over whole runs. Equal-area cells take twice this, as their output grid is finer.
_BYTES_PER_CELL = 300


@frozen(eq=False)
class Rings:
    """Rings of equal height from south to north, ring i cut into ``counts[i]`` equal cells.

    A point on a wall belongs to the cell north or east of it, if there is one.
    """

    domain: Sphere
    counts: Ints

    @classmethod
    def covering(cls, domain: Sphere, size: float, equal_area: bool, layers: int = 1) -> Self:
        """Return rings `size` degrees high, unless so many `layers` of them would be too many cells."""
        region = domain.region
        count = max(region.width / size, 1) * max(region.height / size, 1) * layers
        what = f"This parameterization takes about {count:.2g} cells of {size:.2g}°"
        cure = "Make it coarser (size, lmax, refinement, layers, n_radial), or set a region."
        require_memory(_BYTES_PER_CELL * (1 + equal_area) * count, f"{what}, which", cure)
        if count > _MOST_CELLS:
            raise InputError(f"{what}, and the limit is {_MOST_CELLS:.0e}. {cure}")
        edges = np.linspace(region.south, region.north, max(1, round(region.height / size)) + 1)
        middles = np.radians(edges[:-1] + edges[1:]) / 2
        if equal_area:
            cells = region.width * np.cos(middles) / (edges[1] - edges[0])
        else:
            cells = np.full(len(middles), region.width / size)
        return cls(domain, np.maximum(np.round(cells), 1).astype(np.int64))

    @cached_property
    def first(self) -> Ints:
        """The number of each ring's first cell, and then the count of all cells."""
        return np.concatenate([[0], np.cumsum(self.counts)])

    @cached_property
    def _latitudes(self) -> Floats:
        """The edges of the rings, in radians."""
        region = self.domain.region
        return np.radians(np.linspace(region.south, region.north, len(self.counts) + 1))

    @property
    def middles(self) -> Floats:
        """The latitude of the middle of each ring, in radians."""
        return self._latitudes[:-1] + self._height / 2

    def centres(self) -> Floats:
        """Return the point in the middle of each cell."""
        ring = np.repeat(np.arange(len(self.counts)), self.counts)
        east = np.degrees((np.arange(len(ring)) - self.first[ring] + 0.5) * self._widths[ring])
        return to_cartesian(
            np.degrees(self.middles[ring]), self.domain.region.west + east, self.domain.radius
        )

    @property
    def _height(self) -> float:
        return math.radians(self.domain.region.height) / len(self.counts)

    @property
    def _widths(self) -> Floats:
        return math.radians(self.domain.region.width) / self.counts

    @property
    def n_unknowns(self) -> int:
        return int(self.first[-1])

    @property
    def spacing(self) -> float:
        return self.domain.radius * self._height / 4

    def grid(self) -> Grid:
        """Return the cells themselves if they line up, and a grid twice as fine if they do not."""
        region = self.domain.region
        finer = 1 if np.ptp(self.counts) == 0 else 2
        latitudes = np.linspace(region.south, region.north, finer * len(self.counts) + 1)
        longitudes = np.linspace(region.west, region.east, finer * self.counts.max() + 1)
        return self.domain.grid_on(Axis("latitude", latitudes), Axis("longitude", longitudes))

    @cached_property
    def _layout(self) -> tuple[Floats, Ints, float, float]:
        region = self.domain.region
        walls = self._latitudes - NUDGE
        walls[-1] += 2 * NUDGE
        sines = np.sin(walls)
        sines[np.abs(walls) > np.pi / 2 - 1e-8] *= 2  # no path leaves over a pole
        return sines, self.first, math.radians(region.west), math.radians(region.width)

    def locate(self, points: Floats) -> Ints:
        """Return the cell under each point, or -1."""
        return locate(np.ascontiguousarray(points), *self._layout)

    def evaluate(self, points: Floats) -> Sparse:
        cells = self.locate(points)
        offsets = np.concatenate([[0], np.cumsum(cells >= 0)])
        stored = np.ones(offsets[-1]), cells[cells >= 0], offsets
        return sparse.csr_array(stored, (len(points), self.n_unknowns))

    def crossings(self, paths: Paths) -> Crossings:
        return cross_rings(paths, *self._layout)

    def integrate(self, part: Part) -> Sparse | None:
        return integrate_tiles(self, part, None)

    def mass_factor(self) -> Sparse:
        areas = np.diff(np.sin(self._latitudes)) * self._widths
        return sparse.diags_array(np.sqrt(np.repeat(areas, self.counts)), format="csr")

    def gradient_factors(self, breaks: Sequence[float] = ()) -> Gradient:
        """Return the differences between neighbouring cells.

        Each difference is weighted by √(face length / centre distance).
        """
        rings = range(len(self.counts))
        blocks = [*map(self._eastward, rings), *map(self._northward, rings[:-1])]
        return Gradient(sparse.vstack(blocks, format="csr"), flat=np.ones((self.n_unknowns, 1)))

    def _eastward(self, ring: int) -> Sparse:
        count = self.counts[ring]
        cells = np.arange(count if self.domain.region.wraps else count - 1)
        factor = math.sqrt(self._height / (self._widths[ring] * math.cos(self.middles[ring])))
        return factor * (self._along(ring, cells + 1.0) - self._along(ring, cells + 0.0))

    def _northward(self, ring: int) -> Sparse:
        """Return the weighted differences between a ring and the next to its north.

        Cells of adjacent rings do not line up, so both are interpolated to the centres of either.

        That keeps an east-west gradient out of the differences, and the trapezoidal rule on those
        places gives each cell just its share of the flux.
        """
        south, north = self.counts[ring : ring + 2]
        at = np.union1d((2 * np.arange(south) + 1) * north, (2 * np.arange(north) + 1) * south)
        at = at / (2 * south * north)  # shares of the width, symmetric about the middle
        faces = np.diff([0, *(at[:-1] + at[1:]) / 2, 1]) * math.radians(self.domain.region.width)
        weights = np.sqrt(faces * math.cos(self._latitudes[ring + 1]) / self._height)
        difference = self._along(ring + 1, at * north - 0.5) - self._along(ring, at * south - 0.5)
        return sparse.diags_array(weights) @ difference

    def _along(self, ring: int, position: Floats) -> Sparse:
        """Return the rows that interpolate a ring, at positions counted in cell centres."""
        position = position.round(9)
        if not self.domain.region.wraps:
            position = np.clip(position, 0, self.counts[ring] - 1)
        west = np.floor(position).astype(np.int64)
        share = position - west
        cells = self.first[ring] + np.column_stack([west, west + 1]) % self.counts[ring]
        stored = (
            np.column_stack([1 - share, share]).ravel(),
            cells.ravel(),
            2 * np.arange(len(west) + 1),
        )
        return sparse.csr_array(stored, (len(west), self.n_unknowns))
