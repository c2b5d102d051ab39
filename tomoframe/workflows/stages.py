"""The stages of a run up to its last step: read, set up, and invert."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from tomoframe.arrays import Floats
from tomoframe.inversion.inverse import FrozenInverse
from tomoframe.inversion.loop import invert
from tomoframe.inversion.setup import Setup, Step
from tomoframe.inversion.stopping import AT_THE_LIMIT, Observer
from tomoframe.recipe.consensus import require_same_recipe
from tomoframe.recipe.recipe import Recipe, recipe_of
from tomoframe.recipe.setup import Choices, set_up
from tomoframe.results.contents import StoredResult
from tomoframe.runtime import progress
from tomoframe.runtime.communicator import Communicator
from tomoframe.runtime.errors import InputError, held_warnings, warn
from tomoframe.runtime.heap import trim_heap
from tomoframe.runtime.jit import start_compiler
from tomoframe.runtime.memory import budget_of
from tomoframe.runtime.spill import spilled, within
from tomoframe.runtime.threads import cores_shared_with
from tomoframe.workflows.changed_inputs import warn_of_changed_inputs
from tomoframe.workflows.plausibility import warn_of_implausible_delays
from tomoframe.workflows.start import starting_model
from tomoframe.workflows.synthesize import groups_of

STAGES = ("read", "assemble", "solve", "estimate", "write")
# Solved again with other threads, a model differs by about the solver's tolerance.
_SAME_MODEL = 0.02


@frozen(eq=False)
class Prepared:
    """A recipe with what was chosen for it."""

    recipe: Recipe
    choices: Choices
    setup: Setup


@frozen(eq=False)
class Solved(Prepared):
    """That, and the last step of its inversion."""

    step: Step

    @property
    def sigma(self) -> Floats:
        """The error of each row, as it was used."""
        return self.setup.forward.sigma(self.step.balance.scales)

    @property
    def inverse(self) -> FrozenInverse:
        """The last linear problem, as estimators see it."""
        forward, step = self.setup.forward, self.step
        assert step.fit is not None
        return FrozenInverse(
            unknowns=forward.unknowns,
            A=step.linear.A,
            data=step.equations.data,
            residuals=step.residuals,
            events=spilled(pd.factorize(forward.events)[0]),
            given_sigma=self.sigma if forward.has_sigma else None,
            fit=step.fit,
        )


def solve_recipe(
    recipe: Recipe,
    ranks: Communicator,
    seconds: dict[str, float],
    observer_for: Callable[[Prepared], Observer | None] = lambda prepared: None,
) -> Solved:
    """Read the data, set the problem up and invert it. The time of each stage goes into `seconds`."""
    with progress.stage("read", seconds), progress.task("Reading"):
        groups = groups_of(recipe)
    for why in filter(None, (group.defaults.why for group in groups)):
        progress.logger.info("%s", why)
    require_same_recipe(recipe.tables, recipe.folder, ranks)
    warn_of_changed_inputs(recipe, groups)
    trim_heap()
    start_compiler()  # like the imports, it belongs to no stage
    with progress.stage("assemble", seconds):
        setup, choices = set_up(recipe, groups, ranks)
        setup = setup.starting_from(starting_model(recipe, choices, setup.forward))
    del groups  # with the rows that were dropped
    warn_of_implausible_delays(setup.forward)
    observer = observer_for(Prepared(recipe, choices, setup))
    with progress.stage("solve", seconds):
        step = invert(evolve(setup, method=evolve(setup.method, observer=observer)))
    assert step.fit is not None
    if step.fit.solution.stop_reason == AT_THE_LIMIT and setup.method.driver.stopping.tol > 0:
        warn(f"The solver had not converged after {step.fit.solution.iterations:,} iterations.")
    if setup.depends_on_model and not (step.is_final or step.was_interrupted):
        warn(f"The model was still changing after {setup.most_steps} steps; raise nonlinear.steps.")
    return Solved(recipe, choices, setup, step)


@contextmanager
def resources_for(recipe: Recipe, ranks: Communicator) -> Iterator[None]:
    """Keep to the recipe's memory, and to this rank's share of the cores."""
    with within(budget_of(recipe.run.memory)), cores_shared_with(ranks):
        yield


def recipe_behind(
    result: StoredResult, estimators: object, overrides: Mapping[str, Any] | None = None
) -> Recipe:
    """Return a result's recipe with other estimators.

    A result may come from anyone, so its run.store counts only if that is a store already.
    """
    run = dict(result.recipe.get("run", {}))
    if not any(Path(str(run.get("store"))).glob("*/store.json")):
        run.pop("store", None)
    return recipe_of(result.recipe | {"run": run, "estimator": estimators}, overrides)


def solve_again(result: StoredResult, recipe: Recipe, ranks: Communicator) -> Solved:
    """Solve a result's recipe, or raise InputError if that no longer gives the result."""
    with held_warnings():  # the result has them
        solved = solve_recipe(recipe, ranks, {})
    saved = (result.residuals["predicted_s"] + result.residuals["residual_s"]).to_numpy()
    delays = solved.setup.forward.first.A.delays[solved.step.linear.kept]
    pairs = [(saved, delays, 1e-6)]
    # A result that lists no steps took each in full, even one that the line search now shortens.
    if solved.setup.most_steps == 1 or "steps" in result.summary:
        pairs.append((result.x, solved.step.model.x, _SAME_MODEL))
    for old, new, tolerance in pairs:
        if old.shape != new.shape or np.linalg.norm(new - old) > tolerance * np.linalg.norm(old):
            raise InputError(
                "The recipe no longer gives this result, so its data have changed, or how this "
                "version treats them (see the changelog). Point data.path to the old ones, or run "
                "`tomoframe invert` again."
            )
    return solved
