"""Bring a table's values and errors into the units in which its kind declares them."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

from tomoframe.data.columns import SIGMA
from tomoframe.data.vocabulary import SUBSECONDS, Vocabulary
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.spill import spilled

Arrays: TypeAlias = dict[str, NDArray[Any]]


def in_declared_units(columns: Arrays, kind: Vocabulary, source: str) -> Arrays:
    """Return the columns with times in s, and with errors that state no unit in that of the values."""
    value, converted = kind.value_among(columns), {}
    for name, column in columns.items():
        if name == SIGMA:
            name = kind.errors_like(value)
        if declared := kind.in_seconds.get(name):
            _require_clear_unit(name, value, kind, source)
            name, column = declared.name, spilled(column * SUBSECONDS[kind.columns[name].units])
        converted[name] = column
    return converted


def _require_clear_unit(name: str, value: str | None, kind: Vocabulary, source: str) -> None:
    """Refuse a fraction of a second beside what is no time: by a velocity, ms may stand for m/s."""
    if value and kind.columns[value].units not in ("s", *SUBSECONDS):
        raise InputError(
            f"{source}: the unit of {name} is not clear beside {value}. Name the column {SIGMA} if "
            f"it has the unit of {value}, or give {kind.in_seconds[name].name} in s."
        )
