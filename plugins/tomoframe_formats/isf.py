"""The IASPEI Seismic Format: bulletins in IMS1.0's short form.

ObsPy keeps no line numbers, passes over some lines and stops at others. So the blocks are found
here, and it is given one origin at a time, with each pick's line in place of its identifier.
"""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from attrs import Factory, define, frozen

import tomoframe as tf
from tomoframe.data import read_text
from tomoframe_formats.bulletins import Bulletin, Reading
from tomoframe_formats.rows import malformed, numbered, require_distinct
from tomoframe_formats.through_obspy import RefusalError, obspy_reader

_BULLETIN = re.compile(r"^DATA_TYPE +BULLETIN +((?:IMS|ISF|GSE)\S*)", re.IGNORECASE | re.MULTILINE)
_BLOCKS = {
    ("date", "time"): "origins",
    ("sta", "dist"): "picks",
    **dict.fromkeys([("magnitude", "err"), ("year", "volume"), ("net", "chan"), ("stop",)], ""),
}
_EVENT = re.compile(r"\s*event\s+(?!\d+\.\d+\s)\S", re.IGNORECASE)  # a station has a distance next
_CLOCK = re.compile(r"\d\d:\d\d:\d\d")
_ALIGN = "put the values in the columns of IMS1.0, with spaces and no tabs"
_PREAMBLE = "DATA_TYPE BULLETIN IMS1.0:short\nPart\nEvent 1\nDate Time Err RMS\n"


@define
class _Origin:
    line: int
    text: str
    prime: bool = False


@define
class _Event:
    name: str
    origins: list[_Origin] = Factory(list)
    # Lines, under the identifier of the origin that their block names, or "".
    picks: dict[str, dict[int, str]] = Factory(dict)

    def origin(self, wanted: str) -> _Origin | None:
        """Untagged, the prime origin is taken to be the last, where the ISC puts it."""
        if wanted:
            return next((o for o in self.origins if o.text[128:].split()[:1] == [wanted]), None)
        candidates = [origin for origin in self.origins if origin.prime] or self.origins
        return candidates[-1] if candidates else None


@frozen(kw_only=True)
class ISF(Bulletin):
    """Travel times from each event's prime origin, or the one that its phase block names."""

    def recognises(self, path: Path, start: str) -> bool:
        return bool(_BULLETIN.search(start))

    def read(self, path: Path) -> tf.Records:
        events = _events(read_text(path), path)
        origins = ((event.name, origin) for event in events if (origin := event.origin("")))
        require_distinct(path, ((o.line, name, o.text[:54]) for name, o in origins))
        read = obspy_reader("read_events", "IMS10BULLETIN", path)
        return self._records(path, (r for event in events for r in _readings(event, read)))


def _events(text: str, path: Path) -> list[_Event]:
    if not _BULLETIN.search(text):
        raise malformed(path, 1, "an ISF file needs a line DATA_TYPE BULLETIN IMS1.0; add it")
    events, block, wanted = [_Event("")], "", ""
    for line, content in numbered(text):
        words, event = content.lower().split(), events[-1]
        if declared := _BULLETIN.match(content):
            if declared[1].upper() not in ("IMS1.0", "IMS1.0:SHORT"):
                raise malformed(path, line, f"it is {declared[1]}; ask for IMS1.0:short or QuakeML")
            events.append(_Event(""))
            block = ""
        elif _EVENT.match(content) and not _CLOCK.match(content, 28):
            events.append(_Event(content.split()[1]))
            block, wanted = "", ""
        elif tuple(words[:2]) in _BLOCKS or words[0] in ("effects", "data_type"):
            block, wanted = _BLOCKS.get(tuple(words[:2]), ""), ""
        elif words[0].startswith("("):
            if block == "origins" and words[0].startswith("(#prime") and event.origins:
                event.origins[-1].prime = True
            if block == "picks" and (named := re.search(r"#OrigID +([^\s)]+)", content, re.I)):
                wanted = named[1]
        elif block == "picks" or _CLOCK.match(content, 28):  # even if its header is lost
            event.picks.setdefault(wanted, {})[line] = content
        elif block == "origins":
            event.origins.append(_Origin(line, content))
    if not re.search(r"^\s*STOP\s*$", text[-4096:], re.IGNORECASE | re.MULTILINE):
        tf.warn(f"{path} does not end in STOP, and may be cut short. If so, fetch it again.")
    return events


def _readings(event: _Event, read: Callable[[str], Any]) -> Iterator[Reading]:
    for wanted, picks in event.picks.items():
        origin = event.origin(wanted)
        if origin is None:
            fault = f"its event has no origin {wanted}".strip() + "; add it"
            yield from (Reading(line, event.name, fault=fault) for line in picks)
        else:
            yield from _block(event.name, origin, picks, read)


def _block(
    name: str, origin: _Origin, picks: dict[int, str], read: Callable[[str], Any]
) -> Iterator[Reading]:
    # Columns that are not needed are blanked, so that they cannot fail.
    text = origin.text.ljust(76)
    head = f"{_PREAMBLE}{text[:22]:36}{text[36:54]:35}{text[71:76]:57}1\nSta Dist EvAz Phase\n"

    def parsed(lines: list[int]) -> Any:
        # The station is put back afterwards: one named STOP would end the bulletin.
        body = "".join(f"STA  {picks[n][5:46]:68}{picks[n][73:74]:41}{n:8}\n" for n in lines)
        return read(f"{head}{body}STOP\n")[0]

    def in_parts(lines: list[int]) -> Iterator[Reading]:
        """Halve a block that ObsPy refuses, until the bad lines stand alone."""
        try:
            event = parsed(lines)
        except RefusalError as refusal:
            if len(lines) == 1:
                yield Reading(lines[0], name, fault=f"{refusal}; {_ALIGN}")
            else:
                yield from in_parts(lines[: len(lines) // 2])
                yield from in_parts(lines[len(lines) // 2 :])
            return
        found = {str(pick.resource_id).rpartition("/")[2]: pick for pick in event.picks}
        arrivals = {str(arrival.pick_id): arrival for arrival in event.origins[0].arrivals}
        for line in lines:
            if (pick := found.get(str(line))) is None:
                yield Reading(
                    line, name, fault="it has no time within 6 hours of its origin; mend it"
                )
            else:
                pick.waveform_id.station_code = picks[line][:5]
                yield Reading(line, name, hypocentre, pick, arrivals.get(str(pick.resource_id)))

    try:
        hypocentre = parsed([]).origins[0]
    except RefusalError as refusal:
        fault = f"its origin, on line {origin.line}, cannot be read: {refusal}; {_ALIGN}"
        yield from (Reading(line, name, fault=fault) for line in picks)
    else:
        yield from in_parts(list(picks))
