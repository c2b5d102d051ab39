"""Build the result of a run from its last step."""

import json
import re
from importlib.metadata import version
from pathlib import Path
from typing import Any

import xarray as xr
from attrs import evolve

from tomoframe.model_files.builder import ModelBuilder
from tomoframe.protocols.members import optional
from tomoframe.recipe.components import plain
from tomoframe.recipe.record import recorded
from tomoframe.results.contents import Provenance
from tomoframe.results.stored_fields import store_field
from tomoframe.runtime import progress
from tomoframe.runtime.array_options import with_arrays_stored
from tomoframe.runtime.errors import listed_warnings
from tomoframe.runtime.spill import release
from tomoframe.workflows.bent_rays import bent_rays
from tomoframe.workflows.changed_inputs import checksums_of
from tomoframe.workflows.estimate import with_estimates
from tomoframe.workflows.residuals import catalogues, fit_of, rejected_table, residual_table
from tomoframe.workflows.result import LastSolve, Result
from tomoframe.workflows.stages import Solved
from tomoframe.workflows.summary import summarise


def result_of(
    solved: Solved, seconds: dict[str, float], warnings: list[str], inputs: set[Path]
) -> Result:
    """Return the result with its estimates. `warnings` and `inputs` are still being recorded."""
    with progress.task("Measuring the fit"):
        result = _plain_result(solved, seconds)
    result = with_estimates(result, solved)
    result.summary.update(listed_warnings(warnings))
    return evolve(result, provenance=Provenance(frozenset(inputs)))


def _plain_result(solved: Solved, seconds: dict[str, float]) -> Result:
    fit, (events, stations) = fit_of(solved), catalogues(solved)
    fields, arrays = _stored_fields(solved)
    recipe = recorded(solved.recipe, solved.choices, solved.setup, solved.step)
    checksums = checksums_of(solved.recipe, solved.choices.loaded)
    summary = plain(summarise(solved, fit) | {"seconds": seconds, "fields": fields})
    release()
    return Result(
        model=_model(solved),
        x=solved.step.model.x,
        recipe=recipe | ({"checksums": checksums} if checksums else {}),
        summary=summary,
        residuals=residual_table(solved, fit),
        rejected=rejected_table(solved),
        events=events,
        stations=stations,
        rays=bent_rays(solved),
        basis_arrays=arrays,
        last=LastSolve.of(solved),
    )


def _stored_fields(solved: Solved) -> tuple[list[Any], dict[str, Any]]:
    entries = []
    arrays: dict[str, Any] = {}
    for block in solved.step.model.unknowns:
        part = solved.choices.bound.parameterizations.get(block.field.name)
        entry, own = store_field(block, part.table() if part else None, part and part.plugin)
        entries.append(entry)
        arrays |= own
    return entries, arrays


def _as_json(tables: Any) -> str:
    return json.dumps(with_arrays_stored(tables, plain))


def _model(solved: Solved) -> xr.Dataset:
    recipe, kernels, groups = solved.recipe, solved.choices.bound.kernels, solved.choices.loaded
    first = kernels[0].first.table() if kernels else {}
    extra = {name: part.table() for one in kernels for name, part in one.of_fields.items()}
    attributes = {
        "title": recipe.title or "Tomographic model",
        "summary": recipe.description,
        "id": re.sub(r"\W+", "-", recipe.title).strip("-") or "tomoframe-model",
        "keywords": "seismic, tomography, travel time",
        "source": "tomoframe",
        "history": f"Made by tomoframe {version('tomoframe')}; see recipe.toml.",
        # The reference from which the model departs, for predictions from this file alone.
        "tomoframe_kernel": _as_json(first),
        "tomoframe_unknowns": _as_json(extra),
        "tomoframe_kinds": _as_json(
            [
                {"kind": group.data.kind, "kernel": one.first.table()}
                for group, one in zip(groups, kernels, strict=False)
            ]
        ),
        "latitudes": "geocentric" if groups[0].data.geocentric else "as given",
    }
    if (earth := first.get("earth")) is not None:
        attributes["reference_model"] = Path(earth).name if isinstance(earth, str) else "layers"
    if "velocity" in first and first.get("period"):
        attributes["period_s"] = first["period"]
    builder = ModelBuilder(solved.step.model.unknowns, attributes)
    builder.add_model(solved.step.model.x)
    builder.add_coverage(solved.step.linear.A.coverage)
    for one in kernels:
        for quantity in optional(one.first.plugin, "quantities", lambda model: ())(
            solved.step.model
        ):
            builder.add_quantity(quantity)
    return builder.dataset
