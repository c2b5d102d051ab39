"""What the readers share: numbered lines in, and rows with their faults out."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import tomoframe as tf
from tomoframe_formats.phases import is_amplitude


def numbered(text: str) -> Iterator[tuple[int, str]]:
    """Yield the lines that are not blank. Unlike str.splitlines, count only line feeds."""
    return ((n, line) for n, line in enumerate(text.split("\n"), start=1) if line.strip())


def without_remarks(text: str) -> list[tuple[int, list[str]]]:
    """Return the cells of each line that has any before a #."""
    split = ((line, content.partition("#")[0].split()) for line, content in numbered(text))
    return [(line, cells) for line, cells in split if cells]


def number(cell: str) -> float:
    """Return a finite number, or NaN. Fortran's exponent D is understood.

    >>> number("1.5D2"), number("inf"), number("1_0")
    (150.0, nan, nan)
    """
    try:
        value = float(cell.lower().replace("d", "e").replace("−", "-"))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) and "_" not in cell else math.nan


def are_numbers(cells: list[str]) -> bool:
    return not any(math.isnan(number(cell)) for cell in cells)


def number_or_text(cell: str) -> float | str:
    """Leave a bad cell as it is, for the core to quote."""
    return cell if math.isnan(value := number(cell)) else value


def whole(cell: str) -> int | None:
    value = number(cell)
    return int(value) if value.is_integer() else None


def malformed(path: Path, line: int, complaint: str) -> tf.InputError:
    return tf.InputError(f"{path}, line {line}: {complaint}.")


def require_distinct(path: Path, events: Iterable[tuple[int, str | None, object]]) -> None:
    """Raise InputError if two events share a name.

    Each has a line, a name and its origin's time and place. Two of one name would be merged.
    """
    seen: dict[str, tuple[int, object]] = {}
    for line, name, place in events:
        if name and place:
            first, same = seen.setdefault(name, (line, place))
            if same != place:
                why = f"another event, on line {first}, has the identifier {name}; rename one"
                raise malformed(path, line, why)


def weight_fault(weight: float) -> str:
    if math.isnan(weight):
        return "its weight is not a number; mend it"
    return "" if weight > 0 else f"its weight is {weight:g}; to use it, give it one above 0"


class Rows:
    """The rows of one file. The given columns exist even if no row fills them."""

    def __init__(self, path: Path, columns: str) -> None:
        self._path = path
        self._columns = columns.split()
        self._rows: list[dict[str, object]] = []
        self._lines: list[int] = []
        self._faults: dict[int, str] = {}
        self._amplitudes = 0

    def pass_over_amplitude(self) -> None:
        """Count a pick that measures no arrival, and so is neither a row nor a bad row."""
        self._amplitudes += 1

    def add(self, line: int, cells: dict[str, object], fault: str = "") -> None:
        if is_amplitude(str(cells.get("phase", ""))):
            self.pass_over_amplitude()
            return
        if fault:
            self._faults[len(self._rows)] = fault
        self._rows.append(cells)
        self._lines.append(line)

    def records(self, lacking: str) -> tf.Records:
        """Return the rows as Records.

        `lacking` says what a file without rows should have held.
        """
        if self._amplitudes:
            tf.warn(
                f"{self._amplitudes:,} amplitude picks in {self._path} are passed over.",
                notice=True,
            )
        if not self._rows:
            raise tf.InputError(f"{self._path} holds no {lacking}.")
        table = pd.DataFrame(self._rows)
        others = [name for name in table.dropna(axis=1, how="all") if name not in self._columns]
        table = table.reindex(columns=[*self._columns, *others])
        if "sigma_s" in table:
            table = self._with_all_errors_or_none(table)
        return tf.Records(table=table, lines=np.array(self._lines), faults=self._faults)

    def _with_all_errors_or_none(self, table: pd.DataFrame) -> pd.DataFrame:
        """These formats make errors optional, so a row without one is no bad row."""
        stated = table["sigma_s"].drop(index=list(self._faults)) > 0
        if not stated.any():
            return table.drop(columns="sigma_s")
        if stated.all():
            return table
        tf.warn(
            f"{self._path} states an error for only {stated.sum():,} of {len(stated):,} rows, so "
            "none is used. They are kept as stated_error_s; set data.sigma for all the rows."
        )
        return table.rename(columns={"sigma_s": "stated_error_s"})
