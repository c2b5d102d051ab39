"""The sections of a recipe that belong to the core."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from attrs import evolve, frozen, validators

from tomoframe.data import Data
from tomoframe.data.columns import LARGEST, SIGMA
from tomoframe.data.frames import split_by_value_column
from tomoframe.data.matrices import is_matrix
from tomoframe.protocols.options import option
from tomoframe.recipe.tables import Tables
from tomoframe.registry.options import build
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.inputs import in_full, locate
from tomoframe.runtime.memory import DEFAULT_BUDGET, budget_of

AUTO, STATED = "auto", "stated"


@frozen(kw_only=True)
class DataSettings:
    """One [data] table of a recipe."""

    path: Any = option(None, "A table, a list of tables, or a matrix.")
    name: str | None = option(None, "Its name in the outputs; by default that of its first file.")
    rhs: Any = option(None, "For a matrix: its data, as a file or a list.")
    sigma: Any = option(
        None,
        'The error of rows that give none; "auto" to scale the errors by the residuals; or "stated" '
        "to keep them. For a matrix, also a file or list.",
    )
    sigma_scale: float | Sequence[Sequence[Any]] | None = option(
        None,
        'A factor on all its errors, or pairs of a period and its factor. The outcome of "auto" '
        "is saved so.",
    )
    weights: str | None = option(None, "A column of pick quality, by whose size σ is divided.")
    kernel: Any = option(None, "The kernel of this set, if it is not the recipe's.")
    columns: Any = option(None, "Which header holds which column; or the names of all columns.")
    sheet: str | None = option(None, "The sheet of a workbook, if several hold data.")
    reader: Any = option(None, "The reader of a format that is not recognised, or takes options.")
    table: Any = option(None, "The kind of table, if its columns fit several.")
    geocentric: bool | None = option(
        None, "Convert latitudes from geographic to geocentric; by default, for distant picks."
    )
    relative: bool | None = option(
        None, "Whether each event's mean of each phase is unknown; by default, under an array."
    )

    def __attrs_post_init__(self) -> None:
        if isinstance(self.sigma_scale, int | float) and not 0 < self.sigma_scale < LARGEST:
            raise InputError(f"sigma_scale is {self.sigma_scale:g}; it must be above 0.")
        if self.is_scaled and self.sigma_scale:
            raise InputError('sigma = "auto" finds the scale itself; remove it or sigma_scale.')

    @property
    def sources(self) -> list[Any]:
        return list(self.path) if isinstance(self.path, list | tuple) else [self.path]

    @property
    def is_matrix(self) -> bool:
        return is_matrix(self.sources[0])

    @property
    def is_scaled(self) -> bool:
        """Whether its errors are to be scaled by its residuals."""
        return isinstance(self.sigma, str) and self.sigma == AUTO

    @property
    def given_sigma(self) -> Any:
        """`sigma`, unless that is one of the two words."""
        return None if isinstance(self.sigma, str) and self.sigma in (AUTO, STATED) else self.sigma


@frozen(kw_only=True)
class RunSettings:
    """The [run] table of a recipe."""

    seed: int = option(
        0, "Seeds the choice of weight, held-out events and estimators.", validator=validators.ge(0)
    )
    memory: str = option(DEFAULT_BUDGET, "The budget for the matrix; past it, that goes to disk.")
    store: str | None = option(None, "A folder in which to keep the matrix, whatever its size.")
    keep_iterates: bool = option(False, "Keep each iteration's x, in `Result.solution.iterates`.")

    def __attrs_post_init__(self) -> None:
        budget_of(self.memory)

    def located_in(self, folder: Path) -> "RunSettings":
        return evolve(self, store=self.store and str(in_full(locate(self.store, folder))))


@frozen(kw_only=True)
class CorrectionSettings:
    """The [corrections] table of a recipe."""

    ellipticity: bool | Literal["whole"] = option(
        False, 'Correct for the flattening; with "whole", only whole times and not delays.'
    )
    elevation: bool | Literal["whole"] = option(False, "Likewise for the stations' elevations.")
    crust: str | None = option(
        None, "The crust to correct for: CRUST1.0's folder, or a netCDF file."
    )

    def located_in(self, folder: Path) -> "CorrectionSettings":
        return evolve(self, crust=self.crust and str(in_full(locate(self.crust, folder))))


def data_sets(tables: Tables, folder: Path) -> list[DataSettings]:
    """Return the [data] tables, with their paths taken as relative to `folder`."""
    listed = tables.get("data", {})
    sets = [
        _data_set(table, folder) for table in (listed if isinstance(listed, list) else [listed])
    ]
    stated = {one.geocentric for one in sets} - {None}
    if len(sets) > 1 and (any(one.is_matrix for one in sets) or len(stated) > 1):
        raise InputError("Several [[data]] sets must all be tables, and agree in geocentric.")
    return [evolve(one, geocentric=any(stated) if stated else None) for one in sets]


def _data_set(table: Tables, folder: Path) -> DataSettings:
    settings = _with_frames(build(DataSettings, table, "[data]"))
    if not settings.sources or not all(
        isinstance(item, str | os.PathLike | pd.DataFrame) or is_matrix(item)
        for item in settings.sources
    ):
        raise InputError('The recipe needs its tables: write [data] and path = "FILE" or a list.')
    located = [
        locate(s, folder) if isinstance(s, str | os.PathLike) else s for s in settings.sources
    ]
    files: dict[str, Any] = {
        key: locate(value, folder)
        if isinstance(value, str | os.PathLike) and settings.is_matrix
        else value
        for key, value in (("rhs", settings.rhs), ("sigma", settings.given_sigma))
        if value is not None
    }
    settings = evolve(settings, path=located, **files)
    if settings.is_matrix and len(located) == 2 and settings.rhs is None:
        return evolve(settings, path=located[:1], rhs=located[1])
    if any(map(is_matrix, located)) and len(located) > 1:
        raise InputError("Give one matrix, and its data as data.rhs.")
    if settings.rhs is not None and not settings.is_matrix:
        raise InputError("data.rhs is for a matrix (.mtx or .npz); a table holds its own values.")
    return settings


def _with_frames(settings: DataSettings) -> DataSettings:
    """Return Data as tables again, with what was asked for on reading them."""

    def frames_of(data: Data) -> list[pd.DataFrame]:
        frame = data.to_frame()
        if data.has_sigma:
            frame = frame.drop(columns=SIGMA, errors="ignore")
            frame[data.vocabulary.named("error")[0]] = data.sigma
        return split_by_value_column(frame, data.vocabulary.named("value"))

    converted = {isinstance(source, Data) and source.geocentric for source in settings.sources}
    if len(converted) > 1:
        raise InputError("Only some of these data have geocentric latitudes. Read all alike.")
    frames = [f for s in settings.sources for f in (frames_of(s) if isinstance(s, Data) else [s])]
    kinds = {s.vocabulary.chosen if isinstance(s, Data) else None for s in settings.sources}
    table = settings.table or (kinds.pop() if len(kinds) == 1 else None)
    return evolve(
        settings, table=table, path=frames, geocentric=any(converted) or settings.geocentric
    )
