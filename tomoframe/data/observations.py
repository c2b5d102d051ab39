"""From one or more tables to Data."""

import os
from collections.abc import Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from attrs import evolve
from numpy.typing import NDArray

from tomoframe.arrays import Floats, Ints
from tomoframe.data.columns import (
    ERRORS,
    FUNCTIONALS,
    IN_SECONDS,
    LATITUDES,
    LIMITS,
    SIGMA,
    STRAIGHT_RAYS,
    SURFACE_WAVES,
    UNITS,
    Kind,
    kind_of,
)
from tomoframe.data.dataset import Data, Origin
from tomoframe.data.frames import stacked
from tomoframe.data.parsers.numerals import with_plain_numbers
from tomoframe.data.parsers.raw_tables import Table
from tomoframe.data.units import converted_errors, require_clear_unit
from tomoframe.data.validation import checked_columns, checked_numbers
from tomoframe.geometry import EARTH_RADIUS, angle_between
from tomoframe.geometry.spherical import geocentric_latitude
from tomoframe.runtime.errors import InputError, warn
from tomoframe.runtime.heap import trim_heap
from tomoframe.runtime.spill import is_long, spilled

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Arrays: TypeAlias = dict[str, NDArray[Any]]


def data_of(
    tables: Sequence[Table],
    sigmas: Sequence[float | None],
    *,
    geocentric: bool = False,
    need_values: bool = True,
) -> Data:
    """Check and join tables, each with a sigma for rows that have none. Bad rows are only noted."""
    if not tables:
        raise InputError("No data are named. Give at least one table.")
    kind = _common_kind(tables, need_values)
    low, high = kind.limits_of(SIGMA).low, kind.limits_of(SIGMA).high
    for given in sigmas:
        if given is not None and not (isinstance(given, int | float) and low <= given <= high):
            raise InputError(
                f"data.sigma is {given!r}; give a number above 0 ({low:g} to {high:g}), "
                "without quotes."
            )
    if is_long(sum(len(table.cells) for table in tables)):
        trim_heap()
    tables = [evolve(t, cells=with_plain_numbers(t.cells, t.name, t.lines)) for t in tables]
    faults: dict[int, str] = {}
    parts, first = [], 0
    for table, given in zip(tables, sigmas, strict=True):
        columns, found = checked_columns(table, kind, need_values)
        if geocentric:
            latitudes = LATITUDES.keys() & columns
            columns |= {name: spilled(geocentric_latitude(columns[name])) for name in latitudes}
        columns, absurd = _in_common_units(columns, kind, table.name)
        found = absurd | found if need_values else found
        if given is not None:
            columns.setdefault("sigma_s", np.full(len(table.cells), given, dtype=float))
        if kind == FUNCTIONALS and need_values and "sigma_s" not in columns:
            # Their units differ by many powers of ten, so that equal errors would silence some.
            warn(f"{table.name} gives no sigma, so each value is taken to be good to 0.1 %.")
            sizes = np.abs(np.nan_to_num(columns["value"]))
            columns["sigma_s"] = 1e-3 * np.where(sizes > 0, sizes, sizes.max() or 1)
        if "intensity" in columns:  # as counts
            columns.setdefault("sigma_s", columns["intensity"] ** -0.5)
        faults |= {first + row: reason for row, reason in found.items()}
        first += len(table.cells)
        parts.append(columns)
    if len({("sz" in part, kind == STRAIGHT_RAYS and "t_s" in part) for part in parts}) > 1:
        raise InputError(
            "These tables mix 2-D with 3-D rays, or times with other values. Split them."
        )
    with_sigma = ["sigma_s" in part for part in parts]
    if need_values and any(with_sigma) and not all(with_sigma):
        raise InputError(
            f"{tables[with_sigma.index(True)].name} has sigma_s and "
            f"{tables[with_sigma.index(False)].name} has not. Add the column, or set data.sigma."
        )

    sound = np.ones(first, dtype=bool)
    sound[list(faults)] = False
    columns = _join(parts) if len(parts) > 1 else parts[0]
    if faults:
        columns = {name: spilled(column[sound]) for name, column in columns.items()}
    values, totals = map(spilled, _observations(kind, columns))
    return Data(
        kind=kind.name,
        units="" if {"value", "intensity"} & set(columns) else "s",
        columns=columns,
        values=values,
        totals=totals,
        sigma=spilled(
            np.nan_to_num(columns["sigma_s"], nan=1.0)
            if "sigma_s" in columns
            else np.ones(len(values))
        ),
        has_sigma=any(with_sigma),
        geocentric=geocentric,
        events=spilled(_number_events(kind, columns)),
        positions=spilled(np.flatnonzero(sound)),
        origin=_origin(tables),
        faults=faults,
    )


def _in_common_units(columns: Arrays, kind: Kind, source: str) -> tuple[Arrays, dict[int, str]]:
    """Return the columns with times in s and the errors as sigma_s, and the rows absurd in that."""
    value, common = kind.value_among(columns), dict(columns)
    if value in IN_SECONDS:
        common[IN_SECONDS[value]] = spilled(common.pop(value) * UNITS[value].size)
    error = next((name for name in ERRORS if name in columns), SIGMA)
    if error == SIGMA:
        return common, {}
    require_clear_unit(error, value, source)
    errors = converted_errors(columns, error, value, partial(_lengths_and_times, common))
    del common[error]
    common[SIGMA] = spilled(errors)
    # A row whose error is not known has another fault, or a path of no length.
    known = pd.Series(np.nan_to_num(errors, nan=1.0))
    return common, checked_numbers(f"{error}, as {SIGMA},", known, kind.limits_of(SIGMA))[1]


def _lengths_and_times(columns: Arrays) -> tuple[Floats, Floats]:
    """Return the km and the s that each row of surface waves travels."""
    length = path_lengths(columns)
    blank = np.full(len(length), np.nan)
    speed = np.fmax(columns.get("velocity_m_s", blank) / 1000, columns.get("velocity_km_s", blank))
    times = columns.get("t_s", blank)
    return length, np.where(np.isnan(times), length / speed, times)


def path_lengths(rows: Data | Arrays) -> Floats:
    """Return the km that each row of surface waves travels, along its minor or major arc."""
    minor = angle_between(*(rows[name] for name in SURFACE_WAVES.geometry))
    return EARTH_RADIUS * np.where(rows["major"], 2 * np.pi - minor, minor)


def uniform_velocity(length: Floats, time: Floats) -> float:
    """Return the one velocity that fits these travel times best, or NaN if none is known."""
    known = np.isfinite(time) & (length > 0)
    length, time = length[known], time[known]
    return float(np.sum(length * length) / np.sum(length * time)) if known.any() else np.nan


def _common_kind(tables: Sequence[Table], need_values: bool) -> Kind:
    kinds = [kind_of(list(table.cells.columns), table.name, need_values) for table in tables]
    for table, kind in zip(tables, kinds, strict=True):
        if table.cells.empty:
            raise InputError(f"{table.name} has a header but no rows.")
        if kind != kinds[0]:
            raise InputError(
                f"{tables[0].name} holds {kinds[0].name} and {table.name} holds {kind.name}. "
                "Invert them separately."
            )
    return kinds[0]


def _join(parts: list[Arrays]) -> Arrays:
    """Where one table lacks a column that another has, its rows get NaN or empty text."""
    joined = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        blank = np.array([np.nan]) if name in LIMITS else np.array([""], dtype=object)
        pieces = [
            part[name] if name in part else blank.repeat(len(part["major"])) for part in parts
        ]
        joined[name] = spilled(np.concatenate(pieces))
    return joined


def _observations(kind: Kind, columns: Arrays) -> tuple[Floats, Floats]:
    """Return Data.values and Data.totals."""
    blank = np.full(len(columns["major"]), np.nan)
    if "dt_s" in columns and "t_s" not in columns:
        return columns["dt_s"].copy(), blank
    totals = columns.get("t_s", blank)
    if kind in (STRAIGHT_RAYS, FUNCTIONALS):
        absorbed = np.log(columns.get("intensity0", blank) / columns.get("intensity", blank))
        return np.fmax(np.fmax(totals, columns.get("value", blank)), absorbed), blank
    if kind != SURFACE_WAVES:
        return np.where(np.isnan(totals), columns.get("dt_s", blank), totals), totals
    length, totals = _lengths_and_times(columns)
    return totals - length / uniform_velocity(length, totals), totals


def _number_events(kind: Kind, columns: Arrays) -> Ints:
    """Only the first of a run of rows with one source is looked up."""
    keys = {name: columns[name] for name in kind.source if name in columns}
    if "event" in columns:
        named = columns["event"] != ""
        keys = {name: np.where(named, 0.0, key) for name, key in keys.items() if not named.all()}
        keys["event"] = columns["event"]
    starts = np.ones(len(columns["major"]), dtype=bool)
    starts[1:] = np.any([key[1:] != key[:-1] for key in keys.values()], axis=0)
    at = np.flatnonzero(starts)
    firsts = pd.DataFrame({name: key[at] for name, key in keys.items()}, copy=False)
    numbers = firsts.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()
    return np.repeat(numbers, np.diff(at, append=len(starts)))


def _origin(tables: Sequence[Table]) -> Origin:
    lines = [table.lines for table in tables]
    return Origin(
        cells=stacked([table.cells for table in tables]),
        files=tuple(table.name for table in tables),
        file_of_row=spilled(
            np.repeat(np.arange(len(tables)), [len(table.cells) for table in tables])
        ),
        lines=spilled(np.concatenate(lines) if len(lines) > 1 else lines[0]),
        checksums=tuple(table.checksum for table in tables),
    )
