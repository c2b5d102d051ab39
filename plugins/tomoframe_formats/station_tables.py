"""A plain list of stations: code, latitude, longitude and perhaps elevation."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from tomoframe_formats.rows import malformed, number, numbered

_HEADERS = {
    "network": r"net(work)?(code)?",
    "code": r"(sta(tion)?|stn|site)(code|name|id)?|k?stnm|code|name|id",
    "latitude": r"(sta?(tion)?)?lat(itude)?(deg(rees)?)?n?|stla",
    "longitude": r"(sta?(tion)?)?lon(g|gitude)?(deg(rees)?)?e?|stlo",
    "elevation": r"((sta?(tion)?)?(el(ev?|v|evation)?|alt(itude)?|height))(k?m)?",
}
_LONGEST = 1000  # characters of a line that are looked at
_FORM = "write the station's code, its latitude and longitude in degrees, and elevation in m"


class _Layout(NamedTuple):
    columns: dict[str, int]
    metres: float = 1.0  # in a unit of elevation


def station_rows(text: str, path: Path) -> Iterator[tuple[str, str, float, float, float]]:
    """Yield the network, code, latitude, longitude and elevation (m) of each line."""
    lines, layout = _below_header(list(numbered(text)))
    for line, content in lines:
        cells = _cells(content)
        if content.lstrip()[0] in "#*" or not any(cells):
            continue
        row = {name: cells[i] for name, i in layout.columns.items() if i < len(cells)}
        latitude, longitude = (_angle(row.get(name, "")) for name in ("latitude", "longitude"))
        if not (row.get("code") and abs(latitude) <= 90 and abs(longitude) <= 360):
            raise malformed(path, line, f"found {content.strip()[:60]!r}; {_FORM}")
        height = row.get("elevation", "")
        if not _is_plain(height, row["latitude"], layout.metres):
            why = "write it as a plain number, with no mark for thousands, or leave it out"
            raise malformed(path, line, f"the elevation is {height[:20]!r}; {why}")
        network, _, code = row["code"].rpartition(".")
        elevation = layout.metres * _angle(height)
        yield row.get("network", network), code, latitude, longitude, elevation


def _below_header(lines: list[tuple[int, str]]) -> tuple[list[tuple[int, str]], _Layout]:
    """What stands above a header is a title. No header is sought below the first station."""
    for i, (_, content) in enumerate(lines):
        if layout := _header(content):
            return lines[i + 1 :], layout
        numbers = sum(not math.isnan(_angle(cell)) for cell in _cells(content))
        if numbers >= 2 and content.lstrip()[0] not in "#*":
            break
    return lines, _Layout({"code": 0, "latitude": 1, "longitude": 2, "elevation": 3})


def _is_plain(elevation: str, latitude: str, metres: float) -> bool:
    """1,200 beside 46.5 is over a thousand, and so is 1.200 beside 46,5."""
    if elevation.lower() in ("", "nan", "na", "n/a", "-"):
        return True
    grouped = re.fullmatch(r"-?[1-9]([.,])\d{3}", elevation)
    if grouped and metres == 1 and set(".,") & set(latitude) - {grouped[1]}:
        return False
    return not math.isnan(_angle(elevation))


def _cells(content: str) -> list[str]:
    """Commas part the cells only where nothing else does; otherwise they are decimal commas.

    >>> _cells("AB 1,5 -2,25"), _cells("AB, 1.5,-2"), _cells("AB;Old Mill;;1,5")
    (['AB', '1,5', '-2,25'], ['AB', '1.5', '-2'], ['AB', 'Old Mill', '', '1,5'])
    """
    content = content.partition("#")[0].strip()
    mark = next((mark for mark in ";|" if mark in content), None)
    if mark is None and "," in content and not re.match(r"[^\s,]+\s+[-+]?\d+,\d+\s", content):
        mark = ","
    if mark is None:
        return [cell.strip("\"'") for cell in content.split()]
    cells = re.split(rf'[{mark}](?=(?:[^"]*"[^"]*")*[^"]*$)', content[:_LONGEST])  # not in quotes
    return [cell.strip().strip("\"'") for cell in cells]


def _header(content: str) -> _Layout | None:
    """A remark that merely speaks of latitude and longitude is no header."""
    remark = content.lstrip()[0] in "#*"
    content = content.lower().rpartition(":")[2].lstrip("#* \t")  # as in "# Columns: ..."
    content = re.sub(r" ?[(\[]([^)\]]{0,12})[)\]]", r"_\1", content)  # a unit
    names = [re.sub(r"[^a-z]", "", cell) for cell in _cells(content)]
    columns = {
        key: found[0]
        for key, pattern in _HEADERS.items()
        if (found := [i for i, name in enumerate(names) if re.fullmatch(pattern, name)])
    }
    if 0 not in columns.values():
        columns.setdefault("code", 0)
    if not {"code", "latitude", "longitude"} <= columns.keys():
        return None
    if remark and (2 * len(columns) <= len(names) or 0 not in columns.values()):
        return None
    in_km = "elevation" in columns and names[columns["elevation"]].endswith("km")
    return _Layout(columns, 1000.0 if in_km else 1.0)


def _angle(cell: str) -> float:
    """Early hypoDD also takes degrees:minutes:seconds.

    >>> _angle("-0:30:36")
    -0.51
    """
    parts = cell.replace(",", ".").split(":", 2)
    size = sum(abs(number(part)) / 60**i for i, part in enumerate(parts))
    return -size if cell.startswith(("-", "−")) else size
