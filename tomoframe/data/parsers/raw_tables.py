"""Turn files and DataFrames into tables of cells, each row knowing its line."""

import hashlib
import os
from collections.abc import Mapping
from concurrent.futures import Future
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from attrs import field, frozen

from tomoframe.arrays import Ints
from tomoframe.data.columns import LABELS
from tomoframe.data.parsers.binary_tables import read_parquet, read_workbook
from tomoframe.data.parsers.delimited import is_remark, split_table
from tomoframe.data.parsers.headers import Naming
from tomoframe.runtime.errors import InputError, warn
from tomoframe.runtime.text import checksum_of, read_text, unpacked_blocks, utf8_blocks
from tomoframe.runtime.threads import in_background

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

IN_MEMORY = "<DataFrame>"


@frozen(kw_only=True, eq=False)
class RawTable:
    """The cells of one source. `malformed` says why a row, by position, cannot be used."""

    name: str
    cells: pd.DataFrame
    lines: Ints
    _checksum: str | Future[str]
    malformed: Mapping[int, str] = field(factory=dict)

    @property
    def checksum(self) -> str:
        return self._checksum if isinstance(self._checksum, str) else self._checksum.result()


def table_from_frame(
    frame: pd.DataFrame, naming: Naming, name: str = IN_MEMORY, checksum: str = ""
) -> RawTable:
    """Return the cells of a DataFrame.

    Number the rows as they would be in a CSV file of the frame: the first is line 2.
    """
    if levels := [level for level in frame.index.names if level and level not in frame.columns]:
        frame = frame.reset_index(levels)
    names = naming.names([str(header) for header in frame.columns], name)
    cells = frame.reset_index(drop=True).set_axis(names, axis=1).copy()
    for label in set(LABELS.values()) & set(names):  # a gap turns whole numbers into floats
        if cells[label].dtype.kind == "f" and (cells[label].dropna() % 1 == 0).all():
            cells[label] = cells[label].map(
                lambda number: "" if pd.isna(number) else f"{number:.0f}"
            )
    if not checksum and not cells.empty:
        hashable = cells.astype({key: str for key in names if cells[key].dtype == object})
        hashes = pd.util.hash_pandas_object(hashable, index=False).to_numpy()
        checksum = hashlib.sha256(hashes.tobytes()).hexdigest()
    return RawTable(name=name, cells=cells, lines=np.arange(len(cells)) + 2, checksum=checksum)


def read_table(path: Path, naming: Naming, sheet: str | None = None) -> RawTable:
    """Read delimited text, a workbook or Parquet; the content says which, and not the name."""
    blocks, name, digest = unpacked_blocks(path), str(path), hashlib.sha256()
    if not path.is_file():  # a pipe can be read only once
        blocks = iter([whole := b"".join(blocks)])
        digest.update(whole)
    content = next(blocks)
    if sheet is not None and not content.startswith(b"PK"):
        warn(f"{path} is no workbook, so data.sheet does not apply to it.")
    if content.startswith(b"PAR1"):
        return table_from_frame(read_parquet(path), naming, name, checksum_of(path))
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or locked Excel file; save it as .xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        cells, lines, malformed = read_workbook(path, naming, sheet)
    else:
        cells, lines, malformed = split_table(
            utf8_blocks(chain([content], blocks), path), name, naming
        )
    # Parsing has kept all cores busy, but the checks that follow leave one free.
    checksum = in_background(partial(checksum_of, path)) if path.is_file() else digest.hexdigest()
    return RawTable(name=name, cells=cells, lines=lines, checksum=checksum, malformed=malformed)


def read_column(path: Path, name: str) -> RawTable:
    """Read one value a line, under a header or not."""
    texts = enumerate(read_text(path).split("\n"), start=1)
    rows = [(number, line.strip()) for number, line in texts if not is_remark(line)]
    if rows and rows[0][1].isidentifier() and rows[0][1].lower() not in ("nan", "inf"):
        del rows[0]
    cells = pd.DataFrame({name: [cell for _, cell in rows]}, dtype=str)
    lines = np.array([number for number, _ in rows], dtype=np.int64)
    return RawTable(name=str(path), cells=cells, lines=lines, checksum=checksum_of(path))
