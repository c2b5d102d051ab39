"""TomoATT's src_rec file: a line for each source, then as many lines of data as it announces."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from attrs import frozen

import tomoframe as tf
from tomoframe.data import read_text
from tomoframe.geometry import EARTH_RADIUS, great_circles
from tomoframe_formats.phases import taup_name
from tomoframe_formats.rows import (
    Rows,
    are_numbers,
    malformed,
    number,
    number_or_text,
    require_distinct,
    weight_fault,
    whole,
    without_remarks,
)

_SOURCE_LINE = "id year month day hour minute second lat lon depth mag count name [weight]"
_DIFFERENTIAL = (
    "a difference between two stations or two events cannot be inverted; "
    "data.reader.absolute_only = true passes over such lines"
)
_GREATEST_USUAL_WEIGHT = 10.0


class _Datum(NamedTuple):
    line: int
    source: list[str]
    cells: list[str]

    def is_differential(self) -> bool:
        return len(self.cells) >= 13


@frozen(kw_only=True)
class TomoATT:
    """Absolute travel times. `weight` is the source's times the receiver's, and is no sigma."""

    has_distance: bool | None = tf.option(
        None, "Whether a distance stands before the time. By default the coordinates decide."
    )
    absolute_only: bool = tf.option(
        False, "Pass over differential times with a warning, so that they are no bad rows."
    )

    def recognises(self, path: Path, start: str) -> bool:
        lines = (cells for _, cells in without_remarks(start))
        if not _is_source(next(lines, [])):
            return False
        cells = _joined(next((cells for cells in lines if not _is_source(cells)), []))
        phase = 11 if len(cells) >= 13 else 6
        return len(cells) >= 8 and are_numbers(cells[:2] + cells[3:6]) and cells[phase][0].isalpha()

    def read(self, path: Path) -> tf.Records:
        data = _data(read_text(path), path)
        if self.absolute_only and (count := sum(datum.is_differential() for datum in data)):
            tf.warn(f"{count:,} differential times in {path} are passed over.")
            data = [datum for datum in data if not datum.is_differential()]
        distance = _has_distance(data, path) if self.has_distance is None else self.has_distance
        rows = Rows(path, "event station phase evlat evlon evdep_km stlat stlon stelev_m t_s")
        for datum in data:
            rows.add(datum.line, *_row(datum, distance))
        return rows.records(f"absolute times; each follows a line of {_SOURCE_LINE}")


def _is_source(cells: list[str]) -> bool:
    """A differential time is as long, but has its phase where a source has its count."""
    return len(cells) >= 13 and are_numbers([*cells[:6], cells[11]])


def _joined(cells: list[str]) -> list[str]:
    """PyTomoATT may give the network before the station, which moves the phase along by one."""
    if 9 <= len(cells) <= 11 and are_numbers(cells[4:7]) and cells[7][0].isalpha():
        return [*cells[:2], ".".join(cells[2:4]), *cells[4:]]
    return cells


def _data(text: str, path: Path) -> list[_Datum]:
    blocks: list[tuple[int, list[str], list[_Datum]]] = []
    for line, cells in without_remarks(text):
        if _is_source(cells):
            blocks.append((line, cells, []))
        elif blocks:
            blocks[-1][2].append(_Datum(line, blocks[-1][1], _joined(cells)))
        else:
            raise malformed(path, line, f"the first line must be a source: {_SOURCE_LINE}")
    placed = (block for block in blocks if are_numbers(block[1][7:10]))
    require_distinct(path, ((n, s[12], list(map(number, s[7:10]))) for n, s, _ in placed))
    for line, source, data in blocks:
        if whole(source[11]) != len(data):
            why = f"this source announces {source[11]} lines of data, but {len(data)} follow"
            raise malformed(path, line, f"{why}; mend the count or the lines")
    return [datum for _, _, data in blocks for datum in data]


def _has_distance(data: list[_Datum], path: Path) -> bool:
    """Nine values end in time and weight, or in distance (km or degrees) and time."""
    absolute = [datum for datum in data if not datum.is_differential()]
    if 2 * sum(len(datum.cells) == 10 for datum in absolute) > len(absolute):
        return True
    nine = [datum for datum in absolute if len(datum.cells) == 9]
    picked = [[*d.source[7:9], *d.cells[3:5], *d.cells[7:]] for d in nine]
    values = np.array([[number(cell) for cell in cells] for cells in picked]).reshape(-1, 6)
    values = values[(np.abs(values) < 1e5).all(axis=1)]
    if not len(values):
        return False
    arc = great_circles(*values[:, :4].T).distance
    for length in (EARTH_RADIUS * arc, np.degrees(arc)):
        if np.mean(np.abs(values[:, 4] - length) <= 0.02 * length + 0.006) > 0.5:
            return True
    if np.median(values[:, 5]) > _GREATEST_USUAL_WEIGHT or not values[:, 4].any():
        why = (
            "the last two values look like neither time and weight nor distance and time; "
            "set data.reader.has_distance to false for the first, or true for the second"
        )
        raise malformed(path, nine[0].line, why)
    return False


def _row(datum: _Datum, distance: bool) -> tuple[dict[str, object], str]:
    _, source, cells = datum
    place = map(number_or_text, source[7:10])
    row = dict[str, object](zip(("evlat", "evlon", "evdep_km"), place, strict=True))
    row["event"] = source[12]
    if datum.is_differential():
        return row | {"station": cells[2], "phase": cells[11]}, _DIFFERENTIAL
    if not 8 + distance <= len(cells) <= 9 + distance:
        return row, (
            f"it has {len(cells)} values; write source id, receiver id, name, lat, lon, "
            f"elevation, phase, {'distance, ' * distance}time and perhaps a weight"
        )
    time, *own = cells[7 + distance :]
    weight = number([*source, "1"][13]) * number([*own, "1"][0])
    values = map(number_or_text, (*cells[3:6], time))
    row.update(zip(("stlat", "stlon", "stelev_m", "t_s"), values, strict=True))
    row |= {"station": cells[2], "phase": taup_name(cells[6]), "weight": weight}
    return row, weight_fault(weight)
