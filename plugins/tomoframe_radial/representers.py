"""The model as a sum of the data's own kernels."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from attrs import evolve, frozen, validators
from scipy import sparse

import tomoframe as tf
from tomoframe.arrays import Floats, Sparse
from tomoframe.bases import (
    BoxCells,
    Layers,
    Rings,
    TensorBasis,
    gradient_factors,
    grid_of,
    integrate,
    mass_factor,
    require_memory,
)
from tomoframe.geometry import Box, Domain, Grid, Part, Shell, Sphere

_MOST_VALUES = 30_000_000
_MOST_ROWS = 4000


@frozen(eq=False)
class Combinations:
    """Each function is a column of values in fine cells."""

    cells: tf.Basis
    values: Floats

    @property
    def n_unknowns(self) -> int:
        return int(self.values.shape[1])

    @property
    def domain(self) -> Domain:
        return self.cells.domain

    @property
    def spacing(self) -> float | None:
        return getattr(self.cells, "spacing", None)

    def grid(self) -> Grid:
        return grid_of(self.cells)

    def evaluate(self, points: Floats) -> Floats:
        values: Floats = self.cells.evaluate(points) @ self.values
        return values

    def integrate(self, part: Part) -> Sparse:
        return integrate(self.cells, part) @ self.values

    def _compact(self, factor: Sparse) -> Sparse:
        return sparse.csr_array(np.linalg.qr(factor @ self.values, mode="r"))

    @cached_property
    def _root_of_gram(self) -> Sparse:
        return self._compact(mass_factor(self.cells))

    def mass_factor(self) -> Sparse:
        return self._root_of_gram

    def gradient_factors(self, breaks: Sequence[float] = ()) -> tf.Gradient:
        fine = gradient_factors(self.cells, breaks)
        return tf.Gradient(
            self._compact(fine.lateral), None if fine.radial is None else self._compact(fine.radial)
        )


@frozen(kw_only=True)
class Representers:
    """m = Σ cᵢ Gᵢ, with each G tabulated in cells and scaled to norm 1. A is then the Gram matrix."""

    cells: int = tf.option(
        4000, "About how many cells the kernels are tabulated in.", validator=validators.ge(10)
    )
    values: np.ndarray | None = tf.option(
        None, "Learnt from the data: the kernels in those cells.", eq=False, repr=False
    )

    def bind(self, survey: tf.Survey) -> Self:
        count = len(survey.data)
        require_memory(
            40 * count * (count + self.cells),
            f"The parameterization 'representers', on {count:,} rows and {self.cells:,} cells,",
            "Use fewer, or a fixed basis.",
        )
        cells = self._cells(survey.field.domain)
        if count > _MOST_ROWS or count * cells.n_unknowns > _MOST_VALUES:
            raise tf.InputError(
                f"The parameterization 'representers' is for up to {_MOST_ROWS:,} rows and "
                f"{_MOST_VALUES:.0e} rows × cells; here are {count:,} × {cells.n_unknowns:,}. "
                "Use fewer, or a fixed basis."
            )
        blocks = []
        size = getattr(survey.kernel, "batch_rows", count)
        for first in range(0, count, size):
            rows = survey.data.take(slice(first, first + size))
            parts = [p for p in survey.kernel.support(rows).parts if p.field == survey.field.name]
            blocks.append(
                sum(
                    (integrate(cells, p) for p in parts),
                    sparse.csr_array((len(rows), cells.n_unknowns)),
                )
            )
        integrals = sparse.vstack(blocks).toarray().T
        volumes = mass_factor(cells).diagonal()[:, None] ** 2
        norms = np.sqrt(np.sum(integrals**2 / volumes, axis=0))
        if not norms.any():
            return evolve(self, values=np.ones((cells.n_unknowns, 1)))  # every row will be rejected
        return evolve(self, values=integrals[:, norms > 0] / volumes / norms[norms > 0])

    def basis(self, domain: Domain) -> tf.Basis:
        if self.values is None:
            raise tf.InputError(
                "The parameterization 'representers' needs data; use it in an inversion."
            )
        return Combinations(self._cells(domain), self.values)

    def _cells(self, domain: Domain) -> tf.Basis:
        side = domain.cell_size(self.cells)
        if isinstance(domain, Box):
            return BoxCells(domain, domain.grid(side).shape[::-1])
        if not isinstance(domain, Sphere | Shell):
            raise tf.InputError("The parameterization 'representers' is for data with a geometry.")
        rings = Rings.covering(
            Sphere(domain.radius), np.degrees(side / domain.radius), equal_area=True
        )
        if isinstance(domain, Sphere):
            return rings
        return TensorBasis(rings, Layers(domain.grid(side).axes[0].edges, domain.radius))
