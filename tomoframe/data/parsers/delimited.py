"""Split delimited text into a header and rows of cells."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tomoframe.arrays import Ints
from tomoframe.data.frames import stacked
from tomoframe.data.parsers.headers import Naming
from tomoframe.data.vocabulary import Vocabulary
from tomoframe.runtime.errors import InputError, warn
from tomoframe.runtime.heap import keep_freed_blocks
from tomoframe.runtime.spill import spilled
from tomoframe.runtime.text import REMARK_MARK, count_lines
from tomoframe.runtime.threads import map_in_threads

_DELIMITERS = ",;\t|"
_SPACES = " "
HEADER_WITHIN = 200  # lines that are not remarks
_REMARKS_WITHIN = 20_000  # lines of any kind, down to the header
MOST_COLUMNS = 2**14  # as in a spreadsheet
_MOST_MALFORMED_CELLS = 10**6
_NUMERIC = re.compile(r"\s*[+-]?[\d.,]*\d[\d.,]*([ed][+-]?\d+)?\s*", re.IGNORECASE)
_REMARK = re.compile(rf"\s*({REMARK_MARK})")
_LEAD_IN = re.compile(r"^(columns|fields|format):\s+", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(rb"\d,(\d\d?|\d{4,})(?!\d)")


class Split(NamedTuple):
    """The cells of a table, and the line of each row.

    `malformed` says why a row, by position, could not be split.
    """

    cells: pd.DataFrame
    lines: Ints
    malformed: dict[int, str]


class _Layout(NamedTuple):
    delimiter: str
    names: list[str]
    offset: int  # of the first byte after the header
    first_line: int


class _Header(NamedTuple):
    rank: tuple[int, bool]  # how many columns it names, and whether it is no remark
    layout: _Layout


def split_table(blocks: Iterator[tuple[int, bytes]], source: str, naming: Naming) -> Split:
    """Return the cells of delimited text. Only the numeric columns of its kind cease to be text."""
    content = next(blocks)[1]
    keep_freed_blocks()
    layout = _layout(content, source, naming)
    kind = naming.likeliest_kind(layout.names)
    bodies = chain([(layout.first_line, content[layout.offset :])], blocks)
    sample = content[layout.offset : layout.offset + 2**16]
    commas = layout.delimiter != "," and bool(_DECIMAL_COMMA.search(sample))
    malformed: dict[int, str] = {}
    frames, lines, count = [], [], 0
    for (first_line, body), cells in map_in_threads(
        lambda block: (block, _at_full_speed(block[1], layout, kind, commas)), bodies
    ):
        if cells is None:
            part = _line_by_line(body.decode(), source, layout._replace(first_line=first_line))
        else:
            part = Split(cells, np.arange(len(cells)) + first_line, {})
        frames.append(part.cells)
        lines.append(part.lines)
        malformed |= {count + row: reason for row, reason in part.malformed.items()}
        count += len(part.cells)
        _require_mostly_whole(malformed, count, len(layout.names), source, lines)
    cells = stacked([frame for frame in frames if len(frame)] or frames[:1])
    return Split(cells, spilled(np.concatenate(lines)), malformed)


def _require_mostly_whole(
    malformed: dict[int, str], count: int, width: int, source: str, lines: Sequence[Any]
) -> None:
    """Raise InputError once many rows, and most, do not fit the header.

    Each short row is filled up to the header's width, so a small file could take all memory.
    """
    if len(malformed) * width > _MOST_MALFORMED_CELLS and 2 * len(malformed) > count:
        row, reason = next(iter(malformed.items()))
        raise InputError(
            f"{source}: {len(malformed):,} of {count:,} rows in a run do not fit the header. The "
            f"first, line {np.hstack(lines)[row]}, {reason}. Give each row a cell for each column."
        )


def require_few_columns(count: int, place: str) -> None:
    if count > MOST_COLUMNS:
        raise InputError(
            f"{place}: it has {count:,} columns, and the limit is {MOST_COLUMNS:,}. "
            "Remove those that are empty or not needed."
        )


def is_remark(line: str) -> bool:
    return bool(_REMARK.match(line)) or not line.strip(_DELIMITERS + ' "\n\xa0')


def count_numbers(cells: list[str]) -> int:
    return sum(bool(len(cell) < 50 and _NUMERIC.fullmatch(cell)) for cell in cells)


def _layout(content: bytes, source: str, naming: Naming) -> _Layout:
    """Return the delimiter, the names of the columns, and where the rows begin.

    The header is the line above the first row that names most columns, even if it is a remark.
    """
    header: _Header | None = None
    for number, offset, line in _first_lines(content):
        text = line.strip("\n").lstrip("#%! " if line.lstrip()[:1] in "#%!" else "")
        text = _LEAD_IN.sub("", text)
        splits = {mark: _split(text, mark) for mark in _DELIMITERS + _SPACES}
        require_few_columns(max(map(len, splits.values())), f"{source}, line {number}")
        if not is_remark(line):
            if naming.listed and (mark := _mark_of_row(splits, len(naming.listed))):
                return _Layout(mark, naming.names(splits[mark], source), offset, number)
            if not naming.listed and _is_row(splits, naming, header):
                if header:
                    header = header._replace(layout=_fitted(header.layout, line))
                    break
                raise InputError(
                    f"{source}, line {number}: this is a row, and no header comes before it. Add one, "
                    "or list the names of the columns in data.columns. For the file "
                    "of another program, name its reader in data.reader."
                )
        # A tie goes to a true delimiter, since names may hold spaces.
        mark = max(
            splits,
            key=lambda m: (
                naming.count_known(splits[m]),
                m != _SPACES and m in text,
                len(splits[m]),
            ),
        )
        rank = naming.count_known(splits[mark]), not is_remark(line)
        if any(rank) and (not header or rank >= header.rank):
            header = _Header(
                rank, _Layout(mark, splits[mark], offset + len(line.encode()), number + 1)
            )
    if not header and count_lines(content) > _REMARKS_WITHIN:
        raise InputError(
            f"{source} has no header in its first {_REMARKS_WITHIN:,} lines. Add one, or remove "
            "the empty lines and remarks above it."
        )
    if not header:
        raise InputError(f"{source} is empty; it needs a header and a row for each measurement.")
    layout = _with_units(header.layout, content, naming)
    return layout._replace(names=naming.names(layout.names, source))


def _with_units(layout: _Layout, content: bytes, naming: Naming) -> _Layout:
    """Take a row of units under the header as part of it."""
    end = content.find(b"\n", layout.offset) + 1
    below = _split(content[layout.offset : end].decode().strip("\n").lstrip("# "), layout.delimiter)
    names = naming.with_units(layout.names, below)
    return _Layout(layout.delimiter, names, end, layout.first_line + 1) if names else layout


def _fitted(layout: _Layout, line: str) -> _Layout:
    """Return the layout with its names fitted to the width of the first row.

    R writes no header over its row names, and some headers end in a delimiter.
    """
    names, extra = layout.names, len(_split(line, layout.delimiter)) - len(layout.names)
    if extra == 1 and line.startswith('"1"'):
        return layout._replace(names=["row", *names])
    return layout._replace(names=names[:-1]) if extra == -1 and not names[-1].strip() else layout


def _mark_of_row(splits: dict[str, list[str]], width: int) -> str | None:
    """Return the delimiter if this is a row of a table that should be so wide, whether or not it is."""
    fits = any(
        len(c) == width > 1 and 2 * count_numbers(c) + 2 * c.count("") >= width and count_numbers(c)
        for c in splits.values()
    )
    if not fits and not any(count_numbers(c) >= max(4, len(c) - 1) for c in splits.values()):
        return None
    return max(splits, key=lambda mark: (len(splits[mark]) == width, count_numbers(splits[mark])))


def _is_row(splits: dict[str, list[str]], naming: Naming, header: _Header | None) -> bool:
    """Return whether a line is a row of data.

    A title may hold numbers too, but not as most of its cells.
    """
    if header and header.rank[0] >= 2:
        cells = splits[header.layout.delimiter]
        is_wide = len(cells) >= len(header.layout.names) - (not header.layout.names[-1].strip())
        return is_wide and naming.count_known(cells) < 2 and count_numbers(cells) > 0
    return any(count_numbers(cells) >= max(4, len(cells) / 2) for cells in splits.values())


def _first_lines(content: bytes) -> Iterator[tuple[int, int, str]]:
    offset, left = 0, HEADER_WITHIN
    for number, raw in enumerate(islice(io.BytesIO(content), _REMARKS_WITHIN), start=1):
        line = raw.decode()
        if line.strip(_DELIMITERS + ' "\n\xa0'):
            yield number, offset, line
        offset, left = offset + len(raw), left - (not is_remark(line))
        if not left:
            return


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == _SPACES:
        line = line.replace("\t", " ").strip()
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def _at_full_speed(
    body: bytes, layout: _Layout, kind: Vocabulary, commas: bool
) -> pd.DataFrame | None:
    """Parse with pandas, or return None unless each line is one full row."""
    delimiter, names, *_ = layout
    end = len(body)
    while end > len(body) - 100 and body[end - 1 : end] == b"\n":
        end -= 1
    rows = count_lines(body) - (len(body) - end) + 1
    # pandas would fill every row up to the width of the first, however great.
    first = body[: body.find(b"\n") + 1 or None].decode()
    if len(_split(first, delimiter)) != len(names) or rows * len(names) > len(body) + 1:
        return None
    if b"#" in body and re.search(rb"^[ \t]*#", body, re.MULTILINE):
        return None
    try:
        cells = pd.read_csv(
            io.BytesIO(body),
            sep=r"\s+" if delimiter == _SPACES else delimiter,
            header=None,
            dtype={
                i: "category" if name in kind.coded else str
                for i, name in enumerate(names)
                if name not in kind.numeric
            },
            na_filter=False,
            skipinitialspace=b" " in body,  # it makes parsing half as slow again
            decimal="," if commas else ".",
            low_memory=False,
        )
    except (pd.errors.ParserError, pd.errors.EmptyDataError):
        return None
    if cells.shape != (rows, len(names)):
        return None
    # pandas pads short rows, so look into those whose last cell is empty.
    last = cells.iloc[:, -1]
    if last.dtype.kind not in "iuf" and (last == "").any():
        blank = b"\n" + delimiter.encode() * (len(names) - 1) + b"\n"
        full = body.count(delimiter.encode()) == rows * (len(names) - 1)
        if delimiter == _SPACES or not full or blank in b"\n" + body[:end] + b"\n":
            return None
    cells = cells.set_axis(names, axis=1)
    if any(cells[name].cat.categories.dtype.kind != "O" for name in kind.coded & set(names)):
        return None
    # pandas takes "true" for a value, and its decimal commas would be lost on a column with text.
    kinds = {cells[name].dtype.kind for name in kind.numeric & set(names)}
    return None if "b" in kinds or (commas and "O" in kinds) else cells


def _line_by_line(body: str, source: str, layout: _Layout) -> Split:
    delimiter, names, _, first_line = layout
    texts, width = body.split("\n"), len(names)
    rows: list[list[str]] = []
    lines, malformed, hidden, after = [], {}, 0, 0
    for index, line in enumerate(texts):
        if index < after:
            continue
        if is_remark(line):
            hidden += "#" in line and _hides_a_row(line, delimiter, width)
            continue
        row, after = _row_at(texts, index, delimiter, width)
        if len(row) < width or any(row[width:]):
            malformed[len(rows)] = f"has {len(row)} cells, but the header has {width}" + (
                "; are there decimal commas?" if delimiter == "," and len(row) > width + 1 else ""
            )
        rows.append(row[:width] + [""] * (width - len(row)))
        lines.append(first_line + index)
        if malformed:
            _require_mostly_whole(malformed, len(rows), width, source, lines)
    if hidden:
        warn(
            f"{source}: {hidden:,} lines look like rows but start with #, and are skipped. "
            "To keep them, put the first cell in quotes."
        )
    return Split(pd.DataFrame(rows, columns=names, dtype=str), np.array(lines, np.int64), malformed)


def _hides_a_row(remark: str, delimiter: str, width: int) -> bool:
    if remark.count(delimiter) < width - 1 and delimiter != _SPACES:
        return False
    cells = _split(remark.strip().lstrip("# "), delimiter)
    return len(cells) == width and count_numbers(cells) >= min(4, width / 2)


def _row_at(texts: list[str], index: int, delimiter: str, width: int) -> tuple[list[str], int]:
    """Return a row and the line after it. A quoted cell may span lines, but may not swallow rows."""
    row = _split(texts[index], delimiter)
    if texts[index].count('"') % 2:
        for stop, line in enumerate(islice(texts[index : index + 50], 1, None), start=index + 2):
            if line.count('"') % 2:
                joined = _split("\n".join(texts[index:stop]), delimiter)
                if len(joined) == width and not any(
                    cell.count(delimiter) >= width - 1 and "\n" in cell for cell in joined
                ):
                    return joined, stop
                break
    return row, index + 1
