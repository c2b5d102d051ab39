"""The result of a run, as users hold it."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from attrs import define, evolve, field, fields, frozen

from tomoframe.forward.jacobian import Sensitivity
from tomoframe.inversion.linear import Solution
from tomoframe.results import loader, writer
from tomoframe.results.contents import StoredResult
from tomoframe.runtime.communicator import ALONE
from tomoframe.workflows.stages import Solved, recipe_behind, resources_for, solve_again

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure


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

    def plot(
        self,
        variable: str | None = None,
        *,
        depth: float | None = None,
        period: float | None = None,
        section: Sequence[float] | None = None,
        ax: "Axes | None" = None,
        limits: float | tuple[float, float] | None = None,
        cmap: "str | Colormap | None" = None,
    ) -> "Figure":
        """Draw a map or a cross-section with its colour bar, and return the matplotlib figure.

        Parameters
        ----------
        variable
            One of `model`; by default the first field, or in a box its velocity.
        depth, period
            Those of the map; in a box, `depth` is z. By default the top.
        section
            (lat1, lon1, lat2, lon2), or in a box (x1, y1, x2, y2).
        ax
            The axes to draw on. By default pyplot makes a figure.
        limits, cmap
            The ends of the colour scale, and its colours. One number is the top, and for a
            perturbation its negative is the bottom.
        """
        from matplotlib import pyplot

        from tomoframe.plots.colours import Style
        from tomoframe.results.panels import draw_panel

        axes = ax or pyplot.figure(figsize=(8, 4.8), layout="constrained").add_subplot()
        ends: Any = limits if limits is None or np.ndim(limits) == 0 else tuple(np.ravel(limits))
        draw_panel(axes, self, variable, depth, period, section, Style(ends, colours=cmap))
        return cast("Figure", axes.get_figure(root=True))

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
