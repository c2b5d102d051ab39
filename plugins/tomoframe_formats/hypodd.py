"""The phase file of hypoDD's ph2dt: a line for each event, then one for each of its picks."""

import math
import re
from datetime import UTC, datetime
from pathlib import Path

from attrs import frozen

import tomoframe as tf
from tomoframe.data import read_text
from tomoframe_formats.phases import taup_name
from tomoframe_formats.rows import (
    Rows,
    are_numbers,
    malformed,
    number,
    number_or_text,
    numbered,
    require_distinct,
    weight_fault,
)
from tomoframe_formats.stations import STATIONS_HELP, Stations

_EVENT_LINE = "# year month day hour minute second lat lon depth mag eh ez rms id"


@frozen(kw_only=True)
class HypoDD:
    """Travel times of local events. A weight is a pick's quality, and is not made a sigma."""

    stations: str | Path | None = tf.option(None, STATIONS_HELP, path=True)

    def recognises(self, path: Path, start: str) -> bool:
        lines = (content for _, content in numbered(start) if not _is_remark(content))
        first = next(lines, "").lstrip()
        return first.startswith("#") and _is_event(_cells(first))

    def read(self, path: Path) -> tf.Records:
        text = read_text(path)
        if not self.stations:
            raise tf.InputError(
                f"{path}, a hypoDD phase file, does not say where its stations are. Add "
                "--set data.reader=hypodd --set data.reader.stations=FILE, or in a recipe's [data], "
                'reader = { name = "hypodd", stations = "FILE" }.'
            )
        stations = Stations(self.stations)
        rows = Rows(path, "event station phase evlat evlon evdep_km stlat stlon t_s weight")
        event: dict[str, object] = {}
        time, origins = math.nan, []
        for line, content in numbered(text):
            if _is_remark(content):
                continue
            cells = _cells(content)
            if not content.lstrip().startswith("#"):
                if not event:
                    raise malformed(path, line, f"a pick must follow a line {_EVENT_LINE}")
                pick, fault = _pick(cells, stations, time)
                rows.add(line, event | pick, fault)
            else:
                event, time = _event(cells, path, line), _time(cells)
                origins.append((line, cells[13], cells[:9]))
        require_distinct(path, origins)
        return rows.records("picks; give the phase file that ph2dt reads")


def _cells(content: str) -> list[str]:
    """Split a line into its cells.

    Fortran's free format splits at commas too, unless spaces leave them inside numbers.
    """
    content = content.strip().removeprefix("#")
    if "." not in content and len(content.split()) > 3:
        content = re.sub(r"(?<=\d),(?=\d)", ".", content)
    return content.replace(",", " ").split()


def _is_remark(content: str) -> bool:
    """Return whether a line is a remark.

    A damaged event is no remark, or its picks would go to the event before it.
    """
    cells = _cells(content)
    numbers = sum(are_numbers([cell]) for cell in cells)
    return content.lstrip().startswith("#") and 2 * numbers <= len(cells) and numbers < 5


def _is_event(cells: list[str]) -> bool:
    return len(cells) >= 14 and not math.isnan(_time(cells)) and are_numbers(cells[6:9])


def _event(cells: list[str], path: Path, line: int) -> dict[str, object]:
    if len(cells) in (2, 3) and are_numbers(cells):
        why = "this is a pair of events, as in dt.ct or dt.cc; give the phase file that ph2dt reads"
        raise malformed(path, line, why)
    if len(cells) < 14:
        raise malformed(
            path, line, f"an event has 14 values, not {len(cells)}; write {_EVENT_LINE}"
        )
    if math.isnan(_time(cells)):
        raise malformed(path, line, f"the event starts with no date and time; write {_EVENT_LINE}")
    place = zip(("evlat", "evlon", "evdep_km"), map(number_or_text, cells[6:9]), strict=True)
    return {"event": cells[13], **dict(place)}


def _time(cells: list[str]) -> float:
    """Return the origin's minute, which serves only to choose a station's epoch, or NaN."""
    try:
        year, month, day, hour, minute = map(int, cells[:5])
        year += 0 if year >= 100 else 1900 if year >= 60 else 2000
        return datetime(year, month, day, tzinfo=UTC).timestamp() + 3600 * hour + 60 * minute
    except (ValueError, OverflowError):
        return math.nan


def _pick(cells: list[str], stations: Stations, time: float) -> tuple[dict[str, object], str]:
    if len(cells) < 4 or not cells[3][0].isalpha():
        return {}, "it is no pick; write station, travel time, weight and phase"
    weight = abs(number(cells[2]))  # a minus sign only tells ph2dt to keep the pick
    pick: dict[str, object] = {
        "station": cells[0],
        "t_s": number_or_text(cells[1]),
        "weight": weight,
        "phase": cells[3].upper() if len(cells[3]) == 1 else taup_name(cells[3]),
    }
    site = stations.find(cells[0], time=time)
    return (pick, site) if isinstance(site, str) else (pick | site.cells(), weight_fault(weight))
