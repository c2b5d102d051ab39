"""The sections of a recipe that belong to the core."""

import os
from pathlib import Path
from typing import Any

import pandas as pd
from attrs import evolve, frozen, validators

from tomoframe.data import Data
from tomoframe.data.frames import split_by_value_column
from tomoframe.data.matrices import is_matrix_file
from tomoframe.data.observations import Source
from tomoframe.protocols.options import option
from tomoframe.recipe.tables import Tables
from tomoframe.registry.options import build
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.inputs import locate
from tomoframe.runtime.memory import DEFAULT_BUDGET, budget_of


@frozen(kw_only=True)
class DataSettings:
    path: Any = option(None, "A table, a list of tables of one kind, or a matrix.")
    rhs: Any = option(None, "For a matrix: its data, as a file or a list.")
    sigma: Any = option(
        None, "The error of rows that give none; for a matrix, also a file or list."
    )
    kernel: Any = option(None, "The kernel of this set, if it is not the recipe's.")
    columns: Any = option(None, "Which header holds which column; or the names of all columns.")
    sheet: str | None = option(None, "The sheet of a workbook, if several hold data.")
    reader: Any = option(None, "The reader of a format that is not recognised, or takes options.")
    geocentric: bool = option(False, "Convert latitudes from geographic to geocentric.")

    @property
    def sources(self) -> list[Source]:
        return list(self.path) if isinstance(self.path, list | tuple) else [self.path]

    @property
    def is_matrix(self) -> bool:
        return is_matrix_file(self.sources[0])


@frozen(kw_only=True)
class RunSettings:
    seed: int = option(
        0, "Seeds the choice of weight, held-out events and estimators.", validator=validators.ge(0)
    )
    memory: str = option(DEFAULT_BUDGET, "The budget for the matrix; past it, that goes to disk.")
    store: str | None = option(None, "A folder in which to keep the matrix, whatever its size.")

    def __attrs_post_init__(self) -> None:
        budget_of(self.memory)

    def located_in(self, folder: Path) -> "RunSettings":
        return evolve(self, store=self.store and os.path.abspath(locate(self.store, folder)))  # noqa: PTH100


@frozen(kw_only=True)
class Corrections:
    ellipticity: bool = option(False, "Correct for the Earth's flattening.")
    elevation: bool = option(False, "Correct for the column stelev_m.")
    crust: str | None = option(
        None, "The crust to correct for: CRUST1.0's folder, or a netCDF file."
    )


def data_sets(tables: Tables, folder: Path) -> list[DataSettings]:
    """Return the [data] tables, with their paths taken as relative to `folder`."""
    listed = tables.get("data", {})
    sets = [
        _data_set(table, folder) for table in (listed if isinstance(listed, list) else [listed])
    ]
    if len(sets) > 1 and (any(s.is_matrix for s in sets) or len({s.geocentric for s in sets}) > 1):
        raise InputError("Several [[data]] sets must all be tables, and agree in geocentric.")
    return sets


def _data_set(table: Tables, folder: Path) -> DataSettings:
    settings = _with_frames(build(DataSettings, table, "[data]"))
    if not settings.sources or not all(
        isinstance(item, str | os.PathLike | pd.DataFrame) for item in settings.sources
    ):
        raise InputError('The recipe needs its tables: write [data] and path = "FILE" or a list.')
    located = [s if isinstance(s, pd.DataFrame) else locate(s, folder) for s in settings.sources]
    files: dict[str, Any] = {
        key: locate(value, folder)
        if isinstance(value, str | os.PathLike) and settings.is_matrix
        else value
        for key, value in (("rhs", settings.rhs), ("sigma", settings.sigma))
    }
    settings = evolve(settings, path=located, **files)
    if settings.is_matrix and len(located) == 2 and settings.rhs is None:
        return evolve(settings, path=located[:1], rhs=located[1])
    if any(map(is_matrix_file, located)) and len(located) > 1:
        raise InputError("Give one matrix, and its data as data.rhs.")
    if settings.rhs is not None and not settings.is_matrix:
        raise InputError("data.rhs is for a matrix (.mtx or .npz); a table holds its own values.")
    return settings


def _with_frames(settings: DataSettings) -> DataSettings:
    """Return Data as tables again, with what was asked for on reading them."""

    def frames_of(data: Data) -> list[pd.DataFrame]:
        frame = data.to_frame()
        if data.has_sigma:
            frame = frame.drop(columns="sigma", errors="ignore").assign(sigma_s=data.sigma)
        return split_by_value_column(frame)

    converted = {isinstance(source, Data) and source.geocentric for source in settings.sources}
    if len(converted) > 1:
        raise InputError("Only some of these data have geocentric latitudes. Read all alike.")
    frames = [f for s in settings.sources for f in (frames_of(s) if isinstance(s, Data) else [s])]
    return evolve(settings, path=frames, geocentric=settings.geocentric or any(converted))
