"""Stations as lines of text: a plain list, a table with a header, or FDSN text."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from tomoframe_formats.rows import malformed, numbered
from tomoframe_formats.sites import Site, angle, site_of

_UNIT = r"(in)?(k?m|ft|feet|met(er|re)s)?(asl)?"
_HEADERS = {
    "network": r"net(work)?(code)?",
    "latitude": r"(sta?(tion)?)?lat(itude)?(deg(rees)?)?n?|stla",
    "longitude": r"(sta?(tion)?)?lon(g|gitude)?(deg(rees)?)?e?|stlo",
    "elevation": rf"(sta?(tion)?)?(el(ev?|v|evation)?|alt(itude)?|height){_UNIT}",
    "location": r"loc(ation)?(code)?",
    "channel": r"cha(n|nnel)?(code)?",
    "depth": r"depthm?",
    "start": r"start(time|date)?",
    "end": r"end(time|date)?",
}
# A table may have several of these, such as a code and the name of the place. The first is best.
_CODES = (
    r"(sta(tion)?|stn)(code)?|k?stnm|(site)?code",
    r"(sta(tion)?|stn)(name|id)|site(id)?",
    r"(site)?name|id",
)
_METRES = {"km": 1000.0, "ft": 0.3048, "feet": 0.3048}
_LONGEST = 2000  # characters of a line that are looked at
_DECIMAL_COMMA = r"[-+−]?[\d:]+,\d+[°NSEW]*"
_FREE_CELL = re.compile(rf"""("[^"]*"|(?<!\S){_DECIMAL_COMMA}(?!\S)|[^\s,]*)(?:\s*,\s*|\s+|$)""")


class _Layout(NamedTuple):
    columns: dict[str, int]
    width: int = 4
    mark: str = ""  # between the cells, if it is known
    metres: float = 1.0  # in a unit of elevation


def table_sites(text: str, path: Path) -> Iterator[Site]:
    """Yield the site of each line that is no title, header or remark."""
    lines, layout = _below_header([(n, _bare(line)) for n, line in numbered(text)], path)
    for line, content in lines:
        if not re.search(r"\d", content) and (again := _header(content)):
            layout = again  # lists that were joined keep their headers
            continue
        cells = _parted(content, layout.mark)
        if not layout.mark or len(cells) != layout.width:
            cells = _cells(content)
        if _is_remark(content) or not any(cells):
            continue
        row = {
            name: cells[i].partition("#")[0].strip()
            for name, i in layout.columns.items()
            if i < len(cells)
        }
        fault = _doubt(content, cells, row, layout)
        yield site_of(row, f"{path.name}, line {line}", layout.metres, fault)


def _bare(line: str) -> str:
    """Remove what a spreadsheet adds: quotes round a whole line, and a fixed space in a number."""
    line = re.sub(r'^"([^"]*)"$', r"\1", line[:_LONGEST])
    return re.sub(r"([ \t]-?\d)[\xa0\u202f](?=\d{3}\b)", r"\1", line)


def _below_header(
    lines: list[tuple[int, str]], path: Path
) -> tuple[list[tuple[int, str]], _Layout]:
    """Return the lines of stations and their layout. What stands above a header is a title."""
    first = len(lines)
    for i, (_, content) in enumerate(lines):
        if layout := _header(content):
            return lines[i + 1 :], layout
        if not _is_remark(content) and sum(map(_is_number, _cells(content))) >= 2:
            first = i
            break
    above = [(n, content) for n, content in lines[:first] if not _is_remark(content)]
    if above and first < len(lines) and _names_columns(above[-1][1], lines[first][1]):
        why = (
            f"the header {above[-1][1].strip()[:60]!r} is not understood; name the columns "
            "station, latitude, longitude and elevation, or put # before a title"
        )
        raise malformed(path, above[-1][0], why)
    if first < len(lines):  # a line of as many cells may be a damaged station, and no title
        width = len(_cells(lines[first][1]))
        lines = [line for line in above if len(_cells(line[1])) == width] + lines[first:]
    columns = {"code": 0, "latitude": 1, "longitude": 2, "elevation": 3}
    # Where single tabs are the rule, two of them stand round an empty cell.
    single = Counter(
        len(cells)
        for _, content in lines
        if len(cells := content.split("\t")) > 2 and cells == content.split()
    )
    if 2 * single.total() > sum(not _is_remark(content) for _, content in lines):
        return lines, _Layout(columns, single.most_common(1)[0][0], "\t")
    return lines, _Layout(columns)


def _names_columns(content: str, station: str) -> bool:
    """Say whether a line may be a header, which could give the columns another order."""
    names = [name for name in _cells(content) if name[:1].isalpha()]
    speaks = re.search(r"\b(lat|lon)(g?itude|g)?(\b|_)", content, re.IGNORECASE)
    return bool(speaks) or len(set(names)) == len(_cells(station))


def _doubt(content: str, cells: list[str], row: dict[str, str], layout: _Layout) -> str:
    """Return why a line's commas can be read in two ways, if they can."""
    if not row.get("code"):
        return "the station has no code; add it"
    if re.search(r'[;|"]', content):
        return ""
    north, east, height = (row.get(name, "") for name in ("latitude", "longitude", "elevation"))
    if "," in height and "." not in height and "." in north + east:
        return f"the elevation is {height[:20]!r}; write it with a decimal point and no comma"
    if any(cells[layout.width :]):
        if "." not in content and f"{north},{east}," in content:
            return "commas both part its cells and stand in its numbers; write decimal points"
        if re.fullmatch(r"-?\d", height) and (
            split := re.search(rf",({height},\d{{3}})\b", content)
        ):
            return f"the elevation is {split[1]!r}; write it with no mark for thousands"
    return ""


def _is_remark(content: str) -> bool:
    return content.lstrip().lstrip('"').startswith(("#", "*"))


def _is_number(cell: str) -> bool:
    return not math.isnan(angle(cell.rstrip("NSEW")))


def _parted(content: str, mark: str) -> list[str]:
    """Split a line at a mark, or without one at spaces and commas, as Fortran does."""
    if mark:
        paired = content.replace('"', "") if content.count('"') % 2 else content
        cells = next(csv.reader([paired], delimiter=mark, skipinitialspace=True), [])
    else:
        cells = _FREE_CELL.findall(content.strip())[:-1]
    return [cell.strip().strip("\"'") for cell in cells]


def _cells(content: str) -> list[str]:
    """Split a line whose mark is not known.

    >>> _cells("AB 1,5 -2,25"), _cells("AB, 1.5 -2"), _cells("Old Mill,1.5,-2")
    (['AB', '1,5', '-2,25'], ['AB', '1.5', '-2'], ['Old Mill', '1.5', '-2'])
    """
    content = content.partition("#")[0].strip()
    if mark := next((mark for mark in ";|" if mark in content), ""):
        return _parted(content, mark)
    cells = _parted(content, ",")
    side_by_side = any(_is_number(a) and _is_number(b) for a, b in pairwise(cells))
    if side_by_side and not re.search(r"\s[-+]?\d+[.:]\d", cells[0]):
        return cells
    return _parted(content, "")


def _header(content: str) -> _Layout | None:
    """Return the layout that a line gives, if it is a header."""
    remark = _is_remark(content)
    content = content.lower().rpartition(":")[2]  # as in "# Columns: ..."
    content = content.lstrip("#* \t") if remark else content
    content = re.sub(r" ?[(\[]([^)\]]{0,12})[)\]]", r"_\1", content)  # a unit
    marks = [mark for mark in ";|\t," if mark in content and "\t\t" not in content.strip()]
    for mark in (*marks, ""):
        names = [re.sub(r"[^a-z]", "", cell) for cell in _parted(content, mark)]
        columns = {
            key: found[0]
            for key, pattern in _HEADERS.items()
            if (found := [i for i, name in enumerate(names) if re.fullmatch(pattern, name)])
        }
        codes = [i for code in _CODES for i, name in enumerate(names) if re.fullmatch(code, name)]
        if codes or 0 not in columns.values():
            columns["code"] = codes[0] if codes else 0
        if not {"code", "latitude", "longitude"} <= columns.keys():
            continue
        # A remark that merely speaks of latitude and longitude is no header.
        prose = 2 * len(columns) <= len(names) or 0 not in columns.values()
        if remark and prose and mark in ("", ","):
            continue
        unit = names[columns["elevation"]].removesuffix("asl") if "elevation" in columns else ""
        metres = next((size for name, size in _METRES.items() if unit.endswith(name)), 1.0)
        return _Layout(columns, len(names), mark, metres)
    return None
