"""Give each file to the reader that knows it, and make Data of them all."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from attrs import evolve

from tomoframe.data.dataset import Data, require_most_rows, warn_of_faults
from tomoframe.data.observations import Source, data_of
from tomoframe.data.oddities import warn_of_oddities
from tomoframe.data.parsers.headers import Columns, Naming
from tomoframe.data.parsers.raw_tables import Table, read_table, table_from_frame
from tomoframe.protocols.reader import Reader, Records
from tomoframe.registry.discovery import installed
from tomoframe.registry.factory import create, resolve, title
from tomoframe.runtime.errors import InputError, PluginError, warn
from tomoframe.runtime.text import checksum_of, opening_text

_START = 2**14  # bytes by which a format is recognised


def read_data(
    source: Source | Sequence[Source],
    *,
    sigma: float | None = None,
    geocentric: bool = False,
    columns: Mapping[str, str] | Sequence[str] | None = None,
    sheet: str | None = None,
    reader: Reader | str | None = None,
) -> Data:
    """Read and check one table, or several of one kind.

    Bad rows are left out with one warning, and listed in ``data.rejected``. If they are the
    majority, InputError is raised.

    Parameters
    ----------
    source
        DataFrames, or paths: delimited text, .xlsx, Parquet, or a format that a reader knows.
    sigma
        The standard error, in s (or the units of `Data.values`), of rows whose table gives none.
    geocentric
        Whether to convert latitudes from geographic to geocentric. By default they are used as
        they are given.
    columns
        Which header holds which column, as in ``{"dt_s": "lag"}``; or the names of all the columns.
    sheet
        The sheet of a workbook, if several hold data.
    reader
        A reader or its name, for a format that is not recognised or that takes options.
    """
    sources = [source] if isinstance(source, str | os.PathLike | pd.DataFrame) else list(source)
    plugin = None if reader is None else resolve("reader", reader)
    tables = [table_of(item, columns, sheet, plugin) for item in sources]
    data = data_of(tables, [sigma] * len(tables), geocentric=geocentric)
    require_most_rows(data)
    warn_of_faults(data, "data.rejected")
    warn_of_oddities(data)
    return data


def table_of(source: Source, columns: Columns, sheet: str | None, reader: Reader | None) -> Table:
    naming = Naming(columns)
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
