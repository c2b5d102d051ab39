"""A station file, and the search in it for the sensor that made a pick."""

import math
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import tomoframe as tf
from tomoframe.data import read_text
from tomoframe_formats.sites import Site, location_code
from tomoframe_formats.station_tables import table_sites
from tomoframe_formats.station_xml import xml_sites

_SAME_PLACE = 1e-3  # degrees: the channels of one station may be listed some metres apart
_SAME_HEIGHT = 10.0  # m
_SHALLOW = 250.0  # m: the boreholes of global networks are shallower than this
_SEISMOMETERS = ("", "H", "L", "N", "P")  # the second letter of a SEED channel
STATIONS_HELP = (
    "A station file: lines of code, latitude, longitude and elevation (m), or StationXML."
)


class Stations:
    """Finds a station as STA, NET.STA or, as hypoDD's users write it, NETSTA."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        text = read_text(self.path)
        read = xml_sites if text.lstrip().startswith("<") else table_sites
        sites = list(read(text, self.path))
        _report_faults(sites, self.path)
        self._sites: dict[str, list[Site]] = defaultdict(list)
        for site in _buried(sites, self.path):
            prefixes = {"", site.network, f"{site.network}.", f"{site.network.upper()}."}
            for name in (prefix + site.code for prefix in prefixes):
                self._sites[name].append(site)

    def listed(self, code: str, network: str = "") -> list[Site]:
        joined = self._sites.get(f"{network.upper()}.{code}") or self._sites.get(network + code)
        return joined or [site for site in self._sites.get(code, []) if not site.network]

    def find(
        self,
        code: str,
        network: str = "",
        time: float = math.nan,
        location: str | None = None,
        channel: str = "",
    ) -> Site | str:
        """Return the site of a pick, or why there is none.

        The time, location and channel matter only where the station's entries differ.
        """
        sites = self.listed(code, network)
        if not sites:
            return f"station {code!r} is not in {self.path.name}; add it there"
        if len(sites) == 1 and sites[0].location is None:
            return sites[0].fault or sites[0]

        def is_open(site: Site) -> bool:
            return site.start <= time < site.end

        current = _narrowed(sites, is_open)
        places = {site[2:4] for site in current}
        # A sensor's epoch may end early, so it is enough that the station had not moved.
        sensors = [
            site
            for site in sites
            if site.location is not None and (site[2:4] in places or is_open(site))
        ]
        own = [site for site in current if site.location is None]
        if location is not None:
            named = location_code(location)
            sensors = _narrowed(sensors, lambda site: site.location == named)
            if (
                named
                and sensors
                and all(s.location != named and s.depth > _SHALLOW for s in sensors)
            ):
                return f"station {code!r} has no sensor {named!r} in {self.path.name}; add it there"
        sensors = _narrowed(sensors, is_open)
        if channel:
            sensors = _narrowed(sensors, lambda site: site.channel == channel)
            sensors = _narrowed(sensors, lambda site: site.channel[:2] == channel[:2])
            sensors = _narrowed(sensors, lambda site: site.location == "")  # often left unsaid
        sensors = _narrowed(sensors, lambda site: site.channel[1:2] in _SEISMOMETERS)
        return self._one_of(sensors or own, own)

    def _one_of(self, sites: list[Site], own: list[Site]) -> Site | str:
        """Return the site on which the candidates agree, or else the station's `own`."""
        if fault := next((site.fault for site in sites if site.fault), ""):
            return fault
        heights = [site.elevation for site in sites if not math.isnan(site.elevation)] or [0.0]
        spread, code = max(heights) - min(heights), sites[0].code
        if _at_one_place(sites) and spread <= _SAME_HEIGHT:
            return _narrowed(sites, lambda site: not math.isnan(site.elevation))[0]
        if not _at_one_place(own or sites):
            return (
                f"station {code!r} is at several places in {self.path.name}; keep one, or give "
                "each its start and end, as in 2010-01-31"
            )
        if spread > _SHALLOW:
            return (
                f"station {code!r} has sensors from {min(heights):g} to {max(heights):g} m in "
                f"{self.path.name}; give the pick the location code of one, or list only that one"
            )
        site = own[0] if own else next(site for site in sites if site.elevation == max(heights))
        return site.fault or site


def _narrowed(sites: list[Site], keep: Callable[[Site], bool]) -> list[Site]:
    """Return the sites that pass a test, or all of them if none does."""
    return [site for site in sites if keep(site)] or sites


def _at_one_place(sites: list[Site]) -> bool:
    return all(math.dist(site[2:4], sites[0][2:4]) < _SAME_PLACE for site in sites)


def _report_faults(sites: list[Site], path: Path) -> None:
    """Warn of bad entries. If most are bad, the columns are in doubt for the others too."""
    faults = [site.fault for site in sites if site.fault]
    if not sites:
        raise tf.InputError(f"{path} lists no stations; give code, latitude and longitude.")
    if 2 * len(faults) > len(sites):
        raise tf.InputError(
            f"Most stations cannot be read: {faults[0]}. Without a header, the columns are code, "
            "latitude, longitude and elevation."
        )
    if faults:
        tf.warn(
            f"{len(faults):,} of {len(sites):,} entries of the station file cannot be used, and any "
            f"picks there are rejected: {faults[0]}."
        )


def _buried(sites: list[Site], path: Path) -> list[Site]:
    """Lower the sensors that are listed at the height of the ground above them.

    FDSN's elevation of a channel is the sensor's, but networks often enter the ground's. That
    shows where the station, or a sensor at the surface, has the same.
    """
    ground = {(*site[:2], site.elevation) for site in sites if not site.depth > _SAME_HEIGHT}
    lowered = {
        i: site._replace(elevation=site.elevation - site.depth)
        for i, site in enumerate(sites)
        if site.depth > _SAME_HEIGHT
        and abs(site.elevation + site.depth) > _SAME_HEIGHT  # at sea, a depth may be the water's
        and (*site[:2], site.elevation) in ground
    }
    if lowered:
        tf.warn(
            f"{len(lowered):,} buried channels in {path}, as at {next(iter(lowered.values())).code}, "
            "have the elevation of the ground, so their depth is taken off it.",
            notice=True,
        )
    return [lowered.get(i, site) for i, site in enumerate(sites)]
