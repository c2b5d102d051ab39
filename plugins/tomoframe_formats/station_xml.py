"""FDSN StationXML, at the level of stations or of channels."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from tomoframe_formats.markup import parse_xml
from tomoframe_formats.rows import malformed
from tomoframe_formats.sites import Site, site_of

_NAMESPACE = "http://www.fdsn.org/xml/station/"
_PLACE = ("Latitude", "Longitude", "Elevation", "Depth")
_WANTED = {"FDSNStationXML", "Network", "Station", "Channel", *_PLACE}


def xml_sites(text: str, path: Path) -> Iterator[Site]:
    """Yield each epoch of each station, and of each of its channels."""
    root, lines = parse_xml(text, path, _NAMESPACE, _WANTED)
    if root is None or root.tag != "FDSNStationXML":
        why = "this XML is not FDSN StationXML; give that, or lines of code, latitude and longitude"
        raise malformed(path, 1, why)
    for network in root.findall("Network"):
        for station in network.findall("Station"):
            own = _cells(station) | {"network": _code(network), "code": _code(station)}
            yield site_of(own, f"{path.name}, line {lines[station]}")
            for channel in station.findall("Channel"):
                sensor = {"location": channel.get("locationCode", ""), "channel": _code(channel)}
                yield site_of(own | _cells(channel) | sensor, f"{path.name}, line {lines[channel]}")


def _code(element: Element) -> str:
    return element.get("code", "").strip()


def _cells(element: Element) -> dict[str, str]:
    """Return the place and epoch, as far as they are given."""
    cells = {name.lower(): element.findtext(name, "").strip() for name in _PLACE}
    cells |= {name: element.get(f"{name}Date", "").strip() for name in ("start", "end")}
    return {name: cell for name, cell in cells.items() if cell}
