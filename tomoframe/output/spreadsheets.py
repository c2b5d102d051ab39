"""CSV files in which users' text stays text when a spreadsheet opens them."""

import gzip
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

# Text that a spreadsheet would run gets a leading apostrophe. So does text that looks as if it
# had been given one, which lets the reader take exactly one off again.
_FORMULA = re.compile(r"'*[\s\x00-\x1f\ufeff]*[=+\-@\t\r\uff1d\uff0b\uff0d\uff20]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# Some spreadsheets also split at semicolons and tabs, after which a formula could start.
_NEEDS_QUOTES = re.compile(r'[,;\t"\n\r]|^\s*#')
_ROWS_AT_ONCE = 100_000


def _is_formula(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return str(value) if np.isscalar(value) else _cell(str(value))
    text = f"'{value}" if _is_formula(value) else value
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _cells(column: "pd.Series[Any]") -> list[str]:
    # Coordinates and names repeat, so each distinct value is formatted once.
    codes, distinct = pd.factorize(
        column.map(str, na_action="ignore") if column.dtype == object else column
    )
    as_text = repr if column.dtype == np.float64 else _cell
    cells: list[str] = np.array([*map(as_text, distinct.tolist()), ""], dtype=object)[
        codes
    ].tolist()
    return cells


def _csv_bytes(frame: pd.DataFrame) -> bytes:
    """Return the rows of a frame as CSV, without a header. A missing value is an empty cell."""
    columns = [_cells(column) for _, column in frame.items()]
    return "".join([",".join(row) + "\n" for row in zip(*columns, strict=True)]).encode()


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    with (
        gzip.open(path, "wb", compresslevel=1) if path.suffix == ".gz" else path.open("wb") as file
    ):
        file.write((",".join(map(_cell, map(str, frame.columns))) + "\n").encode())
        for first in range(0, len(frame), _ROWS_AT_ONCE):
            file.write(_csv_bytes(frame.iloc[first : first + _ROWS_AT_ONCE]))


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
    return pd.concat([frame, pd.DataFrame(dict(added))], axis=1)
