"""Assemble and solve a recipe, as often as moving its events takes."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from tomoframe.arrays import Floats
from tomoframe.forward.binding import bound
from tomoframe.inversion.criteria import NoRootError
from tomoframe.inversion.inverse import FrozenInverse
from tomoframe.inversion.linear import Inversion, invert
from tomoframe.inversion.location.catalogues import (
    Located,
    as_listed,
    located,
    locating,
    next_offsets,
    traced_from,
)
from tomoframe.inversion.location.statics import Locating
from tomoframe.inversion.regularization import term_of
from tomoframe.recipe.consensus import require_same_recipe
from tomoframe.recipe.forward_problem import Prepared, prepare, read
from tomoframe.recipe.recipe import Recipe, Weighted
from tomoframe.recipe.settings import RunSettings
from tomoframe.recipe.tables import Tables
from tomoframe.registry.options import build
from tomoframe.runtime import progress
from tomoframe.runtime.communicator import Communicator
from tomoframe.runtime.errors import InputError, warn
from tomoframe.runtime.heap import trim_heap
from tomoframe.runtime.jit import start_compiler
from tomoframe.runtime.memory import budget_of
from tomoframe.runtime.spill import spilled, within
from tomoframe.runtime.threads import cores_shared_with


@frozen(eq=False)
class Solved:
    """The plan is as chosen. `structure` holds the delays of the model alone."""

    prepared: Prepared
    inversion: Inversion
    located: Located | None
    structure: Floats

    @property
    def predicted(self) -> Floats:
        return self.structure + sum(self.located.delays.values() if self.located else ())

    @property
    def inverse(self) -> FrozenInverse:
        data, matrix = self.prepared.data, self.prepared.matrix
        return FrozenInverse(
            unknowns=matrix.unknowns,
            A=matrix,
            data=matrix.delays,
            residuals=spilled(matrix.delays - self.predicted),
            events=spilled(pd.factorize(data.events)[0]),
            given_sigma=data.sigma if data.has_sigma else None,
            inversion=self.inversion,
        )


@contextmanager
def timed(seconds: dict[str, float], stage: str) -> Iterator[None]:
    began = time.perf_counter()
    yield
    seconds[stage] = round(seconds.get(stage, 0.0) + time.perf_counter() - began, 3)


def prepared_from(
    tables: Tables, folder: Path, seconds: dict[str, float], ranks: Communicator
) -> Prepared:
    with timed(seconds, "read"), progress.task("Reading"):
        inputs = read(tables, folder)
    require_same_recipe(tables, folder, ranks)
    trim_heap()
    start_compiler()  # like the imports, it belongs to no stage
    with timed(seconds, "assemble"):
        return prepare(*inputs, ranks)


def solve_prepared(listed: Prepared, seconds: dict[str, float]) -> Solved:
    """Solve; and again from the moved events, if the recipe asks for that.

    Shifts are always solved for whole, from the listed places, which is where their priors hold.
    """
    estimators = {
        label: evolve(estimator, plugin=bound(estimator.plugin, listed.matrix.unknowns))
        for label, estimator in listed.plan.estimators.items()
    }
    prepared, settings = listed, listed.plan.location
    offsets, trade_off = np.zeros((len(prepared.data), 3)), None
    for left in reversed(range(settings.iterations if settings.method != "none" else 1)):
        with timed(seconds, "solve"):
            problem = locating(settings, prepared.data, prepared.matrix)
            inversion, matrix = _solve(prepared, problem), prepared.matrix
            trade_off = trade_off or inversion.solution.trade_off
            structure = spilled(matrix.forward(inversion.solution.x[:, None])[:, 0])
            unexplained = spilled(matrix.delays - structure)
            found = located(problem, inversion, prepared.data, unexplained) if problem else None
        if not (left and found):
            break
        with timed(seconds, "assemble"):
            offsets = next_offsets(prepared.data, offsets, found.shifts)
            # The first weight is kept, so that the saved recipe repeats every iteration.
            chosen = evolve(prepared, plan=_as_chosen(prepared.plan, inversion))
            prepared, offsets = traced_from(chosen, offsets)
    if found and prepared is not listed:
        prepared, found = as_listed(listed, prepared, found)
    inversion = evolve(inversion, solution=evolve(inversion.solution, trade_off=trade_off))
    plan = evolve(_as_chosen(prepared.plan, inversion), estimators=estimators)
    return Solved(evolve(prepared, plan=plan), inversion, found, structure)


def _solve(prepared: Prepared, problem: Locating | None) -> Inversion:
    plan = prepared.plan
    all_unset = all(weight is None for _, weight in plan.regularizers) and not plan.unknowns
    if plan.defaults.trusts_errors and prepared.data.has_sigma and all_unset:
        try:
            return _solve_by(prepared, problem, "discrepancy")
        except NoRootError:
            warn(
                f'No weight fits the data to their errors, so "{plan.defaults.weight}" chooses it.'
            )
    return _solve_by(prepared, problem, plan.defaults.weight)


def _solve_by(prepared: Prepared, problem: Locating | None, method: str) -> Inversion:
    """`method` chooses the weights that the recipe leaves unset."""
    plan, data, matrix = prepared.plan, prepared.data, prepared.matrix
    groups = [
        (plan.regularizers, [u for u in matrix.unknowns if u.field.name not in plan.unknowns])
    ]
    for name, further in plan.unknowns.items():
        groups.append((further.regularizers, [u for u in matrix.unknowns if u.field.name == name]))
    terms = [
        term_of(unknowns, regularizer.plugin, weight, method)
        for regularizers, unknowns in groups
        for regularizer, weight in regularizers
    ]
    if (
        "discrepancy" in [plan.driver.stopping.stop, *(t.weight for t in terms)]
        and not data.has_sigma
    ):
        raise InputError(
            '"discrepancy" needs the errors of the data. Give them, or set data.sigma, or a weight.'
        )
    inversion = invert(
        matrix,
        matrix.delays,
        data.sigma,
        terms=terms,
        driver=plan.driver,
        outliers=plan.outliers,
        events=data.events,
        seed=plan.run.seed,
        locating=problem,
    )
    if inversion.solution.stop_reason == "max_iter" and plan.driver.stopping.tol > 0:
        warn(f"The solver had not converged after {inversion.solution.iterations:,} iterations.")
    return inversion


def _as_chosen(plan: Recipe, inversion: Inversion) -> Recipe:
    """Return the recipe with its weights and solver as chosen, and its paths in full."""

    def in_full(source: Any) -> Any:
        return os.fspath(source.resolve()) if isinstance(source, Path) else source

    def weighted(regularizers: Weighted) -> Weighted:
        return [(regularizer, next(weights)) for regularizer, _ in regularizers]

    weights = iter(inversion.weights)  # in the order of the terms in _solve
    return evolve(
        plan,
        data=[
            evolve(
                s, path=list(map(in_full, s.sources)), rhs=in_full(s.rhs), sigma=in_full(s.sigma)
            )
            for s in plan.data
        ],
        regularizers=weighted(plan.regularizers),
        unknowns={
            n: evolve(u, regularizers=weighted(u.regularizers)) for n, u in plan.unknowns.items()
        },
        solver=evolve(plan.solver, plugin=inversion.solution.solver),
    )


@contextmanager
def resources_for(tables: Tables, ranks: Communicator) -> Iterator[None]:
    """Keep to the recipe's memory, and to this rank's share of the cores."""
    memory = build(RunSettings, tables.get("run", {}), "[run]").memory
    with within(budget_of(memory)), cores_shared_with(ranks):
        yield
