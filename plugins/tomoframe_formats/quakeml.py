"""QuakeML 1.2, in its basic event description."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, tostring

from attrs import frozen

import tomoframe as tf
from tomoframe.data import read_text
from tomoframe_formats.bulletins import Bulletin, Reading
from tomoframe_formats.markup import parse_xml
from tomoframe_formats.rows import malformed, require_distinct
from tomoframe_formats.through_obspy import RefusalError, obspy_reader

_NAMESPACE = "http://quakeml.org/xmlns/"
_ROOT = re.compile(r"<(?:[\w.-]{1,40}:)?quakeml[\s>]")
# ObsPy sees only these, so that an odd magnitude cannot cost an event its picks.
_WANTED = {
    *("quakeml", "eventParameters", "event", "preferredOriginID", "type"),
    *("origin", "time", "latitude", "longitude", "depth", "value"),
    *("uncertainty", "lowerUncertainty", "upperUncertainty", "confidenceLevel"),
    *("pick", "waveformID", "phaseHint", "evaluationStatus"),
    *("arrival", "pickID", "phase", "distance", "azimuth", "timeResidual", "timeWeight"),
}
_DOCUMENT = (
    f'<q:quakeml xmlns:q="{_NAMESPACE}quakeml/1.2" xmlns="{_NAMESPACE}bed/1.2">'
    '<eventParameters publicID="smi:local/all"><event publicID="smi:local/one">{}</event>'
    "</eventParameters></q:quakeml>"
)


@frozen(kw_only=True)
class QuakeML(Bulletin):
    """Travel times from each event's preferred origin to its picks."""

    def recognises(self, path: Path, start: str) -> bool:
        return start.lstrip().startswith("<") and bool(_ROOT.search(start))

    def read(self, path: Path) -> tf.Records:
        root, lines = parse_xml(read_text(path), path, _NAMESPACE, _WANTED)
        if root is None or root.tag != "quakeml":
            raise malformed(path, 1, "the root element is not <quakeml>; choose another reader")
        if (stray := root.find("eventParameters/pick")) is not None:
            why = "a pick stands outside any event, as in QuakeML-RT; export plain QuakeML 1.2"
            raise malformed(path, lines[stray], why)
        for element in lines:  # ObsPy refuses NaN, which some locators write for "none"
            text = (element.text or "").strip()
            element.text = "" if text == "NaN" else text
        read = obspy_reader("read_events", "QUAKEML", path)
        events = root.findall("eventParameters/event")
        require_distinct(path, ((lines[e], e.get("publicID"), _place(e)) for e in events))
        return self._records(path, (r for event in events for r in _readings(event, lines, read)))


def _preferred_origin(event: Element) -> Element | str:
    """Return the origin, or why there is none. If none is preferred, picks tell the most."""
    if (kind := event.findtext("type")) == "not existing":
        return f"its event has the type {kind!r}; change that to use it"
    origins = event.findall("origin")
    if wanted := event.findtext("preferredOriginID"):
        named = (origin for origin in origins if origin.get("publicID", "").strip() == wanted)
        return next(named, "the preferred origin of its event is not in the file; add it")
    if not origins:
        return "its event has no origin; add one"
    return max(origins, key=lambda origin: len(origin.findall("arrival")))


def _place(event: Element) -> list[str | None]:
    if isinstance(origin := _preferred_origin(event), str):
        return []
    return [origin.findtext(f"{name}/value") for name in ("time", "latitude", "longitude")]


def _readings(
    event: Element, lines: dict[Element, int], read: Callable[[str], Any]
) -> Iterator[Reading]:
    name = event.get("publicID") or f"line {lines[event]}"
    picks, chosen = event.findall("pick"), _preferred_origin(event)
    if isinstance(chosen, str):
        yield from (Reading(lines[pick], name, fault=chosen) for pick in picks)
        return
    links = chosen.findall("arrival")
    if not picks and not links:
        return
    try:
        parts = "".join(tostring(part, encoding="unicode") for part in (chosen, *picks))
        (parsed,) = read(_DOCUMENT.format(parts))
    except RefusalError as refusal:
        fault = f"ObsPy cannot read its event, on line {lines[event]}: {refusal}; mend it"
        yield from (Reading(lines[part], name, fault=fault) for part in picks or links)
        return
    origin = parsed.origins[0]
    by_id = {part.get("publicID", "").strip(): i for i, part in enumerate(picks)}
    arrivals: dict[int, list[Any]] = {}
    for link, arrival in zip(links, origin.arrivals, strict=True):
        if (i := by_id.get(link.findtext("pickID") or "?")) is None:
            yield Reading(lines[link], name, fault="this arrival has no pick in its event; add it")
        else:
            arrivals.setdefault(i, []).append(arrival)
    for i, pick in enumerate(parsed.picks):
        fault = ""
        if links and i not in arrivals:
            fault = "the preferred origin has no arrival for this pick; add one to use it"
        if "rejected" in (pick.evaluation_status, origin.evaluation_status):
            fault = "the pick or its origin is marked as rejected; change that to use it"
        for arrival in arrivals.get(i, [None]):
            yield Reading(lines[picks[i]], name, origin, pick, arrival, fault)
