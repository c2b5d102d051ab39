"""StopRule: when an iterative solver has gone far enough."""

from collections.abc import Iterator
from typing import Protocol, runtime_checkable

from tomoframe.arrays import Bools, Floats


class Iterate(Protocol):
    """A solver's model after one iteration. Each figure has a value for each right-hand side."""

    @property
    def number(self) -> int:
        """The iterations so far, counted from 1."""

    @property
    def passes(self) -> float:
        """How often the solver has read the matrix so far."""

    @property
    def x(self) -> Floats:
        """The model, in the shape (unknowns, k)."""

    @property
    def residuals(self) -> Floats:
        """(d − A x)/σ in the order of the data, in the shape (rows, k). They cost a pass."""

    @property
    def misfit(self) -> Floats:
        """‖(d − A x)/σ‖², which as a rule costs no pass."""

    @property
    def freedom(self) -> int:
        """The number of independent data."""

    @property
    def relative_residual(self) -> Floats:
        """‖r‖/‖d‖ of the whole stack, or NaN where it was not measured."""

    @property
    def relative_gradient(self) -> Floats:
        """‖Gᵀr‖/(‖G‖ ‖r‖), likewise."""

    @property
    def tol(self) -> float:
        """The run's tolerance."""


@runtime_checkable
class StopRule(Protocol):
    """Says when to stop. The run's `stop_reason` is then the rule's name.

    It may also have:

    - ``needs_errors = True``: a run refuses it unless the data's errors are known.
    - ``reason: str``: another word for `stop_reason`.
    """

    def verdicts(self, iterates: Iterator[Iterate]) -> Iterator[Bools | bool]:
        """Take one iterate at a time, and yield whether each right-hand side is to stop there."""
