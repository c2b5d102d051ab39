"""Parameterization: the functions in which a field is expanded."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, runtime_checkable

import numpy as np
from attrs import frozen
from scipy import sparse

from tomoframe.arrays import Floats, Sparse
from tomoframe.data import Data
from tomoframe.geometry import Domain, Field, Part
from tomoframe.protocols.kernel import Kernel, batch_rows
from tomoframe.runtime.errors import PluginError
from tomoframe.runtime.threads import Outcome, map_in_threads

# The most values that one call of `evaluate` may return, should they be dense.
_VALUES_PER_CALL = 2**23


@runtime_checkable
class Basis(Protocol):
    """Functions f_j on a domain, and zero outside it; the field is Σ x_j f_j.

    These three members are enough for every kernel, regularizer and estimator. A basis that can
    do better than quadrature adds any of the following. In integrals, the unit of length is the
    planet's radius.

    - ``spacing: float``: the step in km at which quadrature resolves the functions.
    - ``grid() -> Grid``: the grid on which to write the field out.
    - ``integrate(part: Part) -> sparse matrix | None``: the matrix rows of a part of a support, or
      None to leave them to `evaluate`.
    - ``mass_factor() -> matrix``: an M with ‖M x‖² = the integral of the field's square.
    - ``gradient_factors(breaks) -> Gradient``: likewise for its gradient, which is not to be taken
      across the depths in `breaks`.
    - ``conditioner() -> matrix``: a square T such that the functions f T are local and nearly
      orthogonal. Krylov solvers then work in those, and need fewer iterations for the same model.
    - ``convention: str``: what a reader must know to use the coefficients, such as a normalisation.
      It is written into model.nc and summary.json.
    - ``cell_size: float``: for a smooth basis on a sphere: the degrees over which it is nearly
      constant. Data are then integrated through cells of that size, which is much faster and stores
      no dense rows.
    """

    @property
    def n_unknowns(self) -> int: ...

    @property
    def domain(self) -> Domain: ...

    def evaluate(self, points: Floats) -> Sparse | Floats:
        """Return f_j at each point, as a sparse or dense matrix of shape (points, n_unknowns)."""


def batches_of_values(basis: Basis, points: Floats) -> Iterator[tuple[slice, Sparse | Floats]]:
    """Yield ranges of the points with the functions' values there, few enough to fit in memory."""
    first, size = 0, max(1, _VALUES_PER_CALL // basis.n_unknowns)
    while first < len(points):
        batch = slice(first, first + size)
        values = basis.evaluate(points[batch])
        expected = (len(points[batch]), basis.n_unknowns)
        if np.shape(values) != expected:
            raise PluginError(
                f"{type(basis).__name__}.evaluate returned shape {np.shape(values)}, not {expected}."
            )
        yield batch, values
        first += size
        if sparse.issparse(values):
            size = max(1, _VALUES_PER_CALL // (4 + sparse.csr_array(values).nnz // expected[0]))


def evaluated(basis: Basis, x: Floats, points: Floats) -> Floats:
    """Return the field with coefficients x at some points."""
    field = np.empty((len(points), *x.shape[1:]))
    for batch, values in batches_of_values(basis, points):
        field[batch] = values @ x
    return field


@frozen(eq=False)
class Gradient:
    """Matrices D with ‖D x‖² = the integral of a squared derivative. A surface has no `radial`.

    `flat`, if it is known, has columns that span the models with no gradient at all.
    """

    lateral: Sparse
    radial: Sparse | None = None
    flat: Floats | None = None


@frozen(eq=False)
class Survey:
    """What a parameterization may look at when it adapts to the data.

    If data of further kinds sense the field too, `others` has a survey of each.
    """

    data: Data
    kernel: Kernel
    field: Field
    others: Sequence["Survey"] = ()

    def each_part(
        self, work: Callable[[Part], Outcome], rows: int | None = None, fellows: Sequence[str] = ()
    ) -> Iterator[Outcome]:
        """Yield work(part), run in threads, for each part of the support that senses the field.

        With `rows`, at most so many rows, spread through each table, are looked at. The parts of any
        `fellows`, which are names of other fields, count too.
        """
        count = min(rows or len(self.data), len(self.data))
        chosen = np.arange(count) * len(self.data) // count

        size = batch_rows(self.kernel)

        def batch(first: int) -> list[Outcome]:
            parts = self.kernel.support(self.data.take(chosen[first : first + size])).parts
            return [work(part) for part in parts if part.field in (self.field.name, *fellows)]

        for outcomes in map_in_threads(batch, range(0, count, size)):
            yield from outcomes
        for other in self.others:
            yield from other.each_part(work, rows)


@runtime_checkable
class Parameterization(Protocol):
    """The options from which a basis is built.

    One that adapts to the data also has ``bind(survey: Survey) -> Self``, which returns a copy
    with everything that it learnt in its fields. Those are saved with the result, so that `basis`
    can be called again without the data.
    """

    def basis(self, domain: Domain) -> Basis:
        """Return the basis for a field on this domain, or raise InputError if there is none.

        The options may narrow or widen the domain; ``basis.domain`` is the one that counts.
        """
