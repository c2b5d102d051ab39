"""Check the cells of a table, and say what is wrong with each bad row."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tomoframe.arrays import Bools, Floats
from tomoframe.data.columns import ERRORS, LIMITS, MAY_BE_BLANK, SIGMA_AS_VALUE, Kind, Limits
from tomoframe.data.parsers.raw_tables import Table
from tomoframe.runtime.errors import InputError, warn
from tomoframe.runtime.spill import release, spilled
from tomoframe.runtime.text import as_seen


def checked_columns(
    table: Table, kind: Kind, need_values: bool
) -> tuple[dict[str, NDArray[Any]], dict[int, str]]:
    """Return the columns that the kind knows, and the first fault of each bad row by position.

    Of several value columns, only the first that the kind lists is taken, and likewise of errors.
    """
    measured = [
        name for name in (kind.value_among(table.cells.columns), _errors_of(table, kind)) if name
    ]
    optional = [name for name in kind.optional if name in table.cells and name not in ERRORS]
    columns: dict[str, NDArray[Any]] = {}
    faults = dict(table.malformed)
    for name in (*kind.geometry, *measured, *optional):
        cells = table.cells[name]
        if name == "arc":
            columns["major"], found = _arcs(cells)
        elif name in LIMITS:
            columns[name], found = checked_numbers(name, cells, kind.limits_of(name))
        else:
            columns[name], found = _words(cells), {}
        if need_values or name not in measured:
            faults = found | faults
        columns = {key: spilled(column) for key, column in columns.items()}
        release()
    columns.setdefault("major", np.zeros(len(table.cells), dtype=bool))
    return columns, faults


def _errors_of(table: Table, kind: Kind) -> str | None:
    """Return the name of the error column that is used."""
    filled = []
    for name in (name for name in kind.optional if name in ERRORS and name in table.cells):
        if _is_blank(table.cells[name]):
            warn(f"{table.name}: the column {name} is empty, so it is taken as not given.")
        else:
            filled.append(name)
    if SIGMA_AS_VALUE in filled and len(filled) > 1:
        other = next(name for name in filled if name != SIGMA_AS_VALUE)
        raise InputError(
            f"{table.name} has both {SIGMA_AS_VALUE} and {other}. Rename or remove one."
        )
    return next(iter(filled), None)


def _is_blank(cells: "pd.Series[Any]") -> bool:
    return bool(cells.isna().all() or (cells.dtype.kind == "O" and (_words(cells) == "").all()))


def _words(cells: "pd.Series[Any]") -> NDArray[np.object_]:
    is_coded = cells.dtype == "category"
    codes, distinct = (cells.cat.codes, cells.cat.categories) if is_coded else pd.factorize(cells)
    words = (as_seen(str(word)) for word in distinct)
    return np.asarray(np.array([*words, ""], dtype=object)[np.asarray(codes)])


def _arcs(cells: "pd.Series[Any]") -> tuple[Bools, dict[int, str]]:
    words = pd.Series(_words(cells)).str.lower()
    faults = {
        row: f"arc is {cells.iloc[row]!r}; write major, minor or nothing"
        for row in np.flatnonzero(~words.isin(["", "minor", "major"])).tolist()
    }
    return (words == "major").to_numpy(), faults


def checked_numbers(
    name: str, cells: "pd.Series[Any]", limits: Limits
) -> tuple[Floats, dict[int, str]]:
    """Return a column as numbers, with NaN for each bad cell, and the fault of each by position."""
    if cells.dtype.kind not in "iuf":
        cells = pd.Series(_words(cells))
    if cells.dtype == np.float64 and len(cells):
        low, high = (end(cells.to_numpy()) for end in (np.min, np.max))
        if limits.low < low <= high < limits.high:
            return cells.to_numpy(), {}
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    sound = np.isfinite(numbers) & (numbers >= limits.low) & (numbers <= limits.high)
    faults = {}
    bad = np.flatnonzero(~sound)
    for row, cell, number in zip(bad.tolist(), cells.iloc[bad].tolist(), numbers[bad], strict=True):
        if cell == "" or pd.isna(cell):
            if name not in MAY_BE_BLANK:
                faults[row] = f"{name} is empty; fill it in or remove the row"
        elif not np.isfinite(number):
            faults[row] = f"{name} is {str(cell)[:40]!r}, not a finite number"
        elif number <= 0 < limits.low:
            faults[row] = f"{name} is {number:g}, but must be above 0"
        else:
            allowed = f"{limits.low:g} to {limits.high:g} {limits.units}".strip()
            faults[row] = f"{name} is {number:g}, outside {allowed}; {limits.hint}"
    if len(bad):
        numbers = np.where(sound, numbers, np.nan)
    return numbers, faults
