"""TomoATT's src_rec file: a line for each source, then as many lines of data as it announces."""

import math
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
from tomoframe_formats.sites import known_elevation

_SOURCE_LINE = "id year month day hour minute second lat lon depth mag count name [weight]"
_DIFFERENTIAL = (
    "a difference between two stations or two events cannot be inverted; "
    "data.reader.absolute_only = true passes over such lines"
)
_GREATEST_USUAL_WEIGHT = 10.0
_SPEEDS = (1.5, 25.0)  # km/s: a distance over its travel time, from local S to PKP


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
            tf.warn(f"{count:,} differential times in {path} are passed over.", notice=True)
            data = [datum for datum in data if not datum.is_differential()]
        distances = (
            _distances(data, path) if self.has_distance is None else [self.has_distance] * len(data)
        )
        rows = Rows(path, "event station phase evlat evlon evdep_km stlat stlon stelev_m t_s")
        for datum, distance in zip(data, distances, strict=True):
            rows.add(datum.line, *_row(datum, distance))
        return rows.records(f"absolute times; each follows a line of {_SOURCE_LINE}")


def _is_source(cells: list[str]) -> bool:
    """Return whether a line describes a source.

    A differential time is as long, but has its phase where a source has its count.
    """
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


def _distances(data: list[_Datum], path: Path) -> list[bool]:
    """Say of each line whether its eighth value is a distance, and not the time.

    The majority decides, except for a line whose coordinates clearly say otherwise.
    """
    picked = [[*d.source[7:10], *d.cells[3:5], *d.cells[7:9], *[""] * 4][:7] for d in data]
    values = np.array([[number(cell) for cell in cells] for cells in picked]).reshape(-1, 7)
    values[np.abs(values) > 1e5] = math.nan
    counts = np.array([len(datum.cells) for datum in data])
    long = np.isfinite(values).all(axis=1) & np.isin(counts, (9, 10))
    if not long.any():
        return [False] * len(data)
    eighth, ninth = values[long, 5:].T
    arc = great_circles(*values[long][:, [0, 1, 3, 4]].T).distance
    direct = np.hypot(EARTH_RADIUS * arc, values[long, 2])
    lengths = np.array([EARTH_RADIUS * arc, np.degrees(arc), direct])
    agrees = (np.abs(eighth - lengths) <= 0.02 * lengths + 0.006).any(axis=0)
    first, second = (
        (_SPEEDS[0] * time <= direct) & (direct <= _SPEEDS[1] * time) for time in (eighth, ninth)
    )
    timed = second.mean() > 0.5 and np.median(ninth) > 1  # most weights are 1 or less
    if agrees.mean() > 0.5:
        usual = True
    elif first.mean() > 0.5 and (
        second.mean() <= 0.5 or np.median(ninth) <= _GREATEST_USUAL_WEIGHT
    ):
        usual = False
    elif timed and np.median(counts[long]) == 10 and np.ptp(ninth) > 0:
        usual = True  # a distance that was left at 0, or is that of an earlier location
    elif timed or np.median(ninth) > _GREATEST_USUAL_WEIGHT or not eighth.any():
        why = (
            "the eighth and ninth values look like neither time and weight nor distance and time; "
            "set data.reader.has_distance to false for the first, or true for the second"
        )
        raise malformed(path, data[int(long.argmax())].line, why)
    else:
        usual = False
    # Among lines with a distance, one of eight values has more likely lost its time.
    found = np.full(len(data), usual and long.sum() > (counts == 8).sum())
    time_first = first & ~agrees & (~second | (ninth == 1))
    found[long] = ~time_first if usual else agrees & second & ~first
    return [bool(distance) for distance in found]


def _row(datum: _Datum, distance: bool) -> tuple[dict[str, object], str]:
    _, source, cells = datum
    place = map(number_or_text, source[7:10])
    row = dict[str, object](zip(("evlat", "evlon", "evdep_km"), place, strict=True))
    row["event"] = source[12]
    if datum.is_differential():
        return row | {"station": cells[2], "phase": cells[11]}, _DIFFERENTIAL
    if not 8 + distance <= len(cells) <= 10:
        return row, (
            f"it has {len(cells)} values; write source id, receiver id, name, lat, lon, "
            f"elevation, phase, {'distance, ' * distance}time and perhaps a weight"
        )
    time, *own = cells[7 + distance :]
    weight = number([*source, "1"][13]) * number([*own, "1"][0])
    values = map(number_or_text, (*cells[3:6], time))
    row.update(zip(("stlat", "stlon", "stelev_m", "t_s"), values, strict=True))
    if isinstance(height := row["stelev_m"], float):
        row["stelev_m"] = known_elevation(height)
    row |= {"station": cells[2], "phase": taup_name(cells[6]), "weight": weight}
    return row, weight_fault(weight)
