"""Predict the delays that a model gives."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from attrs import evolve

from tomoframe.arrays import Floats
from tomoframe.data import Data
from tomoframe.data.dataset import warn_of_faults
from tomoframe.data.frames import taken
from tomoframe.data.parsers.raw_tables import Source
from tomoframe.recipe.groups import read_groups
from tomoframe.recipe.kernels import chosen_kernels
from tomoframe.recipe.recipe import recipe_of
from tomoframe.results.spreadsheets import with_columns
from tomoframe.runtime.errors import InputError
from tomoframe.workflows.known_models import KnownModel
from tomoframe.workflows.residuals import one_under_another
from tomoframe.workflows.result import Result
from tomoframe.workflows.whole_times import whole_times

_ADDED = ["reference_s", "predicted_s", "total_s", "reason"]


def predict(
    model: Result | xr.Dataset | str | os.PathLike[str],
    data: Source | Data | Sequence[Source | Data],
    overrides: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Return every row of the data with `reference_s`, `predicted_s`, `total_s` and `reason`.

    `predicted_s` is the model's delay. `total_s` is the whole time, which for a result includes its
    corrections, and the terms of the events and stations that it knows.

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
    known, changes = KnownModel.opened(model), dict(overrides or {})
    if isinstance(known.held, xr.Dataset):
        named = [key for key in changes if key.startswith("model.")]
        known = evolve(
            known, choices={k.removeprefix("model."): str(changes.pop(k)) for k in named}
        )
    for key in changes:
        if key.split(".")[0] not in ("kernel", "data"):
            raise InputError(
                f"{key} has no bearing on a prediction; set only kernel and data keys, or for a "
                "netCDF file model.reference and model.FIELD."
            )
    tables, kernels = known.records()
    recipe = recipe_of(tables, changes | {"data.path": data})
    groups = read_groups(recipe, need_values=False, preferred=kernels)
    if groups[0].matrix is not None:
        raise InputError("A matrix has no geometry to predict for; give a table.")
    frames, places = [], []
    for group in groups:
        own = tables | {"kernel": kernels.get(group.data.kind, tables["kernel"])}
        (chosen,) = chosen_kernels(recipe_of(own, changes), [group])
        found = known.predicted(chosen, group)
        frames.append(_table(*found[:3], whole_times(known, chosen, group, found)))
        places.append(np.array(group.places)[group.data.origin.file_of_row])
    if len(frames) == 1:
        return frames[0]
    in_order = np.argsort(np.concatenate(places), kind="stable")
    whole = one_under_another(frames).iloc[in_order].reset_index(drop=True)
    return whole[[*whole.columns.drop(_ADDED), *_ADDED]]


def _table(rows: Data, reference: Floats, predicted: Floats, total: Floats) -> pd.DataFrame:
    """Return every row of one kind with its prediction, or with the reason why it has none."""
    warn_of_faults(rows, "the column `reason`")
    reason = np.full(len(reference), "", dtype=object)
    reason[list(rows.faults)] = list(rows.faults.values())
    cells = taken(rows.origin.cells, np.arange(len(reason)), rows.vocabulary.coded)
    return with_columns(
        cells, dict(zip(_ADDED, (reference, predicted, total, reason), strict=True))
    )
