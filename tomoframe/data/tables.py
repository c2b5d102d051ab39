"""Turn files and DataFrames into tables of cells, each row knowing its line."""

import codecs
import csv
import gzip
import hashlib
import io
import re
import warnings
import zlib
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from attrs import field, frozen

from tomoframe.arrays import Ints
from tomoframe.errors import InputError, warn

IN_MEMORY = "<DataFrame>"
_DELIMITERS = ",;\t|"


@frozen(kw_only=True, eq=False)
class Table:
    """The cells of one source. `malformed` says why a row, by position, could not be split."""

    name: str
    cells: pd.DataFrame
    lines: Ints
    checksum: str
    malformed: Mapping[int, str] = field(factory=dict)


def table_from_frame(frame: pd.DataFrame, known: Collection[str]) -> Table:
    """Number the rows as they would be in a CSV file of the frame: the first is line 2."""
    names = _column_names([str(name) for name in frame.columns], known, IN_MEMORY)
    cells = frame.reset_index(drop=True).set_axis(names, axis=1).copy()
    hashable = cells.astype({name: str for name in names if cells[name].dtype == object})
    hashes = pd.util.hash_pandas_object(hashable, index=False).to_numpy()
    checksum = hashlib.sha256(hashes.tobytes()).hexdigest()
    return Table(name=IN_MEMORY, cells=cells, lines=np.arange(len(cells)) + 2, checksum=checksum)


def read_table(path: Path, known: Collection[str], numeric: Collection[str]) -> Table:
    """Read delimited text, plain or gzipped. Only the `numeric` columns cease to be text."""
    text, checksum = _read_text(path)
    header_line, header, body = _split_off_header(text, path, known)
    delimiter = max(_DELIMITERS, key=header.count) if set(header) & set(_DELIMITERS) else " "
    names = _column_names(_split(header, delimiter), known, str(path))
    malformed: dict[int, str] = {}
    cells = _parse_regular(body, delimiter, names, numeric)
    if cells is not None:
        lines: Ints = np.arange(len(cells))
    else:
        cells, lines, malformed = _parse_by_line(body, delimiter, names)
        remarks = re.findall(r"^[ \t]*#+ *(.*\d.*)$", body, re.MULTILINE)
        if hidden := sum(len(_split(line, delimiter)) == len(names) for line in remarks):
            warn(
                f"{path}: {hidden:,} lines look like rows but start with #, and are skipped. "
                "To keep them, put the first cell in quotes."
            )
    return Table(
        name=str(path),
        cells=cells,
        lines=lines + header_line + 1,
        checksum=checksum,
        malformed=malformed,
    )


def read_column(path: Path, name: str) -> Table:
    """Read one value a line, under a header or not."""
    text, checksum = _read_text(path)
    rows = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if not _is_remark(line)]
    if rows and rows[0][1].isidentifier() and rows[0][1].lower() not in ("nan", "inf"):
        del rows[0]
    cells = pd.DataFrame({name: [cell for _, cell in rows]}, dtype=str)
    lines = np.array([number for number, _ in rows], dtype=np.int64)
    return Table(name=str(path), cells=cells, lines=lines, checksum=checksum)


def _read_text(path: Path) -> tuple[str, str]:
    """Return the text of a file, and the checksum of its bytes."""
    try:
        stored = path.read_bytes()
        text = _decode(gzip.decompress(stored) if stored[:2] == b"\x1f\x8b" else stored)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path} is a damaged gzip file; fetch or compress it again.") from None
    except OSError as fault:
        raise InputError(f"Cannot read {path}: {fault.strerror}. Check the path.") from None
    if "\0" in text:
        raise InputError(f"{path} is not text; save the table as CSV.")
    return text, hashlib.sha256(stored).hexdigest()


def _decode(content: bytes) -> str:
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("latin-1")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _is_remark(line: str) -> bool:
    return line.lstrip().startswith("#") or not line.strip(_DELIMITERS + " ")


def _split_off_header(text: str, path: Path, known: Collection[str]) -> tuple[int, str, str]:
    """The header is the first line that is no remark, or the remark before it if that names columns."""

    def names_columns(line: str) -> bool:
        return sum(word in known for word in re.findall(r"\w+", line.lower())) >= 2

    stream, remark = io.StringIO(text), ""
    for number, line in enumerate(stream, start=1):
        if _is_remark(line.rstrip("\n")):
            remark = line.strip().lstrip("# ") or remark
        elif names_columns(remark) and not names_columns(line):
            return number - 1, remark, (line + stream.read()).rstrip("\n")
        else:
            return number, line.strip("\n"), stream.read().rstrip("\n")
    raise InputError(f"{path} is empty; it needs a header and a row for each measurement.")


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def _column_names(header: list[str], known: Collection[str], source: str) -> list[str]:
    names = [name.strip() or f"column_{i}" for i, name in enumerate(header, start=1)]
    names = [name.lower() if name.lower() in known else name for name in names]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"{source} has several columns named {repeated[0]!r}; rename all but one.")
    return names


def _parse_regular(
    body: str, delimiter: str, names: list[str], numeric: Collection[str]
) -> pd.DataFrame | None:
    """Parse at pandas' speed, or return None unless each line is one full row."""
    if body.startswith("#") or "\n#" in body:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # text among the numbers
            cells = pd.read_csv(
                io.BytesIO(body.encode()),
                sep=r"\s+" if delimiter == " " else delimiter,
                header=None,
                dtype={i: str for i, name in enumerate(names) if name not in numeric},
                na_filter=False,
                skipinitialspace=True,
            )
    except (pd.errors.ParserError, pd.errors.EmptyDataError):
        return None
    rows = body.count("\n") + 1
    # pandas pads short rows, so look for them by their delimiters or their empty last cell.
    if cells.shape != (rows, len(names)):
        return None
    if delimiter == " ":
        padded = bool((cells.iloc[:, -1] == "").any())
    else:
        padded = body.count(delimiter) != rows * (len(names) - 1)
    blank = delimiter * (len(names) - 1)
    if padded or f"\n{blank}\n" in f"\n{body}\n":
        return None
    return cells.set_axis(names, axis=1)


def _parse_by_line(
    body: str, delimiter: str, names: list[str]
) -> tuple[pd.DataFrame, Ints, dict[int, str]]:
    rows: list[list[str]] = []
    lines, malformed = [], {}
    for number, line in enumerate(body.split("\n")):
        if _is_remark(line):
            continue
        row = _split(line, delimiter)
        if len(row) < len(names) or any(row[len(names) :]):
            malformed[len(rows)] = f"has {len(row)} cells, but the header has {len(names)}"
        rows.append(row[: len(names)] + [""] * (len(names) - len(row)))
        lines.append(number)
    return pd.DataFrame(rows, columns=names, dtype=str), np.array(lines, dtype=np.int64), malformed
