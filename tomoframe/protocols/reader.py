"""Reader: a file format of the field, as a table. This is the sixth, minor kind of plugin."""

from collections.abc import Mapping
from pathlib import Path
from typing import Protocol, runtime_checkable

import pandas as pd
from attrs import field, frozen

from tomoframe.arrays import Ints


@frozen(kw_only=True, eq=False)
class Records:
    """A row for every measurement in a file, usable or not.

    Attributes
    ----------
    table
        Columns as in any table of data. The core checks their values.
    lines
        The line of the file on which each row stands; the first line is 1.
    faults
        Why a row, by its position in the table, cannot be used. It goes to rejected.csv.
    """

    table: pd.DataFrame
    lines: Ints
    faults: Mapping[int, str] = field(factory=dict)


@runtime_checkable
class Reader(Protocol):
    """Turns a file into rows. `tomoframe.data.read_text` unpacks and decodes one."""

    def recognises(self, path: Path, start: str) -> bool:
        """Say from its name and the start of its text whether a file is in this format.

        Every reader is asked about every file, so claim only what is certain.
        """

    def read(self, path: Path) -> Records:
        """Return all the rows, or raise InputError with the line and the cure."""
