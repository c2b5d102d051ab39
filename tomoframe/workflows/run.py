"""Run a recipe, and gather its result."""

import json
import os
import re
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import xarray as xr
from attrs import evolve

from tomoframe.arrays import Floats
from tomoframe.data.oddities import warn_of_oddities
from tomoframe.forward.jacobian import Sensitivity
from tomoframe.model_files.builder import ModelBuilder
from tomoframe.recipe.components import plain
from tomoframe.recipe.forward_problem import Prepared
from tomoframe.recipe.recipe import Recipe
from tomoframe.recipe.tables import opened
from tomoframe.results.contents import Provenance, Result
from tomoframe.results.spreadsheets import with_columns
from tomoframe.results.stored_fields import store_field
from tomoframe.runtime.communicator import Communicator
from tomoframe.runtime.errors import recorded_warnings
from tomoframe.runtime.inputs import recorded_inputs
from tomoframe.runtime.spill import spilled
from tomoframe.runtime.threads import thread_count
from tomoframe.workflows.estimate import with_estimates
from tomoframe.workflows.plausibility import warn_of_blunders
from tomoframe.workflows.stages import Solved, prepared_from, resources_for, solve_prepared
from tomoframe.workflows.summary import summarise, variance_reduction

STAGES = ("read", "assemble", "solve", "estimate", "write")


def run(
    recipe: str | os.PathLike[str] | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    *,
    comm: Any = None,
) -> Result:
    """Run a recipe, and return the result without writing anything.

    Parameters
    ----------
    recipe
        A TOML file, or a dict of the same form, in which a table may be a DataFrame.
    overrides
        Values for dotted keys, as in ``{"parameterization.size": 2}``.
    comm
        An mpi4py communicator, over whose ranks the matrix is split. All must make this call, and
        all get the result.
    """
    seconds = dict.fromkeys(STAGES, 0.0)
    tables, folder = opened(recipe, overrides)
    with (
        recorded_warnings() as warnings,
        recorded_inputs() as inputs,
        resources_for(tables, ranks := Communicator(comm)),
    ):
        prepared = prepared_from(tables, folder, seconds, ranks)
        return result_of(solve_prepared(prepared, seconds), seconds, warnings, inputs)


def result_of(
    solved: Solved, seconds: dict[str, float], warnings: list[str], inputs: set[Path]
) -> Result:
    """Run the estimators, and gather all. `warnings` and `inputs` are still being recorded."""
    result = with_estimates(_gathered(solved, seconds), solved)
    result.summary["warnings"] = list(warnings)
    return evolve(result, provenance=Provenance(frozenset(inputs)))


def _gathered(solved: Solved, seconds: dict[str, float]) -> Result:
    prepared, found, solution = solved.prepared, solved.located, solved.inversion.solution
    plan, data, matrix = prepared.plan, prepared.data, prepared.matrix
    structure, predicted = solved.structure, spilled(solved.predicted)
    residuals = spilled(matrix.delays - predicted)
    summary = summarise(plan, data, matrix.delays, predicted, solution)
    summary |= {"rows_duplicate": warn_of_oddities(data), "seconds": seconds}
    summary |= {"ranks": prepared.ranks.size, "threads": thread_count()}
    warn_of_blunders(data, spilled(residuals * (solution.row_weights == 1)))
    if found:
        fits = {"structure": structure, "terms": predicted - structure}
        summary |= {
            f"variance_reduction_{name}": variance_reduction(matrix.delays, values, data.sigma)
            for name, values in fits.items()
        }
    fields, arrays = _stored_fields(prepared)
    added: dict[str, Any] = {"reference_s": matrix.reference} if plan.kernel else {}
    added |= prepared.corrections | ({"structure_s": structure, **found.delays} if found else {})
    added |= {"predicted_s": predicted, "residual_s": residuals}
    if plan.outliers.method != "none":
        added |= {"outlier": solution.row_weights < 1, "outlier_weight": solution.row_weights}
    return Result(
        model=_model(plan, matrix, solution.x),
        x=solution.x,
        recipe=plan.tables(),
        summary=plain(summary | {"fields": fields}),
        residuals=with_columns(data.to_frame(), added),
        rejected=data.rejected,
        events=found.events if found else None,
        stations=found.stations if found else None,
        basis_arrays=arrays,
    )


def _stored_fields(prepared: Prepared) -> tuple[list[Any], dict[str, Any]]:
    entries = []
    arrays: dict[str, Any] = {}
    for unknowns, part in zip(prepared.matrix.unknowns, prepared.parameterizations, strict=True):
        entry, own = store_field(unknowns, part.table() if part else None, part and part.plugin)
        entries.append(entry)
        arrays |= own
    return entries, arrays


def _model(plan: Recipe, matrix: Sensitivity, x: Floats) -> xr.Dataset:
    attributes = {
        "title": plan.title or "Tomographic model",
        "summary": plan.description,
        "id": re.sub(r"\W+", "-", plan.title).strip("-") or "tomoframe-model",
        "keywords": "seismic, tomography, travel time",
        "source": "tomoframe",
        "history": f"Made by tomoframe {version('tomoframe')}; see recipe.toml.",
        # The reference from which the model departs, for predictions from this file alone.
        "tomoframe_kernel": json.dumps(plan.first_kernel.table() if plan.kernel else {}),
        "tomoframe_unknowns": json.dumps({n: u.kernel.table() for n, u in plan.unknowns.items()}),
        "latitudes": "geocentric" if plan.data[0].geocentric else "as given",
    }
    if earth := plan.kernel and plan.first_kernel.table().get("earth"):
        attributes["reference_model"] = Path(earth).name if isinstance(earth, str) else "layers"
    builder = ModelBuilder(matrix.unknowns, attributes)
    builder.add_model(x)
    builder.add_coverage(matrix.coverage)
    return builder.dataset
