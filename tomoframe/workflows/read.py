"""Read tables as Data."""

import os
from collections.abc import Mapping, Sequence

import pandas as pd

from tomoframe.data.dataset import Data, require_most_rows, warn_of_faults
from tomoframe.data.observations import Errors, data_of
from tomoframe.data.oddities import warn_of_oddities
from tomoframe.data.parsers.headers import Naming
from tomoframe.data.parsers.raw_tables import Source
from tomoframe.protocols.reader import Reader
from tomoframe.protocols.table import Table
from tomoframe.recipe.recognition import known_kinds, table_of
from tomoframe.registry.factory import resolve
from tomoframe.runtime.errors import InputError


def read_data(
    source: Source | Sequence[Source],
    *,
    sigma: float | None = None,
    geocentric: bool = False,
    columns: Mapping[str, str] | Sequence[str] | None = None,
    sheet: str | None = None,
    reader: Reader | str | None = None,
    table: Table | str | None = None,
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
        Which header holds which column, as in ``{"sigma": "spread"}``; or the names of all the columns.
    sheet
        The sheet of a workbook, if several hold data.
    reader
        A reader or its name, for a format that is not recognised or that takes options.
    table
        The kind of table or its name, if the columns fit several.
    """
    sources = [source] if isinstance(source, str | os.PathLike | pd.DataFrame) else list(source)
    if not sources:
        raise InputError("No data are named. Give at least one table.")
    naming = Naming(known_kinds(None if table is None else resolve("table", table)), columns)
    plugin = None if reader is None else resolve("reader", reader)
    read = [table_of(item, naming, sheet, plugin, need_values=True) for item in sources]
    (first, kind), tables = read[0], [cells for cells, _ in read]
    for other, its_kind in read:
        if its_kind is not kind:
            raise InputError(
                f"{first.name} holds {kind.name} and {other.name} holds {its_kind.name}. Read them "
                "separately; tf.run can invert them together."
            )
    data = data_of(tables, kind, [Errors(sigma)] * len(tables), geocentric=geocentric)
    require_most_rows(data)
    warn_of_faults(data, "data.rejected")
    warn_of_oddities(data)
    return data
