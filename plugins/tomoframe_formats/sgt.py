"""pyGIMLi's unified data format: counted lists of sensors, of data and perhaps of topography."""

import math
import re
import statistics
from collections import deque
from pathlib import Path
from typing import NamedTuple

from attrs import frozen

import tomoframe as tf
from tomoframe.data import read_text
from tomoframe_formats.rows import Rows, malformed, number, number_or_text, numbered, whole

_COUNT = re.compile(r"[ \t]*\d+[ \t]*(#.*)?")
_ALIASES = {"std": "err", "error": "err"}
_SCALES = {"": 1.0, "m": 1.0, "mm": 1e-3, "s": 1.0, "ms": 1e-3, "%": 1e-2}
_SLOWEST = 15.0  # m/s: less than in any soil, and more than any rock's km/s
_USED = ("x", "y", "z", "s", "g", "t", "err")


class _Section(NamedTuple):
    line: int
    units: dict[str, str]  # by token, in the order of the columns
    rows: list[tuple[int, list[str]]]

    def value(self, cells: list[str], token: str) -> float:
        """Return it in m or s, and NaN if it is absent."""
        cell = dict(zip(self.units, cells, strict=False)).get(token, "")
        return number(cell) * _SCALES[self.units.get(token, "")]


@frozen(kw_only=True)
class SGT:
    """Travel times between numbered sensors, as straight rays in m and s."""

    def recognises(self, path: Path, start: str) -> bool:
        lines = [content.strip() for _, content in numbered(start)]
        if not _COUNT.fullmatch(next((text for text in lines if text[0] != "#"), "")):
            return False
        return ".sgt" in map(str.lower, path.suffixes) or any(
            text[0] == "#" and {"s", "g", "t"} <= _tokens(text).keys() for text in lines
        )

    def read(self, path: Path) -> tf.Records:
        lines = deque(numbered(read_text(path)))
        sensors = _sensors(_section(lines, path, "sensors", "x y z"), path)
        data = _section(lines, path, "data", "s g t")
        if missing := [token for token in "sgt" if token not in data.units]:
            why = f"the data lack {' and '.join(missing)}; name their columns as in #s g t"
            raise malformed(path, data.line, why)
        _require_counting_from_one(data, len(sensors), path)
        axes = "xyz"[: len(sensors[0])]
        rows = Rows(path, "event station t_s " + " ".join(e + axis for e in "sr" for axis in axes))
        speeds = []
        for line, cells in data.rows:
            row, fault = _row(cells, data, sensors)
            if not fault and (time := data.value(cells, "t")) > 0:
                shot, geophone = (sensors[int(str(row[end])) - 1] for end in ("event", "station"))
                speeds.append(math.dist(shot, geophone) / time)
            rows.add(line, row | {"length_unit": "m"}, fault)
        if speeds and 0 < (speed := statistics.median(speeds)) < _SLOWEST:
            why = f"the times give {speed:.3g} m/s; if they are in ms, name their column t/ms"
            raise malformed(path, data.line, why)
        rest = [(line, cells) for line, content in lines if (cells := _cells(content))]
        if rest and len(rest[0][1]) > 1:  # a lone count would start the topography
            why = f"more data follow than the {len(data.rows)} announced on line {data.line}"
            raise malformed(path, rest[0][0], f"{why}; mend the count")
        return rows.records("travel times, only sensors")


def _cells(content: str) -> list[str]:
    return content.partition("#")[0].split()


def _tokens(content: str) -> dict[str, str]:
    parts = (word.partition("/") for word in _cells(content.lower().strip().lstrip("#")))
    return {_ALIASES.get(name, name): unit.strip("()") for name, _, unit in parts}


def _section(lines: deque[tuple[int, str]], path: Path, what: str, default: str) -> _Section:
    """Take a count, the remark that names the columns, and so many rows."""
    start, cells = 1, list[str]()
    while lines and not cells:
        start, content = lines.popleft()
        cells = _cells(content)
    if len(cells) != 1 or (count := whole(cells[0])) is None or count < 0:
        why = f"the number of {what} should stand here, alone; add it, or mend the count above"
        raise malformed(path, start, why)
    remarks, rows = list[tuple[int, str]](), list[tuple[int, list[str]]]()
    while lines and len(rows) < count:
        line, content = lines.popleft()
        if cells := _cells(content):
            rows.append((line, cells))
        elif not rows:
            remarks.append((line, content))
    if len(rows) < count:
        why = f"{count} {what} are announced, but {len(rows)} follow; mend the count or the list"
        raise malformed(path, start, why)
    units = _columns(remarks, default, path)
    if long := [line for line, cells in rows if len(cells) > len(units)]:
        tf.warn(
            f"{path}, line {long[0]}: it has values beyond {' '.join(units)}, which are passed over "
            f"({len(long):,} such lines). To use them, name every column in a # line under the count."
        )
    return _Section(start, units, rows)


def _columns(remarks: list[tuple[int, str]], default: str, path: Path) -> dict[str, str]:
    """Return the names of a block's columns.

    The remark with most tokens names the columns. Prose, such as "x is east", has too few.
    """

    def known(remark: tuple[int, str]) -> int:
        tokens = _tokens(remark[1])
        count = len(tokens.keys() & set(default.split()))
        return (
            count if count == 3 or 2 * len(tokens.keys() & {*_USED, "valid"}) > len(tokens) else 0
        )

    line, content = max(remarks, key=known, default=(0, ""))
    if not known((line, content)):
        if unclear := [n for n, text in remarks if _tokens(text).keys() & set(default.split())]:
            why = f"this neither names the columns nor is clearly a remark; write #{default}"
            raise malformed(path, unclear[0], why)
        return _tokens(default)
    named = _tokens(content)
    if len(named) < len(_cells(content.strip().lstrip("#"))):
        raise malformed(path, line, "a column is named twice; rename one")
    for token in _USED:
        if named.get(token, "") not in _SCALES:
            why = f"{token} is in {named[token]!r}; give m or mm, and s or ms"
            raise malformed(path, line, why)
    return named


def _sensors(section: _Section, path: Path) -> list[list[float]]:
    """Return the places of the sensors.

    A profile is saved with three coordinates, of which y or z is the same throughout.
    """
    points = []
    for line, cells in section.rows:
        given = list(section.units)[: len(cells)]
        point = [section.value(cells, axis) if axis in given else 0.0 for axis in "xyz"]
        if any(map(math.isnan, point)) or len(cells) != len(section.rows[0][1]):
            why = "a sensor needs a number for each coordinate; mend it, or the count of sensors"
            raise malformed(path, line, why)
        points.append(point)
    if not points:
        raise malformed(path, section.line, "there are no sensors; list them first")
    flat = next((axis for axis in (2, 1) if len({point[axis] for point in points}) == 1), None)
    return [[value for axis, value in enumerate(point) if axis != flat] for point in points]


def _require_counting_from_one(data: _Section, sensors: int, path: Path) -> None:
    """Raise InputError if sensors are numbered from 0.

    Counted from 0, every other row would be read too, between the wrong sensors.
    """
    used = {
        data.value(cells, token): line
        for line, cells in reversed(data.rows)
        for token in "sg"
        if data.value(cells, "valid") != 0
    }
    if 0 in used and sensors not in used:
        raise malformed(path, used[0], "sensors seem to count from 0; add 1 to every s and g")


def _row(
    cells: list[str], data: _Section, sensors: list[list[float]]
) -> tuple[dict[str, object], str]:
    if len(cells) < len(data.units):
        return {}, f"it has {len(cells)} values; give one for each of {' '.join(data.units)}"
    named = dict(zip(data.units, cells, strict=False))
    time, error = data.value(cells, "t"), data.value(cells, "err")
    row: dict[str, object] = {
        "t_s": number_or_text(named["t"]) if math.isnan(time) else time,
        "sigma_s": error * time if data.units.get("err") == "%" else error,
        # The prefix keeps a token from being taken for a column of tomoframe's.
        **{f"sgt_{token}": cell for token, cell in named.items() if token not in _USED},
    }
    for token, end, name in (("s", "s", "event"), ("g", "r", "station")):
        index = whole(named[token])
        if index is None or not 1 <= index <= len(sensors):
            return row, f"{token} is {named[token][:20]}; give a sensor from 1 to {len(sensors)}"
        row[name] = str(index)
        row.update(zip((end + axis for axis in "xyz"), sensors[index - 1], strict=False))
    valid = number(named.get("valid", "1")) > 0
    return row, "" if valid else "it is marked as not valid; set valid to 1 to use it"
