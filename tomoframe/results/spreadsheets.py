"""CSV files in which users' text stays text when a spreadsheet opens them."""

import gzip
import re
from collections.abc import Collection, Mapping
from itertools import chain
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike
from pyarrow import csv

from tomoframe.runtime.spill import release, spilled
from tomoframe.runtime.threads import map_in_threads

# Text that a spreadsheet would run gets a leading apostrophe. So does text that looks as if it
# had been given one, which lets the reader take exactly one off again.
_FORMULA = re.compile(r"'*[\s\x00-\x1f\ufeff]*[=+\-@\t\r\uff1d\uff0b\uff0d\uff20]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# Some spreadsheets also split at semicolons and tabs, after which a formula could start.
_NEEDS_QUOTES = re.compile(r'[,;\t"\n\r]|^\s*#')
_ROWS_AT_ONCE = 20_000


def _is_formula(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)


def _cell(value: Any) -> str:
    text = str(value)
    return f"'{text}" if _is_formula(text) and not isinstance(value, Number) else text


def _arrow_column(column: "pd.Series[Any]") -> tuple[Any, bool]:
    """Return a column as an Arrow array with formulas escaped, and whether it needs quotes."""
    if column.dtype == np.float64:
        numbers = column.to_numpy()
        # Arrow writes the shortest digits that read back exactly, but drops the ".0" of a whole number.
        if (np.abs(np.modf(numbers)[0]) > 0).any():
            return pa.array(numbers, from_pandas=True), False
    # Names repeat, so each distinct value is formatted once.
    codes, distinct = pd.factorize(
        column.map(str, na_action="ignore") if column.dtype == object else column
    )
    texts = [_cell(value) for value in distinct.tolist()]
    cells = pa.array([text.encode(errors="replace") for text in texts], pa.string())
    return cells.take(pa.array(codes, mask=codes < 0)), any(map(_NEEDS_QUOTES.search, texts))


def _csv_bytes(frame: pd.DataFrame) -> Any:
    """Return the rows of a frame as CSV, without a header."""
    columns, need_quotes = zip(*(_arrow_column(c) for _, c in frame.items()), strict=True)
    # Arrow quotes all text or none. Without quotes, awk and GMT read the file too.
    style = "needed" if any(need_quotes) else "none"
    options = csv.WriteOptions(include_header=False, quoting_style=style)
    sink = pa.BufferOutputStream()
    csv.write_csv(pa.table(list(columns), names=[""] * len(columns)), sink, options)
    return sink.getvalue()


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write a frame without its index, and gzipped if the name ends in .gz."""
    header = pd.DataFrame([list(map(str, frame.columns))])
    pieces = (frame.iloc[i : i + _ROWS_AT_ONCE] for i in range(0, len(frame), _ROWS_AT_ONCE))
    with (
        gzip.open(path, "wb", compresslevel=1) if path.suffix == ".gz" else path.open("wb") as file
    ):
        for text in map_in_threads(_csv_bytes, chain([header], pieces)):
            file.write(text)
            release()


def read_csv(path: Path, text_columns: Collection[str]) -> pd.DataFrame:
    """Return what `write_csv` was given."""

    def restored(text: str) -> str:
        return text[1:] if text.startswith("'") and _is_formula(text) else text

    names = [restored(name) for name in pd.read_csv(path, nrows=0).columns]
    types = {name: str for name in names if name in text_columns}
    frame = pd.read_csv(
        path, names=names, header=0, dtype=types, keep_default_na=False, na_values=[""]
    )
    for name in types:
        frame[name] = frame[name].fillna("").map(restored).astype(str)
    return frame


def with_columns(frame: pd.DataFrame, added: Mapping[str, ArrayLike]) -> pd.DataFrame:
    """Return the frame with more columns. One of the user's in the way gets the suffix _input."""
    for name in added:
        spare = name
        while spare in frame:
            spare += "_input"
        frame = frame.rename(columns={name: spare})
    columns = {name: spilled(np.asarray(values)) for name, values in added.items()}
    return pd.DataFrame({str(name): c for name, c in frame.items()} | columns, copy=False)
