"""Station files: plain tables, StationXML and FDSN text."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import tomoframe as tf
from tomoframe.data import read_text
from tomoframe_formats.markup import parse_xml
from tomoframe_formats.station_tables import station_rows
from tomoframe_formats.through_obspy import RefusalError, obspy_reader

_SAME_PLACE = 1e-3  # degrees: the channels of one station may be listed some metres apart
STATIONS_HELP = (
    "A station file: lines of code, latitude, longitude and elevation (m), or StationXML."
)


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
            return f"station {code!r} is not in {self.path.name}; add it there"
        for candidates in ([site for site in sites if site.start <= time <= site.end], sites):
            if candidates and _at_one_place(candidates):
                return candidates[0]
        return f"station {code!r} is at several places in {self.path.name}; keep one for this date"


def _at_one_place(sites: list[Site]) -> bool:
    return all(math.dist(site[2:4], sites[0][2:4]) < _SAME_PLACE for site in sites)


def _sites_in(path: Path) -> Iterable[Site]:
    text = read_text(path)
    if text.lstrip().startswith("<"):
        parse_xml(text, path, "", ())  # ObsPy must not meet a DOCTYPE
        return _inventory(re.sub(r"\A<\?xml[^>]*\?>", "", text), "STATIONXML", path)
    if re.match(r"\s*#\s*network\s*\|\s*station\s*\|", text, re.IGNORECASE):
        return _inventory(text.lstrip(), "STATIONTXT", path)
    return [Site(*row) for row in station_rows(text, path)]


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
