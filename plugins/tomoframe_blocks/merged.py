"""Cells of several sizes, each a union of fine ones."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from attrs import frozen
from scipy import sparse

import tomoframe as tf
from tomoframe.arrays import Floats, Ints, Sparse
from tomoframe.bases import gradient_factors, grid_of, integrate, mass_factor
from tomoframe.geometry import Domain, Grid, Part


def membership(cell_of: Ints) -> Sparse:
    """Return the matrix with a 1 for each fine cell, in the column of the cell that it belongs to."""
    return sparse.csr_array((np.ones(len(cell_of)), cell_of, np.arange(len(cell_of) + 1)))


@frozen(eq=False)
class MergedCells:
    """Fine cell i belongs to ``cell_of[i]``, which is ``width[i]`` fine cells wide."""

    fine: tf.Basis
    cell_of: Ints
    width: Ints

    @cached_property
    def _membership(self) -> Sparse:
        return membership(self.cell_of)

    @property
    def n_unknowns(self) -> int:
        return int(self._membership.shape[1])

    @property
    def domain(self) -> Domain:
        return self.fine.domain

    @property
    def spacing(self) -> float | None:
        return getattr(self.fine, "spacing", None)

    def grid(self) -> Grid:
        return grid_of(self.fine)

    def evaluate(self, points: Floats) -> Sparse:
        return self.fine.evaluate(points) @ self._membership

    def integrate(self, part: Part) -> Sparse:
        return integrate(self.fine, part) @ self._membership

    def mass_factor(self) -> Sparse:
        volumes = np.bincount(self.cell_of, mass_factor(self.fine).diagonal() ** 2)
        return sparse.diags_array(np.sqrt(volumes), format="csr")

    def gradient_factors(self, breaks: Sequence[float] = ()) -> tf.Gradient:
        fine = gradient_factors(self.fine, breaks)
        # A difference across a wall is spread over the distance between the two centres.
        sizes = abs(fine.lateral)
        apart = (sizes @ self.width) / np.maximum(sizes.sum(axis=1), 1e-300)
        lateral = sparse.diags_array(1 / np.sqrt(np.maximum(apart, 1))) @ fine.lateral
        flat = None
        if fine.flat is not None:
            flat = fine.flat[np.unique(self.cell_of, return_index=True)[1]]
        radial = None if fine.radial is None else self._between_cells(fine.radial)
        return tf.Gradient(self._between_cells(lateral), radial, flat)

    def _between_cells(self, differences: Sparse) -> Sparse:
        merged = sparse.csr_array(differences @ self._membership)
        return merged[np.flatnonzero(np.diff(merged.indptr) > 1)]
