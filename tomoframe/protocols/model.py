"""Model: the coefficients of some fields, with the bases that they belong to."""

from collections.abc import Iterable, Sequence

import numpy as np
from attrs import evolve, frozen

from tomoframe.arrays import Floats, Ints
from tomoframe.geometry import Field
from tomoframe.protocols.parameterization import Basis, evaluated
from tomoframe.runtime.errors import unknown_name


@frozen(eq=False)
class Unknowns:
    """One field of the model: its basis, and where its coefficients stand in x."""

    field: Field
    basis: Basis
    columns: slice


@frozen(eq=False)
class Model:
    """The model of one step of an inversion, as kernels and regularizers are shown it.

    Attributes
    ----------
    unknowns
        The field and basis behind each range of `x`.
    x
        The coefficients. A velocity perturbation is a fraction here, and not in %.
    """

    unknowns: Sequence[Unknowns]
    x: Floats

    def sample(self, field: str, points: Floats) -> Floats:
        """Return a field at rows of points, in the units of `x`. It is zero outside its basis."""
        (block,) = named(self.unknowns, [field])
        return evaluated(block.basis, self.x[block.columns], np.asarray(points, dtype=float))

    def of(self, fields: Iterable[str]) -> "Model":
        """Return the model of only these fields, in this order."""
        blocks = named(self.unknowns, fields)
        return Model(side_by_side(blocks), self.x[columns_of(blocks)])


def named(unknowns: Sequence[Unknowns], fields: Iterable[str]) -> list[Unknowns]:
    """Return the unknowns of some fields, or raise InputError for a name that is not among them."""
    known = {block.field.name: block for block in unknowns}
    try:
        return [known[name] for name in fields]
    except KeyError as stranger:
        raise unknown_name("field", stranger.args[0], known) from None


def side_by_side(unknowns: Iterable[Unknowns]) -> list[Unknowns]:
    """Return the unknowns with their columns numbered afresh, one field after another."""
    placed: list[Unknowns] = []
    for block in unknowns:
        first = placed[-1].columns.stop if placed else 0
        placed.append(evolve(block, columns=slice(first, first + block.basis.n_unknowns)))
    return placed


def columns_of(unknowns: Iterable[Unknowns]) -> Ints:
    """Return the places in x of all the coefficients of these fields."""
    return np.concatenate([np.arange(u.columns.start, u.columns.stop) for u in unknowns])


def zero_model(unknowns: Sequence[Unknowns]) -> Model:
    """Return the reference model, in which every coefficient is zero."""
    return Model(unknowns, np.zeros(unknowns[-1].columns.stop))
