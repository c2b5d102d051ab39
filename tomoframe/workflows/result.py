"""The result of a run, as users hold it."""

import os
from pathlib import Path
from typing import Any

from attrs import define, evolve, field, fields, frozen

from tomoframe.forward.jacobian import Sensitivity
from tomoframe.inversion.linear import Solution
from tomoframe.results import loader, writer
from tomoframe.results.contents import StoredResult
from tomoframe.runtime.communicator import ALONE
from tomoframe.workflows.stages import Solved, recipe_behind, resources_for, solve_again


@define(eq=False)
class LastSolve:
    """The last Jacobian and solution of a run, if they are at hand. A pickle leaves them out."""

    found: tuple[Sensitivity, Solution] | None = None

    @classmethod
    def of(cls, solved: Solved) -> "LastSolve":
        step, kept = solved.step, solved.step.linear.kept
        assert step.fit is not None
        solution = evolve(step.fit.solution, trade_off=step.balance.trade_off)
        if not kept.all():
            solution = evolve(solution, row_weights=solution.row_weights[kept])
        return cls((step.linear.A.keeping(kept), solution))

    def __reduce__(self) -> tuple[Any, ...]:
        return LastSolve, ()


@frozen(kw_only=True, eq=False, repr=False)
class Result(StoredResult):
    """A model with all that is known of it.

    Attributes
    ----------
    model
        The fields on a regular grid, with their coverage and the estimators' maps.
    x
        The coefficients; `unknowns` says which belong to which field.
    recipe
        The recipe with every default and chosen value filled in.
    summary, residuals, rejected
        As in summary.json, residuals.csv and rejected.csv.
    estimates
        By each estimator's label, its numbers and arrays as an xarray.Dataset.
    events, stations
        As in events.csv and stations.csv, if they were solved for.
    rays
        As in rays.csv, if the rays bend.
    """

    _last: LastSolve = field(factory=LastSolve)

    @property
    def A(self) -> Sensitivity:
        """The Jacobian at the final model, with a row for each of `residuals`.

        A result that was loaded runs its recipe again to get it, and so needs its data.
        """
        return self._solve()[0]

    @property
    def solution(self) -> Solution:
        """The last linear solve, with its history and weight. A loaded result runs again for it."""
        return self._solve()[1]

    def _solve(self) -> tuple[Sensitivity, Solution]:
        if self._last.found is None:
            with resources_for(recipe := recipe_behind(self, []), ALONE):
                self._last.found = LastSolve.of(solve_again(self, recipe, ALONE)).found
        assert self._last.found is not None
        return self._last.found

    def without_matrix(self) -> "Result":
        """Return the result without `A` and `solution`, so that their memory can be freed."""
        return evolve(self, last=LastSolve())

    def save(self, folder: str | os.PathLike[str], *, report: bool = True) -> None:
        """Write the result folder, whole or not at all. Only an earlier result is replaced."""
        writer.save(self, Path(folder), report)


def load(folder: str | os.PathLike[str]) -> Result:
    """Read a result folder. The data from which it was made are not needed."""
    stored = loader.read_result(folder)
    return Result(**{f.name: getattr(stored, f.name) for f in fields(StoredResult) if f.init})
