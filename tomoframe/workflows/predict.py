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
from attrs import evolve

from tomoframe.arrays import Floats, Ints
from tomoframe.bases.carriers import carried
from tomoframe.data import Data
from tomoframe.data.dataset import warn_of_faults
from tomoframe.data.frames import taken
from tomoframe.data.parsers.raw_tables import Source
from tomoframe.earth import load_earth
from tomoframe.forward.assembly import warn_of_notices
from tomoframe.forward.batches import Traced, trace
from tomoframe.forward.composite import depends_on_model, in_model
from tomoframe.forward.outside import times_beyond_the_box
from tomoframe.forward.planets import check_planet
from tomoframe.forward.shares import batches_of
from tomoframe.geometry import Box, Field, Shell, Sphere
from tomoframe.model_files.lookup import gridded_field, open_model
from tomoframe.protocols.kernel import Kernel
from tomoframe.protocols.members import optional
from tomoframe.protocols.model import Model, Unknowns, columns_of, side_by_side
from tomoframe.recipe.groups import LoadedGroup, read_groups
from tomoframe.recipe.kernels import Kernels, bound_kernels, chosen_kernels, is_for
from tomoframe.recipe.recipe import recipe_of
from tomoframe.recipe.tables import Tables
from tomoframe.results.folders import ResultFolder
from tomoframe.results.paths import model_with_paths, restored_from
from tomoframe.results.spreadsheets import with_columns
from tomoframe.runtime import progress
from tomoframe.runtime.errors import InputError, unknown_name, warn
from tomoframe.runtime.inputs import note_inputs
from tomoframe.runtime.threads import map_in_threads
from tomoframe.workflows.residuals import one_under_another
from tomoframe.workflows.result import Result, load

_ADDED = ["reference_s", "predicted_s", "reason"]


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
        note_inputs(origin, *ResultFolder(origin.parent).inputs())
    changes = dict(overrides or {})
    named = [] if isinstance(model, Result) else [k for k in changes if k.startswith("model.")]
    choices = {key.removeprefix("model."): str(changes.pop(key)) for key in named}
    for key in changes:
        if key.split(".")[0] not in ("kernel", "data"):
            raise InputError(
                f"{key} has no bearing on a prediction; set only kernel and data keys, or for a "
                "netCDF file model.reference and model.FIELD."
            )
    tables, kernels = _records_of(model)
    recipe = recipe_of(tables, changes | {"data.path": data})
    groups = read_groups(recipe, need_values=False, preferred=kernels)
    if groups[0].matrix is not None:
        raise InputError("A matrix has no geometry to predict for; give a table.")
    frames, places = [], []
    for group in groups:
        own = tables | {"kernel": kernels.get(group.data.kind, tables["kernel"])}
        (chosen,) = chosen_kernels(recipe_of(own, changes), [group])
        frames.append(_predicted(model, source, choices, chosen, group))
        places.append(np.array(group.places)[group.data.origin.file_of_row])
    if len(frames) == 1:
        return frames[0]
    in_order = np.argsort(np.concatenate(places), kind="stable")
    whole = one_under_another(frames).iloc[in_order].reset_index(drop=True)
    return whole[[*whole.columns.drop(_ADDED), *_ADDED]]


def _predicted(
    model: Result | xr.Dataset,
    source: str,
    choices: dict[str, str],
    kernels: Kernels,
    group: LoadedGroup,
) -> pd.DataFrame:
    """Return every row of one kind with its prediction, or with the reason why it has none."""
    rows = group.data
    reference, predicted = np.full((2, len(rows.origin.cells)), np.nan)
    if len(rows):
        extra = {name: k for name, k in kernels.of_fields.items() if is_for(k.plugin, rows)}
        kernels, kernel = bound_kernels(evolve(kernels, of_fields=extra), group, rows)
        fields = kernel.fields(rows)
        if isinstance(model, Result):
            _require_alike(fields, model.unknowns)
            held = Model(model.unknowns, model.x)
        else:
            held = _of_file(model, fields, source, choices, kernels.first.plugin)
        check_planet([*fields, *(block.field for block in held.unknowns)], [rows])
        sensed = [u for u in held.unknowns if u.field.name in {field.name for field in fields}]
        _warn_of_missing(fields, held.unknowns, model, source)
        rejected = times_beyond_the_box(rows, sensed)
        notices: Counter[str] = Counter()
        for batch, delays in _delays(kernel, held, sensed, rows):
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
    cells = taken(rows.origin.cells, np.arange(len(reason)), rows.vocabulary.coded)
    return with_columns(cells, dict(zip(_ADDED, (reference, predicted, reason), strict=True)))


def _delays(
    kernel: Kernel, model: Model, sensed: Sequence[Unknowns], data: Data
) -> Iterator[tuple[Traced, Floats]]:
    """Yield each batch as it is traced in the reference model, with its delays in `model`."""
    there = in_model(kernel, model) if depends_on_model(kernel) else None
    cells, B = carried(side_by_side(sensed))
    x = model.x[columns_of(sensed)] if sensed else np.empty(0)
    x = x if B is None else B @ x

    def work(rows: Ints) -> tuple[Traced, Floats]:
        batch, block = trace(kernel, [] if there else cells, data, rows)
        if there is None:
            return batch, block @ x
        moved = trace(there, [], data, rows)[0]
        lost = {**moved.rejected, **batch.rejected}
        return evolve(batch, rejected=lost), moved.reference - batch.reference

    everything = np.ones(len(data), dtype=bool)
    batches = (rows for _, rows in batches_of(kernel, data, everything, ~everything))
    with progress.task("Tracing", len(data)) as advance:
        for batch, delays in map_in_threads(work, batches):
            advance(len(delays))
            yield batch, delays


def _records_of(model: Result | xr.Dataset) -> tuple[Tables, dict[str, Tables]]:
    """Return what a model of ours records of its reference, and its kernel for each kind of data."""
    if isinstance(model, Result) and "kernel" not in model.recipe:
        raise InputError("A result from a bare matrix has no geometry to predict in; use A @ x.")
    attributes = model.model.attrs if isinstance(model, Result) else model.attrs
    try:
        kernel, extra, kinds = (
            json.loads(attributes.get(f"tomoframe_{key}", "{}"))
            for key in ("kernel", "unknowns", "kinds")
        )
        kernels = {entry["kind"]: entry["kernel"] for entry in kinds}
    except (KeyError, TypeError, ValueError):
        raise InputError("The model's tomoframe_ attributes are not JSON; remove them.") from None
    tables = {
        "kernel": kernel,
        "unknowns": {name: {"kernel": table} for name, table in extra.items()},
        "data": {"geocentric": attributes.get("latitudes") == "geocentric"},
    }
    return tables, kernels


def _of_file(
    model: xr.Dataset, fields: Sequence[Field], source: str, choices: dict[str, str], kernel: Kernel
) -> Model:
    if not all(isinstance(field.domain, Sphere | Shell) for field in fields):
        raise InputError(
            "Only models of a planet are read from netCDF files. Name the result folder."
        )
    keys = {"reference", "dvs", "dvp", *(field.name for field in fields)}
    if unknown := sorted(choices.keys() - keys):
        raise unknown_name("key of model:", unknown[0], keys)
    earth = getattr(optional(kernel, "tracer"), "model", None)
    if reference := choices.get("reference"):
        radius = earth.radius if earth and not earth.is_earth else None
        earth = None if reference == "mean" else load_earth(reference, radius)
    bases = [(f, gridded_field(model, f, source, choices.get(f.name), earth)) for f in fields]
    found = [(field, basis) for field, basis in bases if basis is not None]
    unknowns = [Unknowns(*pair, slice(i, i + 1)) for i, pair in enumerate(found)]
    return Model(unknowns, np.ones(len(unknowns)))


def _require_alike(fields: Sequence[Field], unknowns: Sequence[Unknowns]) -> None:
    for field in fields:
        for held in (block.field for block in unknowns if block.field.name == field.name):
            if isinstance(field.domain, Box) and isinstance(held.domain, Box):
                given, needed = len(field.domain.bounds), len(held.domain.bounds)
                if given != needed:
                    raise InputError(
                        f"The rays are {given}-D and the model is {needed}-D; they must agree."
                    )
            elif field.total or held.total:  # which says what the field is, however it is labelled
                if field.total and held.total and field.total.long_name != held.total.long_name:
                    raise InputError(
                        f"The model holds {held.total.long_name!r}, not {field.total.long_name!r}."
                    )
            elif field.long_name and field.long_name != held.long_name:
                raise InputError(f"The model holds {held.long_name!r}, not {field.long_name!r}.")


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
