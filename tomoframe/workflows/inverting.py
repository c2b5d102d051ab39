"""Run a recipe."""

import json
import os
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from attrs import evolve

from tomoframe import progress
from tomoframe.arrays import Floats
from tomoframe.bases import sample
from tomoframe.data import Data
from tomoframe.data.dataset import require_most_rows, warn_of_faults
from tomoframe.data.reading import load_data, warn_of_oddities
from tomoframe.errors import recorded_warnings, warn
from tomoframe.inversion.assembly import Sensitivity, assemble, warn_of_notices
from tomoframe.inversion.binding import Binding, bind
from tomoframe.inversion.inverse import FrozenInverse, run_estimator
from tomoframe.inversion.solving import Solution, solve_system
from tomoframe.inversion.system import System, penalty_on
from tomoframe.output.dataset import ModelBuilder
from tomoframe.output.result import Result
from tomoframe.output.spreadsheets import with_columns
from tomoframe.output.stored_fields import store_field
from tomoframe.protocols.estimator import Estimate
from tomoframe.recipe.recipe import Component, Recipe, build_recipe, data_settings, plain
from tomoframe.recipe.tables import overridden, read_recipe
from tomoframe.workflows.summary import summarise


def run(
    recipe: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Result:
    """Run a recipe, and return the result without writing anything.

    Parameters
    ----------
    recipe
        A TOML file, or a dict of the same form, in which a table may be a DataFrame.
    overrides
        Values for dotted keys, as in ``{"parameterization.size": 2}``.
    """
    folder = Path() if isinstance(recipe, Mapping) else Path(recipe).parent
    tables = dict(recipe) if isinstance(recipe, Mapping) else read_recipe(Path(recipe))
    tables = overridden(tables, (overrides or {}).items())
    seconds = dict.fromkeys(["read", "assemble", "solve", "estimate", "write"], 0.0)

    with recorded_warnings() as warnings:
        with _timed(seconds, "read"), progress.task("Reading"):
            settings = data_settings(tables, folder)
            data = load_data(settings.sources, sigma=settings.sigma, geocentric=settings.geocentric)
            require_most_rows(data)
            plan = build_recipe(tables, settings, data.kind, folder)
        with _timed(seconds, "assemble"):
            binding = bind(plan.kernel.plugin, plan.parameterization.plugin, data)
            penalty = penalty_on(binding.unknowns, plan.regularizer.plugin)
            matrix = assemble(binding, data, plan.run.memory_bytes)
            data, matrix = data.reject(matrix.rejected), matrix.served()
            require_most_rows(data)
            warn_of_faults(data, "rejected.csv")
            duplicates = warn_of_oddities(data)
            warn_of_notices(matrix.notices)
        with _timed(seconds, "solve"):
            system = System(matrix, 1 / data.sigma, penalty)
            rng = np.random.default_rng(plan.run.seed)
            solution = solve_system(
                plan.driver, system, matrix.delays, plan.weight, data.events, rng
            )
            predicted = matrix.forward(solution.x[:, None])[:, 0]
            if solution.stop_reason == "max_iter" and plan.driver.stopping.tol > 0:
                warn(f"The solver had not converged after {solution.iterations:,} iterations.")
        with _timed(seconds, "estimate"):
            estimates = _estimate(plan, system, matrix, data, solution, predicted)

    plan = _as_chosen(plan, binding, solution.weight)
    summary = summarise(plan, data, matrix.delays, predicted, solution, estimates)
    summary |= {"rows_duplicate": duplicates, "warnings": warnings, "seconds": seconds}
    fields, arrays = _stored_fields(plan, binding)
    added = {
        "reference_s": matrix.reference,
        "predicted_s": predicted,
        "residual_s": matrix.delays - predicted,
    }
    return Result(
        model=_model(plan, matrix, solution.x, estimates),
        x=solution.x,
        recipe=plan.tables(),
        summary=plain(summary | {"fields": fields}),
        residuals=with_columns(data.to_frame(), added),
        rejected=data.rejected,
        basis_arrays=arrays,
    )


@contextmanager
def _timed(seconds: dict[str, float], stage: str) -> Iterator[None]:
    began = time.perf_counter()
    yield
    seconds[stage] = round(time.perf_counter() - began, 3)


def _estimate(
    plan: Recipe,
    system: System,
    matrix: Sensitivity,
    data: Data,
    solution: Solution,
    predicted: Floats,
) -> dict[str, Estimate]:
    scatter = np.sqrt(np.mean((matrix.delays - predicted) ** 2))
    inverse = FrozenInverse(
        unknowns=matrix.unknowns,
        x=solution.x,
        sigma=data.sigma if data.has_sigma else np.full(len(data), scatter),
        driver=plan.driver,
        system=system,
        weight=solution.weight,
    )
    estimates = {}
    for label, estimator in plan.estimators.items():
        # Its own stream, so that adding an estimator leaves the others as they were.
        rng = np.random.default_rng([plan.run.seed, zlib.crc32(label.encode())])
        with progress.task(f"Estimating: {label}"):
            estimates[label] = run_estimator(estimator.plugin, inverse, rng)
    return estimates


def _as_chosen(plan: Recipe, binding: Binding, weight: float) -> Recipe:
    """Return the recipe with what was learnt from the data, where one table can say it."""
    adapted = [evolve(plan.parameterization, plugin=p) for p in binding.parameterizations]
    agree = all(other.table() == adapted[0].table() for other in adapted)
    paths = [os.fspath(Path(s).resolve()) if isinstance(s, Path) else s for s in plan.data.sources]
    return evolve(
        plan,
        data=evolve(plan.data, path=paths),
        kernel=evolve(plan.kernel, plugin=binding.kernel),
        parameterization=adapted[0] if agree else plan.parameterization,
        weight=weight,
    )


def _stored_fields(plan: Recipe, binding: Binding) -> tuple[list[Any], dict[str, Any]]:
    entries = []
    arrays: dict[str, Any] = {}
    for unknowns, plugin in zip(binding.unknowns, binding.parameterizations, strict=True):
        table = Component(plan.parameterization.name, plugin).table()
        entry, own = store_field(unknowns, table, plugin)
        entries.append(entry)
        arrays |= own
    return entries, arrays


def _model(
    plan: Recipe, matrix: Sensitivity, x: Floats, estimates: Mapping[str, Estimate]
) -> xr.Dataset:
    attributes = {
        "title": plan.title or "Tomographic model",
        "summary": plan.description,
        "source": "tomoframe",
        # The reference from which the model departs, for predictions from this file alone.
        "tomoframe_kernel": json.dumps(plan.kernel.table()),
    }
    builder = ModelBuilder(matrix.unknowns, attributes)
    builder.add_model(x)
    hits = matrix.hit_counts()
    builder.add_coverage({u.field.name: sample(u.basis, hits[u.columns]) for u in matrix.unknowns})
    for label, estimate in estimates.items():
        for drawn in estimate.maps:
            builder.add_map(drawn, plan.estimators[label].name, label)
    return builder.dataset
