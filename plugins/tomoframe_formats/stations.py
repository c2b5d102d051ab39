"""Station files: plain tables, StationXML and FDSN text."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import tomoframe as tf
from tomoframe.data import read_text
from tomoframe_formats.markup import parse_xml
from tomoframe_formats.rows import malformed, number, numbered
from tomoframe_formats.through_obspy import RefusalError, obspy_reader

_SAME_PLACE = 1e-3  # degrees: the channels of one station may be listed some metres apart
_HEADERS = (r"sta(tion)?(_?(code|name))?|code|name", r".*lat.*|stla", r".*lon.*|stlo", r".*el.*")


class Site(NamedTuple):
    """A station during an epoch, in POSIX time. The elevation is in m."""

    network: str
    code: str
    latitude: float
    longitude: float
    elevation: float = math.nan
    start: float = -math.inf
    end: float = math.inf

    def cells(self) -> dict[str, object]:
        return {"stlat": self.latitude, "stlon": self.longitude, "stelev_m": self.elevation}


def stations_option() -> Any:
    help = "A station file: lines of code, latitude, longitude and elevation (m), or StationXML."
    return tf.option(None, help, path=True)


class Stations:
    """Finds a station as STA, NET.STA or, as hypoDD's users write it, NETSTA."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self._sites: dict[str, list[Site]] = defaultdict(list)
        for site in dict.fromkeys(_sites_in(self.path)):
            for name in {site.code, site.network + site.code, f"{site.network}.{site.code}"}:
                self._sites[name].append(site)
        if not self._sites:
            raise tf.InputError(f"{path} lists no stations; give code, latitude and longitude.")

    def listed(self, code: str, network: str = "") -> list[Site]:
        joined = self._sites.get(f"{network}.{code}") or self._sites.get(network + code)
        return joined or [site for site in self._sites.get(code, []) if not site.network]

    def find(self, code: str, network: str = "", time: float = math.nan) -> Site | str:
        """Return the site, or why there is none. Epochs matter only if the station moved."""
        sites = self.listed(code, network)
        if not sites:
            return f"station {code} is not in {self.path.name}; add it there"
        for candidates in ([site for site in sites if site.start <= time <= site.end], sites):
            if candidates and _at_one_place(candidates):
                return candidates[0]
        return f"station {code} is at several places in {self.path.name}; keep one for this date"


def _at_one_place(sites: list[Site]) -> bool:
    return all(math.dist(site[2:4], sites[0][2:4]) < _SAME_PLACE for site in sites)


def _sites_in(path: Path) -> Iterable[Site]:
    text = read_text(path)
    if text.lstrip().startswith("<"):
        parse_xml(text, path, "", ())  # ObsPy must not meet a DOCTYPE
        return _inventory(re.sub(r"\A<\?xml[^>]*\?>", "", text), "STATIONXML", path)
    if re.match(r"\s*#\s*network\s*\|\s*station\s*\|", text, re.IGNORECASE):
        return _inventory(text.lstrip(), "STATIONTXT", path)
    return _table(text, path)


def _inventory(text: str, format: str, path: Path) -> Iterator[Site]:
    try:
        inventory = obspy_reader("read_inventory", format, path)(text)
    except RefusalError as fault:
        raise tf.InputError(
            f"ObsPy cannot read the stations in {path}: {fault}. Fetch the file again, or give "
            "lines of code, latitude and longitude."
        ) from None
    for network in inventory:
        for station in network:
            # Text at channel level gives a station the place of its first channel, whatever the date.
            for epoch in (format == "STATIONTXT" and station.channels) or [station]:
                yield Site(
                    network.code,
                    station.code,
                    float(epoch.latitude),
                    float(epoch.longitude),
                    float(epoch.elevation),
                    -math.inf if epoch.start_date is None else epoch.start_date.timestamp,
                    math.inf if epoch.end_date is None else epoch.end_date.timestamp,
                )


def _table(text: str, path: Path) -> Iterator[Site]:
    order, started = [0, 1, 2, 3], False
    for line, content in numbered(text):
        cells = re.split(r"\s*[,;|]\s*|\s+", content.strip().lstrip("#* "))
        cells = [cell.strip("\"'") for cell in cells]
        if not started and (header := _order_of(cells)):
            order = header
            continue
        if content.lstrip()[0] in "#*":
            continue
        started = True
        code, north, east, height = (cells[i] if 0 <= i < len(cells) else "" for i in order)
        latitude, longitude, elevation = _angle(north), _angle(east), number(height)
        if not (abs(latitude) <= 90 and abs(longitude) <= 360):
            why = "write the station's code, its latitude and longitude in degrees, and elevation in m"
            raise malformed(path, line, f"found {content.strip()[:60]!r}; {why}")
        network, _, code = code.rpartition(".")
        yield Site(network, code, latitude, longitude, elevation)


def _order_of(cells: list[str]) -> list[int] | None:
    """Return the columns of code, latitude, longitude and elevation, if the cells are a header."""
    code, latitude, longitude, elevation = (
        next((i for i, cell in enumerate(cells) if re.fullmatch(pattern, cell.lower())), -1)
        for pattern in _HEADERS
    )
    if min(latitude, longitude) < 0 or latitude == longitude or len(cells) < 3:
        return None
    return [max(code, 0), latitude, longitude, elevation]


def _angle(cell: str) -> float:
    """Early hypoDD also takes degrees:minutes:seconds.

    >>> _angle("-0:30:36")
    -0.51
    """
    size = sum(abs(number(part)) / 60**i for i, part in enumerate(cell.split(":", 2)))
    return -size if cell.startswith("-") else size
