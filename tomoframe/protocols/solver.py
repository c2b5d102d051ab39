"""Solver: the steps towards the minimiser."""

from collections.abc import Iterator
from typing import Literal, Protocol, runtime_checkable

from attrs import frozen

from tomoframe.arrays import Floats
from tomoframe.linalg import Problem


@frozen(kw_only=True)
class Traits:
    """What a solver needs and what it finds. The conformance checks hold it to both.

    Attributes
    ----------
    needs
        "products" with G and Gᵀ only, the "rows" of G, or G as a "dense" matrix.
    reaches
        "minimum-norm": the least-squares solution, and the shortest one if there are many.
        "least-squares": some least-squares solution. "exact-fit": a solution if the equations
        are consistent. "none": no minimiser.
    scalable
        Whether the core may scale the columns of G where the minimiser is unique.
    """

    needs: Literal["products", "rows", "dense"]
    reaches: Literal["minimum-norm", "least-squares", "exact-fit", "none"]
    scalable: bool = False


@frozen(kw_only=True, eq=False)
class State:
    """An iterate of shape (unknowns, k), which the solver must not change after yielding it.

    A solver that knows ‖r‖ and ‖Gᵀ r‖ for r = rhs − G x gives both, one value a column;
    otherwise the core spends a pass over the matrix to find them.
    """

    x: Floats
    residual_norm: Floats | None = None
    gradient_norm: Floats | None = None


@runtime_checkable
class Solver(Protocol):
    """Only steps. Stop rules, the starting model, history and progress belong to the core."""

    @property
    def traits(self) -> Traits: ...

    def iterate(self, problem: Problem) -> Iterator[State]:
        """Yield the state after each iteration, without end. A direct solver yields once."""
