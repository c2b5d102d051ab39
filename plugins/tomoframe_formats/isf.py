"""The IASPEI Seismic Format: bulletins in the short form of IMS1.0, ISF 1 and ISF 2.

ObsPy keeps no line numbers, passes over some lines and stops at others. So the blocks are found
here, and it is given one origin at a time, with each pick's line in place of its identifier.
ISF 2 keeps the columns that ObsPy reads, and adds the sensor and its place after them.
"""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from attrs import Factory, define, frozen

import tomoframe as tf
from tomoframe.data import read_text
from tomoframe_formats.bulletins import Bulletin, Reading
from tomoframe_formats.origins import Choice, Origin, choose_origin
from tomoframe_formats.phases import is_amplitude
from tomoframe_formats.rows import malformed, number, numbered, require_distinct
from tomoframe_formats.sites import Site, known_elevation, site_of
from tomoframe_formats.through_obspy import RefusalError, event_reader

_BULLETIN = re.compile(r"^DATA_TYPE +BULLETIN +((?:IMS|ISF|GSE)\S*)", re.IGNORECASE | re.MULTILINE)
_SHORT_FORM = re.compile(r"(IMS1\.0|ISF[12](\.\d)?)(:SHORT)?", re.IGNORECASE)
_TAG = re.compile(r"\s*\(\s*#(\w+)([^)]*)")  # only at the start of a remark
_CENTROID_AUTHORS = ("GCMT", "HRVD")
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
    centroid: bool = False

    def name(self) -> str:
        return next(iter(self.text[128:].split()), "")

    def kind(self) -> str:
        return (
            "centroid" if self.centroid or self.text[118:127].strip() in _CENTROID_AUTHORS else ""
        )


@define
class _Event:
    name: str
    origins: list[_Origin] = Factory(list)
    # Lines, under the identifier of the origin that their block names, or "".
    picks: dict[str, dict[int, str]] = Factory(dict)

    def chosen(self, wanted: str) -> tuple[_Origin, _Origin] | str:
        """Return a block's hypocentre and the origin of its distances, or why there are none."""
        origins = self.origins[::-1]  # untagged, the prime origin is the last, as at the ISC
        if wanted and wanted not in map(_Origin.name, origins):
            return f"its event has no origin {wanted}; add it"
        choice = choose_origin(
            [
                Origin(o.line, o.kind(), o.prime, int(o.name() == wanted if wanted else o.prime))
                for o in origins
            ]
        )
        if isinstance(choice, Choice):
            return origins[choice.hypocentre], origins[choice.associated]
        return choice


@frozen(kw_only=True)
class ISF(Bulletin):
    """Travel times from each event's hypocentre to the picks of its phase blocks."""

    def recognises(self, path: Path, start: str) -> bool:
        return bool(_BULLETIN.search(start))

    def read(self, path: Path) -> tf.Records:
        events = _events(read_text(path), path)
        chosen = ((e.name, pair[0]) for e in events if not isinstance(pair := e.chosen(""), str))
        require_distinct(path, ((o.line, name, o.text[:54]) for name, o in chosen))
        read = event_reader("IMS10BULLETIN", path)
        return self._records(path, (r for event in events for r in _readings(event, read)))


def _events(text: str, path: Path) -> list[_Event]:
    if not _BULLETIN.search(text):
        raise malformed(path, 1, "an ISF file needs a line DATA_TYPE BULLETIN IMS1.0; add it")
    events, block, wanted = [_Event("")], "", ""
    for line, content in numbered(text):
        words, event = content.lower().split(), events[-1]
        if declared := _BULLETIN.match(content):
            if not _SHORT_FORM.fullmatch(declared[1]):
                why = f"it is {declared[1]}; ask for IMS1.0:short, ISF2.1 or QuakeML"
                raise malformed(path, line, why)
            events.append(_Event(""))
            block = ""
        elif _EVENT.match(content) and not _CLOCK.match(content, 28):
            events.append(_Event(content.split()[1]))
            block, wanted = "", ""
        elif tuple(words[:2]) in _BLOCKS or words[0] in ("effects", "data_type"):
            block, wanted = _BLOCKS.get(tuple(words[:2]), ""), ""
        elif words[0].startswith("("):
            tag, values = _tag(content)
            if block == "origins" and event.origins:
                event.origins[-1].prime |= tag == "prime"
                event.origins[-1].centroid |= tag == "centroid"
            elif block == "picks" and tag == "origid" and values:
                known = values[0] in map(_Origin.name, event.origins)
                wanted = values[0] if known or len(values) == 1 or values[0].isdigit() else wanted
        elif block == "picks" or _CLOCK.match(content, 28):  # even if its header is lost
            event.picks.setdefault(wanted, {})[line] = content
        elif block == "origins":
            event.origins.append(_Origin(line, content))
    if not re.search(r"^\s*STOP\s*$", text[-4096:], re.IGNORECASE | re.MULTILINE):
        tf.warn(f"{path} does not end in STOP, and may be cut short. If so, fetch it again.")
    return events


def _tag(remark: str) -> tuple[str, list[str]]:
    """Return the keyword and values of a formatted remark. Free text has none."""
    found = _TAG.match(remark)
    return (found[1].lower(), found[2].split()) if found else ("", [])


def _is_amplitude(content: str) -> bool:
    """Say whether a line has an amplitude's name, or an amplitude without a phase and time."""
    phase, clock, amplitude = (content[a:b].strip() for a, b in ((19, 27), (28, 40), (83, 92)))
    return is_amplitude(phase) or (number(amplitude) > 0 and not (phase and clock))


def _readings(event: _Event, read: Callable[[str], Any]) -> Iterator[Reading]:
    for wanted, lines in event.picks.items():
        picks = {line: content for line, content in lines.items() if not _is_amplitude(content)}
        yield from (Reading(line, event.name, amplitude=True) for line in lines.keys() - picks)
        if isinstance(chosen := event.chosen(wanted), str):
            yield from (Reading(line, event.name, fault=chosen) for line in picks)
        else:
            yield from _block(event.name, *chosen, picks, read)


def _block(
    name: str,
    origin: _Origin,
    associated: _Origin,
    picks: dict[int, str],
    read: Callable[[str], Any],
) -> Iterator[Reading]:
    def parsed(source: _Origin, lines: list[int]) -> Any:
        # Columns that are not needed are blanked, so that they cannot fail.
        text = source.text.ljust(76)
        head = f"{_PREAMBLE}{text[:22]:36}{text[36:54]:35}{text[71:76]:57}1\nSta Dist EvAz Phase\n"
        # The station is put back afterwards: one named STOP would end the bulletin.
        body = "".join(f"STA  {picks[n][5:46]:68}{picks[n][73:74]:41}{n:8}\n" for n in lines)
        return read(f"{head}{body}STOP\n")[0]

    def in_parts(lines: list[int]) -> Iterator[Reading]:
        """Halve a block that ObsPy refuses, until the bad lines stand alone."""
        try:
            event = parsed(origin, lines)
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
                _name_sensor(pick.waveform_id, picks[line])
                arrival, site = arrivals.get(str(pick.resource_id)), _site(picks[line])
                yield Reading(line, name, places[0], pick, arrival, "", places[-1], site)

    places = []
    for source in [origin] if associated is origin else [origin, associated]:
        try:
            places.append(parsed(source, []).origins[0])
        except RefusalError as refusal:
            fault = f"its origin, on line {source.line}, cannot be read: {refusal}; {_ALIGN}"
            yield from (Reading(line, name, fault=fault) for line in picks)
            return
    if picks:
        yield from in_parts(list(picks))


def _name_sensor(stream: Any, content: str) -> None:
    """Give a pick its station, and the network, location and channel that ISF 2 adds."""
    agency, deployment, location, channel = (
        content[a:b].strip(" ?") for a, b in ((126, 131), (132, 140), (141, 143), (156, 159))
    )
    stream.station_code = content[:5]
    stream.location_code, stream.channel_code = location or None, channel
    if agency == "FDSN" and deployment != "IR":  # IR is the ISC's registry of stations
        stream.network_code = deployment


def _site(content: str) -> Site | None:
    """Return the place that ISF 2.1 gives at the end of a line, if it does."""
    columns = {"latitude": (165, 174), "longitude": (174, 184), "elevation": (184, 192)}
    cells = {name: content[a:b].strip() for name, (a, b) in columns.items()}
    if not cells["latitude"] or number(cells["latitude"]) == number(cells["longitude"]) == 0:
        return None
    site, depth = site_of(cells, "its station"), known_elevation(number(content[192:199]))
    return site._replace(elevation=site.elevation - depth) if depth > 0 else site
