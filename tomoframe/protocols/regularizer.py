"""Regularizer: which models are to be preferred."""

from typing import Any, Protocol, runtime_checkable

from attrs import frozen

from tomoframe.arrays import Floats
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
    """Builds a penalty for any basis. `tomoframe.bases` has the integrals that most need."""

    def penalty(self, basis: Basis) -> Penalty:
        """Return the penalty on one field, or raise InputError if it has no meaning there."""
