"""Find the reader that knows a file, and the kind of table that it holds."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from attrs import evolve

from tomoframe.data.columns import Column
from tomoframe.data.parsers.headers import Naming
from tomoframe.data.parsers.raw_tables import RawTable, Source, read_table, table_from_frame
from tomoframe.data.vocabulary import Vocabulary
from tomoframe.protocols.members import optional
from tomoframe.protocols.reader import Reader, Records
from tomoframe.protocols.table import Table
from tomoframe.registry.discovery import installed
from tomoframe.registry.factory import create, title
from tomoframe.runtime.errors import InputError, PluginError, warn
from tomoframe.runtime.text import checksum_of, opening_text

_START = 2**14  # bytes by which a format is recognised


def vocabulary_of(table: Table) -> Vocabulary:
    """Return the columns of a table plugin, or raise PluginError if they are unusable."""
    columns = list(table.columns)
    if not all(isinstance(column, Column) for column in columns):
        raise PluginError(f"The columns of the {title('table', table)} must be tf.Column.")
    if not any(column.role == "value" for column in columns):
        raise PluginError(f'The {title("table", table)} needs a column with the role "value".')
    return Vocabulary(table.name, columns, table, optional(table, "precedence", 0))


def known_kinds(chosen: Table | None = None) -> Sequence[Vocabulary]:
    """Return the kind that was chosen, or else all that are installed, by precedence."""
    if chosen is not None:
        return [evolve(vocabulary_of(chosen), is_chosen=True)]
    kinds = []
    for name in installed().names("table"):
        try:
            kinds.append(vocabulary_of(create("table", name)))
        except Exception as fault:  # one broken plugin must not close every file
            warn(f"The table {name!r} cannot be used: {fault}")
    if not kinds:
        raise InputError("No kind of table is installed. Install tomoframe again.")
    return sorted(kinds, key=lambda kind: -kind.precedence)


def table_of(
    source: Source, naming: Naming, sheet: str | None, reader: Reader | None, need_values: bool
) -> tuple[RawTable, Vocabulary]:
    """Return the cells of a file or DataFrame, and their kind."""
    table = _cells_of(source, naming, sheet, reader)
    kind = naming.kind_of(list(table.cells.columns), table.name, need_values)
    if table.cells.empty:
        raise InputError(f"{table.name} has a header but no rows.")
    return table, kind


def _cells_of(source: Source, naming: Naming, sheet: str | None, reader: Reader | None) -> RawTable:
    if isinstance(source, pd.DataFrame):
        return table_from_frame(source, naming)
    if "\0" in os.fspath(source):
        raise InputError(f"{source!r} is no name of a file.")
    path = Path(source)
    if not (reader := reader or _reader_for(path)):
        return read_table(path, naming, sheet)
    records = reader.read(path)
    if not (isinstance(records, Records) and len(records.lines) == len(records.table)):
        raise PluginError(
            f"The {title('reader', reader)} must return tf.Records, a line for each row."
        )
    return evolve(
        table_from_frame(records.table, naming, str(path), checksum_of(path)),
        lines=np.asarray(records.lines, dtype=np.int64),
        malformed=records.faults,
    )


def _reader_for(path: Path) -> Reader | None:
    if not path.is_file():  # a pipe can be read only once
        return None
    start = opening_text(path, _START)
    claims = {}
    for name in installed().names("reader"):
        try:
            reader = create("reader", name)
            if reader.recognises(path, start):
                claims[name] = reader
        except Exception as fault:  # one broken reader must not close every file
            warn(f"The reader {name!r} could not be asked about {path}: {fault}")
    if len(claims) > 1:
        raise InputError(f"{path} looks like {' and '.join(claims)}; choose one with data.reader.")
    return next(iter(claims.values()), None)
