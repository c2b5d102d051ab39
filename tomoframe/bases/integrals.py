"""Matrices whose squared norm is an integral over the domain, with the radius as unit length."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import sparse

from tomoframe.arrays import Sparse
from tomoframe.bases.evaluation import evaluation_matrix, grid_of
from tomoframe.bases.least_squares import project
from tomoframe.geometry import Axis, Box, Grid, Indices, Shell
from tomoframe.protocols.members import optional
from tomoframe.protocols.parameterization import Basis, Gradient
from tomoframe.runtime.errors import InputError


def mass_factor(basis: Basis) -> Sparse:
    """Return M with ‖M x‖² ≈ ∫ f² over the domain, for the field f with coefficients x."""
    if own := optional(basis, "mass_factor"):
        return own()
    grid = grid_of(basis)
    return sparse.diags_array(np.sqrt(grid.measure)) @ evaluation_matrix(basis, grid.points)


def gradient_factors(basis: Basis, breaks: Sequence[float] = ()) -> Gradient:
    """Return matrices D with ‖D x‖² ≈ ∫ |∇f|², the lateral and radial terms apart.

    No derivative is taken across the depths in `breaks`.
    """
    if own := optional(basis, "gradient_factors"):
        factors: Gradient = own(breaks)
        return factors
    domain = basis.domain
    if isinstance(domain, Indices):
        raise InputError(
            "A bare matrix has no geometry in which to take a gradient. Damp it, or pass a matrix "
            "D as the regularizer."
        )
    grid = grid_of(basis)
    values = evaluation_matrix(basis, grid.points)
    constant = project(basis, lambda points: np.ones(len(points)))[:, None]
    flat = constant if np.allclose(values @ constant, 1) else None
    if isinstance(domain, Box):
        return Gradient(
            _box_gradient(grid, domain, breaks) @ values, flat=None if len(breaks) else flat
        )
    *depth, latitude, longitude = grid.axes
    lateral = _surface_gradient(latitude, longitude, domain.region.wraps)
    if not isinstance(domain, Shell):
        return Gradient(lateral @ values, flat=flat)
    radii = 1 - depth[0].edges / domain.radius
    thickness = sparse.diags_array(np.sqrt(-np.diff(radii)))
    areas = sparse.diags_array(np.sqrt(domain.surface.grid_on(latitude, longitude).measure))
    return Gradient(
        sparse.kron(thickness, lateral, format="csr") @ values,
        sparse.kron(layer_differences(depth[0], domain.radius, breaks), areas, format="csr")
        @ values,
        None if len(breaks) else flat,
    )


def differences(count: int, wraps: bool = False) -> Sparse:
    """Return the rows x[i + 1] − x[i], and x[0] − x[-1] as well if the ends meet."""
    this = np.arange(count if wraps else count - 1)
    identity = sparse.eye_array(count, format="csr")
    return identity[(this + 1) % count] - identity[this]


def layer_differences(depth: Axis, radius: float, breaks: Sequence[float] = ()) -> Sparse:
    """Return D with ‖D x‖² ≈ ∫ (dx/dr)² r² dr for layers, less the edge nearest each break."""
    weights = (1 - depth.edges[1:-1] / radius) / np.sqrt(np.diff(depth.centres) / radius)
    for level in breaks if len(weights) else ():
        weights[np.abs(depth.edges[1:-1] - level).argmin()] = 0
    return sparse.csr_array(differences(len(depth.centres)) * weights[:, None])


def _surface_gradient(latitude: Axis, longitude: Axis, wraps: bool) -> Sparse:
    """Weight each difference by √(face length / centre distance), on evenly spaced axes."""
    rings, cells = len(latitude.centres), len(longitude.centres)
    aspect = np.diff(latitude.edges)[0] / np.diff(longitude.edges)[0]
    along = np.sqrt(aspect / np.cos(np.radians(latitude.centres)))
    across = np.sqrt(np.cos(np.radians(latitude.edges[1:-1])) / aspect)
    eastward = sparse.kron(sparse.diags_array(along), differences(cells, wraps))
    northward = sparse.kron(differences(rings) * across[:, None], sparse.eye_array(cells))
    return sparse.vstack([eastward, northward], format="csr")


def _box_gradient(grid: Grid, box: Box, breaks: Sequence[float]) -> Sparse:
    """Return the weighted differences along each axis of a grid in a box.

    On an interval of radius, `breaks` are depths below its upper end.
    """
    widths = [sparse.diags_array(np.sqrt(np.diff(axis.edges) / box.size)) for axis in grid.axes]
    terms = []
    for number, axis in enumerate(grid.axes):
        weights = np.sqrt(box.size / np.diff(axis.centres))
        for depth in breaks if len(weights) and axis.name == "radius" else ():
            weights[np.abs(axis.edges[-1] - axis.edges[1:-1] - depth).argmin()] = 0
        slope = differences(len(axis.centres)) * weights[:, None]
        terms.append(reduce(sparse.kron, [*widths[:number], slope, *widths[number + 1 :]]))
    return sparse.vstack(terms, format="csr")
