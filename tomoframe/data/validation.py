"""Check the cells of a table, and say what is wrong with each bad row."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tomoframe.arrays import Bools, Floats
from tomoframe.data.columns import SIGMA, Column
from tomoframe.data.dataset import MAJOR
from tomoframe.data.parsers.raw_tables import RawTable
from tomoframe.data.vocabulary import Vocabulary
from tomoframe.runtime.errors import InputError, warn
from tomoframe.runtime.spill import release, spilled
from tomoframe.runtime.text import as_seen


def checked_columns(
    table: RawTable, kind: Vocabulary, need_values: bool
) -> tuple[dict[str, NDArray[Any]], dict[int, str]]:
    """Return the columns that the kind knows, and the first fault of each bad row by position.

    Of several value columns, only the first that the kind lists is taken, and likewise of errors.
    """
    measured = [
        name for name in (kind.value_among(table.cells.columns), _errors_of(table, kind)) if name
    ]
    others = [c.name for c in kind.columns.values() if c.name in table.cells and not c.is_measured]
    columns: dict[str, NDArray[Any]] = {}
    faults = dict(table.malformed)
    for name in dict.fromkeys((*kind.required, *measured, *others)):
        cells, column = table.cells[name], kind.columns[name]
        if column.holds == "arc":
            columns[MAJOR], found = _arcs(cells)
        elif column.is_numeric:
            columns[name], found = checked_numbers(column, cells)
        else:
            columns[name], found = _words(cells), {}
        if need_values or name not in measured:
            faults = found | faults
        columns = {key: spilled(values) for key, values in columns.items()}
        release()
    columns.setdefault(MAJOR, np.zeros(len(table.cells), dtype=bool))
    return columns, faults


def _errors_of(table: RawTable, kind: Vocabulary) -> str | None:
    """Return the name of the error column that is used."""
    filled = []
    for name in (name for name in kind.named("error") if name in table.cells):
        if _is_blank(table.cells[name]):
            warn(
                f"{table.name}: the column {name} is empty, so it is taken as not given.",
                notice=True,
            )
        else:
            filled.append(name)
    if SIGMA in filled and len(filled) > 1:
        other = next(name for name in filled if name != SIGMA)
        raise InputError(f"{table.name} has both {SIGMA} and {other}. Rename or remove one.")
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
        row: f"{cells.name} is {cells.iloc[row]!r}; write major, minor or nothing"
        for row in np.flatnonzero(~words.isin(["", "minor", "major"])).tolist()
    }
    return (words == "major").to_numpy(), faults


def checked_numbers(column: Column, cells: "pd.Series[Any]") -> tuple[Floats, dict[int, str]]:
    """Return a column as numbers, with NaN for each bad cell, and the fault of each by position."""
    name, (least, most) = column.name, column.limits
    if cells.dtype.kind not in "iuf":
        cells = pd.Series(_words(cells))
    if cells.dtype == np.float64 and len(cells):
        low, high = (end(cells.to_numpy()) for end in (np.min, np.max))
        if least < low <= high < most:
            return cells.to_numpy(), {}
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    sound = np.isfinite(numbers) & (numbers >= least) & (numbers <= most)
    faults = {}
    bad = np.flatnonzero(~sound)
    for row, cell, number in zip(bad.tolist(), cells.iloc[bad].tolist(), numbers[bad], strict=True):
        if cell == "" or pd.isna(cell):
            if not column.may_be_blank:
                faults[row] = f"{name} is empty; fill it in or remove the row"
        elif not np.isfinite(number):
            faults[row] = f"{name} is {str(cell)[:40]!r}, not a finite number"
        elif number <= 0 < least:
            faults[row] = f"{name} is {number:g}, but must be above 0"
        else:
            allowed = f"{least:g} to {most:g} {column.units}".strip()
            faults[row] = f"{name} is {number:g}, outside {allowed}; {column.hint}"
    if len(bad):
        numbers = np.where(sound, numbers, np.nan)
    return numbers, faults
