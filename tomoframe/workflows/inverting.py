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
from tomoframe.arrays import Floats, Sparse
from tomoframe.data import Data
from tomoframe.data.reading import warn_of_oddities
from tomoframe.errors import InputError, recorded_warnings, warn
from tomoframe.inversion.assembly import Sensitivity
from tomoframe.inversion.criteria import NoRootError
from tomoframe.inversion.inverse import FrozenInverse, run_estimator
from tomoframe.inversion.inverting import Inversion, invert
from tomoframe.inversion.location import Locating
from tomoframe.inversion.regularization import term_of
from tomoframe.output.dataset import ModelBuilder
from tomoframe.output.result import Result
from tomoframe.output.spreadsheets import with_columns
from tomoframe.output.stored_fields import store_field
from tomoframe.protocols.estimator import Estimate
from tomoframe.recipe.components import plain
from tomoframe.recipe.recipe import Recipe, Weighted
from tomoframe.recipe.tables import opened
from tomoframe.workflows.locating import (
    Located,
    as_listed,
    located,
    locating,
    next_offsets,
    traced_from,
)
from tomoframe.workflows.plausibility import warn_of_blunders
from tomoframe.workflows.preparing import Prepared, prepare, read
from tomoframe.workflows.summary import summarise, variance_reduction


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
    seconds = dict.fromkeys(["read", "assemble", "solve", "estimate", "write"], 0.0)

    with recorded_warnings() as warnings:
        with _timed(seconds, "read"), progress.task("Reading"):
            inputs = read(*opened(recipe, overrides))
        prepared, inversion, found = _iterate(inputs, seconds)
        data, matrix, solution = prepared.data, prepared.matrix, inversion.solution
        duplicates = warn_of_oddities(data)
        structure = matrix.forward(solution.x[:, None])[:, 0]
        predicted = structure + sum(found.delays.values()) if found else structure
        warn_of_blunders(data, (matrix.delays - predicted) * (solution.row_weights == 1))
        with _timed(seconds, "estimate"):
            estimates = _estimate(prepared, inversion, matrix.delays - predicted)

    plan = _as_chosen(prepared.plan, inversion)
    summary = summarise(plan, data, matrix.delays, predicted, solution, estimates)
    summary |= {"rows_duplicate": duplicates, "warnings": warnings, "seconds": seconds}
    if found:
        fits = {"structure": structure, "terms": predicted - structure}
        summary |= {
            f"variance_reduction_{name}": variance_reduction(matrix.delays, values, data.sigma)
            for name, values in fits.items()
        }
    fields, arrays = _stored_fields(prepared)
    added: dict[str, Any] = {"reference_s": matrix.reference} if plan.kernel else {}
    added |= prepared.corrections | ({"structure_s": structure, **found.delays} if found else {})
    added |= {"predicted_s": predicted, "residual_s": matrix.delays - predicted}
    if plan.outliers.method != "none":
        added |= {"outlier": solution.row_weights < 1, "outlier_weight": solution.row_weights}
    return Result(
        model=_model(plan, matrix, solution.x, estimates),
        x=solution.x,
        recipe=plan.tables(),
        summary=plain(summary | {"fields": fields}),
        residuals=with_columns(data.to_frame(), added),
        rejected=data.rejected,
        events=found.events if found else None,
        stations=found.stations if found else None,
        basis_arrays=arrays,
    )


@contextmanager
def _timed(seconds: dict[str, float], stage: str) -> Iterator[None]:
    began = time.perf_counter()
    yield
    seconds[stage] = round(seconds[stage] + time.perf_counter() - began, 3)


def _iterate(
    inputs: tuple[Recipe, Data, Sparse | None], seconds: dict[str, float]
) -> tuple[Prepared, Inversion, Located | None]:
    """Assemble and solve; and again from the moved events, if the recipe asks for that.

    Shifts are always solved for whole, from the listed places, which is where their priors hold.
    """
    with _timed(seconds, "assemble"):
        prepared = listed = prepare(*inputs)
    settings, offsets = prepared.plan.location, np.zeros((len(prepared.data), 3))
    trade_off = None
    for left in reversed(range(settings.iterations if settings.method != "none" else 1)):
        with _timed(seconds, "solve"):
            problem = locating(settings, prepared.data, prepared.matrix)
            inversion, matrix = _solve(prepared, problem), prepared.matrix
            trade_off = trade_off or inversion.solution.trade_off
            unexplained = matrix.delays - matrix.forward(inversion.solution.x[:, None])[:, 0]
            found = located(problem, inversion, prepared.data, unexplained) if problem else None
        if not (left and found):
            break
        with _timed(seconds, "assemble"):
            offsets = next_offsets(prepared.data, offsets, found.shifts)
            # The first weight is kept, so that the saved recipe repeats every iteration.
            chosen = evolve(prepared, plan=_as_chosen(prepared.plan, inversion))
            prepared, offsets = traced_from(chosen, offsets)
    if found and prepared is not listed:
        prepared, found = as_listed(listed, prepared, found)
    solution = evolve(inversion.solution, trade_off=trade_off)
    return prepared, evolve(inversion, solution=solution), found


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


def _estimate(prepared: Prepared, inversion: Inversion, residuals: Floats) -> dict[str, Estimate]:
    plan, data, solution = prepared.plan, prepared.data, inversion.solution
    scatter = np.sqrt(np.average(residuals**2, weights=solution.row_weights))
    inverse = FrozenInverse(
        unknowns=prepared.matrix.unknowns,
        x=solution.x,
        sigma=data.sigma if data.has_sigma else np.full(len(data), scatter),
        A=prepared.matrix,
        inversion=inversion,
    )
    estimates = {}
    for label, estimator in plan.estimators.items():
        # Its own stream, so that adding an estimator leaves the others as they were.
        rng = np.random.default_rng([plan.run.seed, zlib.crc32(label.encode())])
        with progress.task(f"Estimating: {label}"):
            estimates[label] = run_estimator(estimator.plugin, inverse, rng)
    return estimates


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


def _stored_fields(prepared: Prepared) -> tuple[list[Any], dict[str, Any]]:
    entries = []
    arrays: dict[str, Any] = {}
    for unknowns, part in zip(prepared.matrix.unknowns, prepared.parameterizations, strict=True):
        entry, own = store_field(unknowns, part.table() if part else None, part and part.plugin)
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
        "tomoframe_kernel": json.dumps(
            (plan.data[0].kernel or plan.kernel).table() if plan.kernel else {}
        ),
        "tomoframe_unknowns": json.dumps({n: u.kernel.table() for n, u in plan.unknowns.items()}),
        "latitudes": "geocentric" if plan.data[0].geocentric else "as given",
    }
    builder = ModelBuilder(matrix.unknowns, attributes)
    builder.add_model(x)
    builder.add_coverage(matrix.coverage())
    for label, estimate in estimates.items():
        for drawn in estimate.maps:
            builder.add_map(drawn, plan.estimators[label].name, label)
    return builder.dataset
