"""Predict the delays that a model gives."""

import json
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tomoframe.arrays import Floats, Ints
from tomoframe.bases.carriers import carried
from tomoframe.data import Data
from tomoframe.data.dataset import warn_of_faults
from tomoframe.data.frames import taken
from tomoframe.data.observations import Source
from tomoframe.earth import load_earth
from tomoframe.forward.assembly import warn_of_notices
from tomoframe.forward.batches import Traced, trace
from tomoframe.forward.shares import groups_of
from tomoframe.geometry import Box, Field, Shell, Sphere
from tomoframe.model_files.lookup import gridded_field, open_model
from tomoframe.protocols.estimator import Unknowns
from tomoframe.protocols.kernel import Kernel, batch_rows
from tomoframe.recipe.forward_problem import bind_kernels, read
from tomoframe.recipe.tables import Tables, overridden
from tomoframe.results.contents import Result
from tomoframe.results.loader import load
from tomoframe.results.paths import model_with_paths, restored_from
from tomoframe.results.spreadsheets import with_columns
from tomoframe.runtime import progress
from tomoframe.runtime.errors import InputError, unknown_name, warn
from tomoframe.runtime.inputs import note_inputs
from tomoframe.runtime.threads import map_in_threads


def predict(
    model: Result | xr.Dataset | str | os.PathLike[str],
    data: Source | Data | Sequence[Source | Data],
    overrides: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Return every row of the data with `reference_s`, `predicted_s` (the delay) and `reason`.

    Parameters
    ----------
    model
        A result or its folder, or an EMC-style model or its netCDF file. It is zero outside its
        extent, and in any field that it lacks.
    data
        Tables, which need no values. A row that cannot be predicted gets NaN and a reason.
    overrides
        Values for the keys of [kernel] and [data]. By default they are those of the result.
        For a netCDF model, ``"model.dvs"`` and the like name a field's variable, and
        ``"model.reference"`` is the Earth of its whole velocities, or "mean".
    """
    source = "The model" if isinstance(model, Result | xr.Dataset) else os.fspath(model)
    if not isinstance(model, Result | xr.Dataset):
        model = load(model) if Path(model).is_dir() else open_model(Path(model))
    if isinstance(model, xr.Dataset):
        origin = Path(model.encoding.get("source", "") if source == "The model" else source)
        model = model_with_paths(model, restored_from(origin.parent))
        note_inputs(origin)
    changes = dict(overrides or {})
    named = [] if isinstance(model, Result) else [k for k in changes if k.startswith("model.")]
    choices = {key.removeprefix("model."): str(changes.pop(key)) for key in named}
    for key in changes:
        if key.split(".")[0] not in ("kernel", "data"):
            raise InputError(
                f"{key} has no bearing on a prediction; set only kernel and data keys, or for a "
                "netCDF file model.reference and model.FIELD."
            )
    tables = overridden(_recipe_of(model), changes.items())
    plan, rows, _ = read(
        tables | {"data": tables["data"] | {"path": data}}, Path(), need_values=False
    )
    if plan.kernel is None:
        raise InputError("A matrix has no geometry to predict for; give a table.")

    reference, predicted = np.full((2, len(rows.origin.cells)), np.nan)
    if len(rows):
        plan, kernel = bind_kernels(plan, rows)
        fields = kernel.fields(rows)
        if isinstance(model, Result):
            unknowns, x = _of_result(model, fields)
        else:
            unknowns, x = _of_file(model, fields, source, choices, plan.first_kernel.plugin)
        _warn_of_missing(fields, unknowns, model, source)
        rejected = _beyond_the_box(unknowns, rows)
        notices: Counter[str] = Counter()
        for batch, delays in _delays(kernel, unknowns, rows, x):
            positions = rows.positions[batch.rows]
            reference[positions], predicted[positions] = batch.reference, delays
            rejected |= batch.rejected
            notices.update(batch.notices)
        rows = rows.reject(rejected)
        warn_of_notices(+notices)
    warn_of_faults(rows, "the column `reason`")
    reason = np.full(len(reference), "", dtype=object)
    reason[list(rows.faults)] = list(rows.faults.values())
    reference[reason != ""] = predicted[reason != ""] = np.nan
    added = {"reference_s": reference, "predicted_s": predicted, "reason": reason}
    return with_columns(taken(rows.origin.cells, np.arange(len(reason))), added)


def _delays(
    kernel: Kernel, unknowns: Sequence[Unknowns], data: Data, x: Floats
) -> Iterator[tuple[Traced, Floats]]:
    def work(rows: Ints) -> tuple[Traced, Floats]:
        batch, block = trace(kernel, unknowns, data, rows)
        return batch, block @ x

    everything = np.ones(len(data), dtype=bool)
    batches = (rows for _, rows in groups_of(data, everything, ~everything, batch_rows(kernel)))
    with progress.task("Tracing", len(data)) as advance:
        for batch, delays in map_in_threads(work, batches):
            advance(len(delays))
            yield batch, delays


def _recipe_of(model: Result | xr.Dataset) -> Tables:
    """Return what a model of ours records of its reference; another has the defaults."""
    if isinstance(model, Result) and "kernel" not in model.recipe:
        raise InputError("A result from a bare matrix has no geometry to predict in; use A @ x.")
    attributes = model.model.attrs if isinstance(model, Result) else model.attrs
    try:
        kernel, further = (
            json.loads(attributes.get(f"tomoframe_{key}", "{}")) for key in ("kernel", "unknowns")
        )
    except (TypeError, ValueError):
        raise InputError("The model's tomoframe_ attributes are not JSON; remove them.") from None
    return {
        "kernel": kernel,
        "unknowns": {name: {"kernel": table} for name, table in further.items()},
        "data": {"geocentric": attributes.get("latitudes") == "geocentric"},
    }


def _of_result(model: Result, fields: Sequence[Field]) -> tuple[list[Unknowns], Floats]:
    _require_alike(fields, model.unknowns)
    unknowns, B = carried(model.unknowns)
    return unknowns, model.x if B is None else B @ model.x


def _of_file(
    model: xr.Dataset, fields: Sequence[Field], source: str, choices: dict[str, str], kernel: Kernel
) -> tuple[list[Unknowns], Floats]:
    if not all(isinstance(field.domain, Sphere | Shell) for field in fields):
        raise InputError("For these data, predict from a result folder, not from a netCDF file.")
    keys = {"reference", "dvs", "dvp", *(field.name for field in fields)}
    if unknown := sorted(choices.keys() - keys):
        raise unknown_name("key of model:", unknown[0], keys)
    earth = getattr(getattr(kernel, "tracer", None), "model", None)
    if reference := choices.get("reference"):
        earth = None if reference == "mean" else load_earth(reference)
    bases = [(f, gridded_field(model, f, source, choices.get(f.name), earth)) for f in fields]
    found = [(field, basis) for field, basis in bases if basis is not None]
    unknowns = [Unknowns(*pair, slice(i, i + 1)) for i, pair in enumerate(found)]
    return unknowns, np.ones(len(unknowns))


def _require_alike(fields: Sequence[Field], unknowns: Sequence[Unknowns]) -> None:
    for field in fields:
        for held in (block.field for block in unknowns if block.field.name == field.name):
            if isinstance(field.domain, Box) and isinstance(held.domain, Box):
                given, needed = len(field.domain.bounds), len(held.domain.bounds)
                if given != needed:
                    raise InputError(
                        f"The rays are {given}-D and the model is {needed}-D; they must agree."
                    )
            elif field.long_name != held.long_name:
                raise InputError(f"The model holds {held.long_name!r}, not {field.long_name!r}.")


def _beyond_the_box(unknowns: Sequence[Unknowns], rows: Data) -> dict[int, str]:
    """A whole slowness is not zero outside its box, so a ray that leaves it has no time."""
    box = (
        unknowns[0].basis.domain if unknowns and unknowns[0].field.units.startswith("s/") else None
    )
    if not isinstance(box, Box):
        return {}
    ends = (
        np.column_stack([rows[end + axis] for axis in "xyz"[: len(box.bounds)]]) for end in "sr"
    )
    outside = np.flatnonzero(~np.all([box.contains(points) for points in ends], axis=0))
    return dict.fromkeys(
        outside.tolist(), f"the ray leaves the model, {[list(b) for b in box.bounds]}"
    )


def _warn_of_missing(
    fields: Sequence[Field], unknowns: Sequence[Unknowns], model: Result | xr.Dataset, source: str
) -> None:
    present = {block.field.name for block in unknowns}
    held = sorted(present if isinstance(model, Result) else map(str, model.data_vars))
    for field in fields:
        if field.name not in present and field.is_sensed_in(field.domain):
            cure = (
                "" if isinstance(model, Result) else f" Name its variable with model.{field.name}."
            )
            warn(
                f"{source} has no {field.name}, which counts as zero. It holds {', '.join(held)}.{cure}"
            )
