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
from tomoframe_formats.origins import Choice, Origin, choose_origin
from tomoframe_formats.phases import is_amplitude
from tomoframe_formats.rows import malformed, require_distinct
from tomoframe_formats.through_obspy import RefusalError, event_reader

_NAMESPACE = "http://quakeml.org/xmlns/"
_ROOT = re.compile(r"<(?:[\w.-]{1,40}:)?quakeml[\s>]")
# ObsPy sees only these, so that an odd magnitude cannot cost an event its picks.
_WANTED = {
    *("quakeml", "eventParameters", "event", "preferredOriginID", "type"),
    *("origin", "time", "latitude", "longitude", "depth", "value"),
    *("uncertainty", "lowerUncertainty", "upperUncertainty", "confidenceLevel"),
    *("pick", "waveformID", "phaseHint", "evaluationStatus"),
    *("arrival", "pickID", "phase", "distance", "azimuth", "timeResidual", "timeWeight"),
    *("amplitude", "focalMechanism", "momentTensor", "derivedOriginID"),
}
_DOCUMENT = (
    f'<q:quakeml xmlns:q="{_NAMESPACE}quakeml/1.2" xmlns="{_NAMESPACE}bed/1.2">'
    '<eventParameters publicID="smi:local/all"><event publicID="smi:local/one">{}</event>'
    "</eventParameters></q:quakeml>"
)


@frozen(kw_only=True)
class QuakeML(Bulletin):
    """Travel times from each event's hypocentre to its picks."""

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
        read = event_reader("QUAKEML", path)
        events = root.findall("eventParameters/event")
        require_distinct(path, ((lines[e], e.get("publicID"), _place(e, lines)) for e in events))
        return self._records(path, (r for event in events for r in _readings(event, lines, read)))


def _origins(event: Element, lines: dict[Element, int]) -> tuple[Element, Element] | str:
    """Return the hypocentre and the origin whose arrivals are used, or why there are none."""
    if (kind := event.findtext("type")) == "not existing":
        return f"its event has the type {kind!r}; change that to use it"
    origins, preferred = event.findall("origin"), event.findtext("preferredOriginID")
    derived = {part.text for part in event.findall("focalMechanism/momentTensor/derivedOriginID")}

    def described(origin: Element) -> Origin:
        name, arrivals = _name(origin), len(origin.findall("arrival"))
        # A moment tensor's origin often has no type. If it stands alone, it may be a hypocentre.
        implied = "centroid" if name in derived and not arrivals and len(origins) > 1 else ""
        return Origin(
            lines[origin],
            (origin.findtext("type") or implied).lower(),
            bool(name) and name == preferred,
            arrivals,
            origin.findtext("evaluationStatus") == "rejected",
        )

    choice = choose_origin([described(origin) for origin in origins])
    if isinstance(choice, Choice):
        return origins[choice.hypocentre], origins[choice.associated]
    return choice


def _name(element: Element) -> str:
    return element.get("publicID", "").strip()


def _place(event: Element, lines: dict[Element, int]) -> list[str | None]:
    if isinstance(origins := _origins(event, lines), str):
        return []
    return [origins[0].findtext(f"{name}/value") for name in ("time", "latitude", "longitude")]


def _amplitude_picks(event: Element, links: list[Element]) -> set[Element]:
    """Return the picks that have an amplitude's name, or no name and an amplitude."""
    measured = {part.text for part in event.findall("amplitude/pickID")}
    phases = {link.findtext("pickID"): link.findtext("phase") for link in links}
    return {
        pick
        for pick in event.findall("pick")
        if is_amplitude(phase := phases.get(_name(pick)) or pick.findtext("phaseHint") or "")
        or (not phase and _name(pick) in measured)
    }


def _readings(
    event: Element, lines: dict[Element, int], read: Callable[[str], Any]
) -> Iterator[Reading]:
    name, chosen = event.get("publicID") or f"line {lines[event]}", _origins(event, lines)
    links = [] if isinstance(chosen, str) else chosen[1].findall("arrival")
    amplitudes = _amplitude_picks(event, links)
    yield from (Reading(lines[pick], name, amplitude=True) for pick in amplitudes)
    picks = [pick for pick in event.findall("pick") if pick not in amplitudes]
    if isinstance(chosen, str):
        yield from (Reading(lines[pick], name, fault=chosen) for pick in picks)
        return
    if not picks and not links:
        return
    try:
        parts = (tostring(part, encoding="unicode") for part in (*dict.fromkeys(chosen), *picks))
        (parsed,) = read(_DOCUMENT.format("".join(parts)))
    except RefusalError as refusal:
        fault = f"ObsPy cannot read its event, on line {lines[event]}: {refusal}; mend it"
        yield from (Reading(lines[part], name, fault=fault) for part in picks or links)
        return
    origin, associated = parsed.origins[0], parsed.origins[-1]
    by_id, passed = {_name(part): i for i, part in enumerate(picks)}, set(map(_name, amplitudes))
    arrivals: dict[int, list[Any]] = {}
    for link, arrival in zip(links, associated.arrivals, strict=True):
        if (wanted := link.findtext("pickID") or "?") in by_id:
            arrivals.setdefault(by_id[wanted], []).append(arrival)
        elif wanted not in passed:
            yield Reading(lines[link], name, fault="this arrival has no pick in its event; add it")
    for i, pick in enumerate(parsed.picks):
        fault = ""
        if arrivals and i not in arrivals:
            fault = f"its origin, on line {lines[chosen[1]]}, has no arrival for this pick; add one"
        if pick.evaluation_status == "rejected":
            fault = "the pick is marked as rejected; change that to use it"
        for arrival in arrivals.get(i, [None]):
            yield Reading(lines[picks[i]], name, origin, pick, arrival, fault, associated)
