"""Regularizer: which models are to be preferred."""

from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

from attrs import frozen

from tomoframe.arrays import Floats
from tomoframe.protocols.model import Unknowns
from tomoframe.protocols.parameterization import Basis


@frozen(eq=False)
class Penalty:
    """The term ‖D (x − centre)‖², which the core multiplies by the weight.

    Attributes
    ----------
    D
        An array, a sparse matrix or a LinearOperator, with a column for each unknown.
    centre
        The preferred model; zero by default.
    null_space
        Columns that span every x with D x = 0, and no columns if there is none. Declaring it
        lets the core see that the minimiser is unique, and scale columns to reach it sooner.
    weight
        The weight to use unless the user gives one, for a penalty that has a natural scale.
    """

    D: Any
    centre: Floats | None = None
    null_space: Floats | None = None
    weight: float | None = None


@runtime_checkable
class Regularizer(Protocol):
    """Builds a penalty for any basis. `tomoframe.bases` has the integrals that most need.

    It may also have:

    - ``about(model: Model) -> Regularizer``: its quadratic approximation at a model, if it is not
      quadratic. The model holds only the field that the next `penalty` is for. The run then solves
      again and again, each time about the last model, which at first is zero.
    - ``value(model: Model) -> float``: the term itself, of which `about` gives the slope. Each solve
      is then reweighted until it minimises that term, and the weight is chosen for it.
    - ``only_couples = True``: it ties fields together and leaves each free, so that a recipe with
      no other regularizer keeps its default too.
    - ``fields: Sequence[str]``: the fields that it acts on. With several, it is a
      `JointRegularizer`.
    """

    def penalty(self, basis: Basis) -> Penalty:
        """Return the penalty on one field, or raise InputError if it has no meaning there."""


class JointRegularizer(Protocol):
    """A regularizer that ties several fields together. Its `about`, if any, is shown them all."""

    @property
    def fields(self) -> Sequence[str]:
        """The names of two fields or more."""

    def penalty(self, unknowns: Sequence[Unknowns], /) -> Penalty:
        """Return one penalty on the coefficients of `fields`, side by side in that order."""
