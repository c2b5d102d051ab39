"""Tables in Excel workbooks and Parquet files."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from attrs import define

from tomoframe.data.parsers.delimited import (
    HEADER_WITHIN,
    Split,
    count_numbers,
    is_remark,
    require_few_columns,
)
from tomoframe.data.parsers.headers import Naming
from tomoframe.runtime.errors import InputError, unknown_name, warn
from tomoframe.runtime.text import BLOCK, MOST_EMPTY_LINES, require_modest_expansion

_MOST_EMPTY_CELLS, _EMPTY_FOR_EACH_FILLED = 500_000, 20


@contextmanager
def _through_a_library(path: Path, what: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # about styles
            yield
    except InputError:
        raise
    except Exception as fault:  # a damaged file can fail anywhere inside
        raise InputError(
            f"Cannot read {path} as {what}: {fault}. Save it again, or as CSV."
        ) from None


def read_parquet(path: Path) -> pd.DataFrame:
    from pyarrow import parquet, types

    with _through_a_library(path, "Parquet"), parquet.ParquetFile(path) as file:
        require_modest_expansion(path, file.metadata.num_rows * file.metadata.num_columns)
        require_few_columns(file.metadata.num_columns, str(path))
        table = file.read()
        for i, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
            # pandas would make floats of identifiers with gaps, and b'S' of untyped text.
            if types.is_binary(column.type) or (
                types.is_integer(column.type) and column.null_count
            ):
                with suppress(ValueError):  # bytes that are no text
                    table = table.set_column(i, name, column.cast("string").fill_null(""))
        frame: pd.DataFrame = table.to_pandas(ignore_metadata=True)
    return frame.drop(columns="__index_level_0__", errors="ignore")


def read_workbook(path: Path, naming: Naming, sheet: str | None) -> Split:
    """Return the cells of a workbook's sheet.

    Lines are the rows of the sheet. Formulas give the values that were saved with them.
    """
    import openpyxl

    with _through_a_library(path, "an .xlsx workbook"), path.open("rb") as file:
        require_modest_expansion(path, sum(i.file_size for i in zipfile.ZipFile(file).infolist()))
        _require_little_blank_markup(zipfile.ZipFile(file), path)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        if sheet is not None and sheet not in book.sheetnames:
            raise unknown_name(f"sheet of {path}:", sheet, book.sheetnames)
        blanks = _Blanks(path)
        sheets = {s.title: _rows(s, blanks) for s in book.worksheets if sheet in (None, s.title)}
    headers = {title: _header(rows, naming) for title, rows in sheets.items() if rows}
    if not headers:
        raise InputError(f"{path} is empty; it needs a header and a row for each measurement.")
    most = max(known for known, _ in headers.values())
    titles = [title for title, (known, _) in headers.items() if known == most or known > 4]
    if len(titles) > 1:
        raise InputError(
            f"{path} has data in the sheets {', '.join(titles)}; choose with data.sheet."
        )
    rows, header = sheets[titles[0]], headers[titles[0]][1]
    top = rows.get(header, [])
    below = rows.get(header + 1, [])
    if not naming.listed and (names := naming.with_units(top, _filled_up(below, len(top)))):
        top, rows = names, {n: row for n, row in rows.items() if n != header + 1}
    body = {n: row for n, row in rows.items() if n > header and not is_remark("\t".join(row))}
    skipped = (n for n in rows if n != header and n not in body)
    _warn_of_skipped(path, [n for n in skipped if count_numbers(rows[n]) >= 4])
    width = max(map(len, [top, *body.values()]))
    blanks.add(f"sheet {titles[0]}", cells=sum(width - len(row) for row in body.values()))
    cells = [_filled_up(row, width) for row in body.values()]
    frame = pd.DataFrame(cells, columns=naming.names(_filled_up(top, width), str(path)), dtype=str)
    return Split(frame, np.array(list(body), dtype=np.int64), {})


def _filled_up(row: list[str], width: int) -> list[str]:
    return row + [""] * (width - len(row))


@define
class _Blanks:
    """Counts what is empty in a workbook, which takes as long to read as what is filled."""

    path: Path
    rows: int = 0
    excess: int = 0

    def add(self, place: str, rows: int = 0, cells: int = 0, filled: int = 0) -> None:
        """Count more empty rows, empty cells and filled cells."""
        self.rows += rows
        self.excess += cells - _EMPTY_FOR_EACH_FILLED * filled
        if self.rows > MOST_EMPTY_LINES or self.excess > _MOST_EMPTY_CELLS:
            raise InputError(
                f"{self.path}, {place}: the workbook has over {MOST_EMPTY_LINES:,} empty rows or "
                f"{_MOST_EMPTY_CELLS:,} empty cells. Delete the rows and columns around the table, "
                "or save it as CSV."
            )


def _require_little_blank_markup(archive: zipfile.ZipFile, path: Path) -> None:
    """Count the tags of each sheet, which is a hundred times faster than parsing them."""
    blanks = _Blanks(path)
    for name in (name for name in archive.namelist() if "/worksheets/" in name):
        with archive.open(name) as sheet:
            while block := sheet.read(BLOCK):
                filled = block.count(b"<v>") + block.count(b"<is>")
                cells = sum(map(block.count, (b"<c ", b"<c>", b"<c/")))
                blanks.add(name, block.count(b"<row") - filled, cells - filled, filled)


def _warn_of_skipped(path: Path, lines: list[int]) -> None:
    if lines:
        warn(
            f"{path}, row {lines[0]}: it looks like data, but stands above the header or starts "
            f"with #, and is skipped ({len(lines):,} such rows). To keep it, move or rename it."
        )


def _rows(sheet: Any, blanks: _Blanks) -> dict[int, list[str]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows, place = {}, f"sheet {sheet.title}"
    for number, cells in enumerate(sheet.iter_rows(), start=1):
        if not cells:
            blanks.add(place, rows=1)
            continue
        row = [_text(cell) for cell in cells]
        filled = 0 if is_remark("\t".join(row)) else len(row) - row.count("")
        blanks.add(f"{place}, row {number}", not filled, len(row) - filled, filled)
        while row and not row[-1].strip():
            row.pop()
        if row:
            rows[number] = row
    return rows


def _text(cell: Any) -> str:
    """Return a workbook's cell as text.

    A number that is shown with leading zeros, such as event 007, keeps them.
    """
    if isinstance(cell.value, int) and set(cell.number_format) == {"0"}:
        return str(cell.value).zfill(len(cell.number_format))
    return "" if cell.value is None else str(cell.value)


def _header(rows: dict[int, list[str]], naming: Naming) -> tuple[int, int]:
    """Return how many columns the header names, and its row; or the row before the data."""
    first = list(rows.items())[:HEADER_WITHIN]
    if naming.listed:
        data = (n for n, row in first if 2 * count_numbers(row) >= len(naming.listed or ()))
        return next(((len(naming.listed), n - 1) for n in data), (0, 0))
    return max(((naming.count_known(row), n) for n, row in first), key=lambda pair: pair[0])
