"""Run a recipe."""

import os
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from tomoframe.arrays import Floats
from tomoframe.inversion.stopping import observer_of
from tomoframe.recipe.recipe import recipe_of
from tomoframe.runtime.communicator import Communicator
from tomoframe.runtime.errors import InputError, recorded_warnings
from tomoframe.runtime.inputs import recorded_inputs
from tomoframe.runtime.progress import progress_shown, reported_to
from tomoframe.runtime.threads import using_threads
from tomoframe.workflows.outcome import result_of
from tomoframe.workflows.result import Result
from tomoframe.workflows.stages import STAGES, resources_for, solve_recipe


def run(
    recipe: str | os.PathLike[str] | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    *,
    callback: Callable[[int, Floats], object] | None = None,
    progress: bool | Callable[[str, int, int | None], object] = False,
    threads: int | None = None,
    comm: Any = None,
) -> Result:
    """Run a recipe, and return the result without writing anything.

    Its stages are logged to the logger "tomoframe", at the level INFO.

    Parameters
    ----------
    recipe
        A TOML file, or a dict of the same form. There a table may be a DataFrame, and a matrix an
        array, a sparse matrix or an operator.
    overrides
        Values for dotted keys, as in ``{"parameterization.size": 2}``.
    callback
        Called with the number of each iteration and its x. Trials of the weight are left out, and
        the count starts again at each step of a nonlinear run. It ends the run if it returns True or
        raises StopIteration; over MPI, all ranks must do so together.
    progress
        True for bars on standard error; or a function, which is called with the title of a task,
        the steps done, and their total if that is known.
    threads
        How many to use. By default TOMOFRAME_THREADS, or else all cores.
    comm
        An mpi4py communicator, over whose ranks the matrix is split. All must make this call, and
        all get the result.
    """
    observer = observer_of(callback)
    ranks, seconds = Communicator(comm), dict.fromkeys(STAGES, 0.0)
    with recorded_warnings() as warnings, recorded_inputs() as inputs:
        asked = recipe_of(recipe, overrides)
        with _shown(progress), using_threads(threads), resources_for(asked, ranks):
            solved = solve_recipe(asked, ranks, seconds, lambda _: observer)
            return result_of(solved, seconds, warnings, inputs)


def _shown(progress: object) -> AbstractContextManager[None]:
    if callable(progress):
        return reported_to(progress)
    if not isinstance(progress, bool | None):
        raise InputError(f"progress is {progress!r}; give True, False or a function.")
    return progress_shown() if progress else nullcontext()
