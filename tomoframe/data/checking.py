"""Check the cells of a table, and say what is wrong with each bad row."""

import unicodedata
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tomoframe.arrays import Bools, Floats
from tomoframe.data.kinds import LIMITS, Kind
from tomoframe.data.tables import Table
from tomoframe.errors import warn
from tomoframe.spill import release, spilled


def checked_columns(
    table: Table, kind: Kind, need_values: bool
) -> tuple[dict[str, NDArray[Any]], dict[int, str]]:
    """Return the columns that the kind knows, and the first fault of each bad row by position.

    Of several value columns, only the first that the kind lists is taken.
    """
    value = [name for name in kind.values if name in table.cells][:1]
    columns: dict[str, NDArray[Any]] = {}
    faults = dict(table.malformed)
    for name in (*kind.geometry, *value, *(name for name in kind.optional if name in table.cells)):
        cells = table.cells[name]
        if name in ("sigma", "sigma_s") and _is_blank(cells):
            warn(f"{table.name}: the column {name} is empty, so it is taken as not given.")
            continue
        if name == "arc":
            columns["major"], found = _arcs(cells)
        elif name in LIMITS:
            columns[name], found = checked_numbers(name, cells)
        else:
            columns[name], found = _words(cells), {}
        if need_values or name not in (*value, "sigma", "sigma_s"):
            faults = found | faults
        columns = {key: spilled(column) for key, column in columns.items()}
        release()
    columns.setdefault("major", np.zeros(len(table.cells), dtype=bool))
    return columns, faults


def _is_blank(cells: "pd.Series[Any]") -> bool:
    return bool(cells.isna().all() or (cells.dtype.kind == "O" and (_words(cells) == "").all()))


def _words(cells: "pd.Series[Any]") -> NDArray[np.object_]:
    is_coded = cells.dtype == "category"
    codes, distinct = (cells.cat.codes, cells.cat.categories) if is_coded else pd.factorize(cells)
    words = (unicodedata.normalize("NFC", str(word).strip()) for word in distinct)
    return np.asarray(np.array([*words, ""], dtype=object)[np.asarray(codes)])


def _arcs(cells: "pd.Series[Any]") -> tuple[Bools, dict[int, str]]:
    words = pd.Series(_words(cells)).str.lower()
    faults = {
        row: f"arc is {cells.iloc[row]!r}; write major, minor or nothing"
        for row in np.flatnonzero(~words.isin(["", "minor", "major"])).tolist()
    }
    return (words == "major").to_numpy(), faults


def checked_numbers(name: str, cells: "pd.Series[Any]") -> tuple[Floats, dict[int, str]]:
    """Bad cells become NaN. Only a period or an elevation may be left blank."""
    limits = LIMITS[name]
    if cells.dtype.kind not in "iuf":
        cells = pd.Series(_words(cells))
    if cells.dtype == np.float64 and len(cells):
        low, high = (end(cells.to_numpy()) for end in (np.min, np.max))
        if limits.low < low <= high < limits.high and (low > 0 or not limits.positive):
            return cells.to_numpy(), {}
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    sound = np.isfinite(numbers) & (numbers >= limits.low) & (numbers <= limits.high)
    if limits.positive:
        sound &= numbers > 0
    faults = {}
    bad = np.flatnonzero(~sound)
    for row, cell, number in zip(bad.tolist(), cells.iloc[bad].tolist(), numbers[bad], strict=True):
        if cell == "" or pd.isna(cell):
            if name not in ("period_s", "stelev_m"):
                faults[row] = f"{name} is empty; fill it in or remove the row"
        elif not np.isfinite(number):
            faults[row] = f"{name} is {str(cell)[:40]!r}, not a finite number"
        elif limits.positive:
            faults[row] = f"{name} is {number:g}, but must be above 0"
        else:
            allowed = f"{limits.low:g} to {limits.high:g} {limits.units}"
            faults[row] = f"{name} is {number:g}, outside {allowed}; {limits.hint}"
    if len(bad):
        numbers = np.where(sound, numbers, np.nan)
    return numbers, faults
