"""Smooth functions of depth: polynomials and cubic B-splines, which may jump at chosen depths."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

import numpy as np
import scipy
from attrs import frozen
from numpy.polynomial import chebyshev, legendre
from scipy import linalg, sparse

from tomoframe.arrays import Floats, Sparse
from tomoframe.geometry import Axis
from tomoframe.geometry.domains import DEPTH_SLACK
from tomoframe.runtime.memory import require_memory

_CELLS_PER_FUNCTION = 3
_FEWEST_CELLS = 40
_GAUSS_NODES = 4


@frozen(eq=False)
class Polynomials:
    """The first `count` Legendre or Chebyshev polynomials of z, which is 1 at the top and −1 below."""

    family: Literal["legendre", "chebyshev"]
    top: float
    bottom: float
    count: int

    @property
    def joints(self) -> Floats:
        """Depths that bound intervals of about one function each, closer towards the ends."""
        shares: Floats = (1 - np.cos(np.linspace(0, np.pi, self.count + 1))) / 2
        return self.top + (self.bottom - self.top) * shares

    def values(self, depth: Floats, derivative: int = 0) -> Floats:
        half = (self.bottom - self.top) / 2
        z, unit = 1 - (depth - self.top) / half, np.eye(self.count)
        if self.family == "legendre":
            values = legendre.legval(z, legendre.legder(unit, derivative, -1 / half))
        else:
            values = chebyshev.chebval(z, chebyshev.chebder(unit, derivative, -1 / half))
        return np.asarray(values, dtype=float).T


@frozen(eq=False)
class CubicSplines:
    """B-splines on ascending `joints`, with the end knots fourfold. They sum to one."""

    joints: Floats

    @property
    def count(self) -> int:
        return len(self.joints) + 2

    def values(self, depth: Floats, derivative: int = 0) -> Floats:
        splines = scipy.interpolate.BSpline(
            np.pad(self.joints, 3, mode="edge"), np.eye(self.count), 3
        )
        values: Floats = splines(np.clip(depth, self.joints[0], self.joints[-1]), derivative)
        return values


@frozen(eq=False)
class SmoothRadial:
    """Pieces one below the other, each with its own functions. Implements RadialBasis."""

    pieces: Sequence[Polynomials | CubicSplines]
    radius: float
    refinement: float = 1.0

    @property
    def n_unknowns(self) -> int:
        return sum(piece.count for piece in self.pieces)

    @property
    def _joints(self) -> Floats:
        return np.unique(np.concatenate([piece.joints for piece in self.pieces]).round(9))

    @property
    def axis(self) -> Axis:
        joints = self._joints
        thickest = np.ptp(joints) / _FEWEST_CELLS
        cuts = [
            np.linspace(
                a,
                b,
                max(round(self.refinement * max(_CELLS_PER_FUNCTION, (b - a) / thickest)), 1),
                endpoint=False,
            )
            for a, b in pairwise(joints)
        ]
        return Axis("depth", np.concatenate([*cuts, joints[-1:]]))

    def evaluate(self, depth: Floats, derivative: int = 0) -> Floats:
        """Return each function's value at these depths.

        A depth at which two pieces meet belongs to the lower.
        """
        tops, bottom = [piece.joints[0] for piece in self.pieces], self.pieces[-1].joints[-1]
        owner = np.searchsorted(tops[1:], depth, side="right")
        inside = (depth >= tops[0] - DEPTH_SLACK) & (depth <= bottom + DEPTH_SLACK)
        values, first = np.zeros((len(depth), self.n_unknowns)), 0
        for number, piece in enumerate(self.pieces):
            rows = inside & (owner == number)
            values[rows, first : first + piece.count] = piece.values(depth[rows], derivative)
            first += piece.count
        return values

    def _quadrature(self, power: int) -> tuple[Floats, Floats]:
        """Return Gauss nodes in km, and weights for the measure r^power dr."""
        nodes, weights = legendre.leggauss(_GAUSS_NODES)
        half = np.diff(self.axis.edges)[:, None] / 2
        require_memory(
            32 * _GAUSS_NODES * len(half) * self.n_unknowns,
            f"Integrating {self.n_unknowns:,} functions of depth",
            "Lower n_radial or refinement, or give fewer knots.",
        )
        depth = (self.axis.centres[:, None] + half * nodes).ravel()
        return depth, (half * weights).ravel() / self.radius * (1 - depth / self.radius) ** power

    def mass_factor(self, power: int) -> Sparse:
        depth, weights = self._quadrature(power)
        return _triangular(np.sqrt(weights)[:, None] * self.evaluate(depth))

    def derivative_factor(self, breaks: Sequence[float] = ()) -> Sparse:
        """Return the matrix whose squared norm is the integral of the squared derivative.

        A jump between pieces is free. At any other break, the interval that holds it is left out.
        """
        depth, weights = self._quadrature(2)
        joints, tops = self._joints, [piece.joints[0] for piece in self.pieces]
        for level in breaks:
            if not np.isclose(tops, level).any():
                weights[np.searchsorted(joints, depth) == np.searchsorted(joints, level)] = 0
        return _triangular(np.sqrt(weights)[:, None] * self.radius * self.evaluate(depth, 1))


def _triangular(rows: Floats) -> Sparse:
    """Return a matrix with the same ‖M x‖ and at most as many rows as columns; banded for splines."""
    upper = linalg.qr(rows, mode="r")[0][: rows.shape[1]]
    return sparse.csr_array(np.where(np.abs(upper) > 1e-13 * np.abs(upper).max(), upper, 0.0))
