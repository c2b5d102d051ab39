"""The [start] table of a recipe."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from attrs import evolve, frozen

from tomoframe.protocols.options import option
from tomoframe.recipe.tables import Tables
from tomoframe.registry.options import build
from tomoframe.runtime.array_options import with_arrays_read
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.inputs import in_full, input_file, locate


@frozen(kw_only=True, eq=False)
class Start:
    """The model to start from and to pull towards."""

    model: Any = option(
        None,
        "A result folder, a netCDF file, or coefficients on the run's own basis. From Python also a "
        "Dataset, a Result or a function.",
    )


def start_of(table: Tables, folder: Path) -> Start:
    """Return the settings, with a path taken as relative to `folder`."""
    asked = build(Start, with_arrays_read(table, folder), "[start]")
    return evolve(asked, model=located_model(asked.model, folder, "start.model"))


def located_model(model: Any, folder: Path, key: str) -> Any:
    """Return a model's path in full, its coefficients as an array, and anything else as it is."""
    if isinstance(model, str | os.PathLike):
        if not input_file(path := locate(model, folder)):
            raise InputError(f"{key}: {path} is no netCDF file and no result folder.")
        return str(in_full(path))
    if isinstance(model, list | tuple | np.ndarray | int | float):
        with suppress(TypeError, ValueError):
            if (x := np.array(model, dtype=float)).ndim == 1 and np.isfinite(x).all():
                return x
        raise InputError(f"{key}: coefficients must be one list of finite numbers.")
    return model
