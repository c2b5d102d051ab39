"""From ObsPy's origins, picks and arrivals to rows of body waves."""

import math
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from statistics import NormalDist
from typing import Any, Literal, NamedTuple

from attrs import frozen

import tomoframe as tf
from tomoframe_formats.phases import taup_name
from tomoframe_formats.rows import Rows, weight_fault
from tomoframe_formats.sites import Site
from tomoframe_formats.stations import STATIONS_HELP, Stations

_AXES_SQUARED = (1 - 1 / 298.257223563) ** 2  # WGS84: tan(geocentric) / tan(geographic)


class Reading(NamedTuple):
    """One pick. `origin` and `pick` may be None only if there is a fault."""

    line: int
    event: str
    origin: Any = None
    pick: Any = None
    arrival: Any = None
    fault: str = ""
    associated: Any = None  # the origin from which the arrival's distance and azimuth are measured
    site: Site | None = None  # where the bulletin itself puts the station
    amplitude: bool = False

    def station(self) -> tuple[str, str]:
        stream = getattr(self.pick, "waveform_id", None)
        network, code = (getattr(stream, key, "") or "" for key in ("network_code", "station_code"))
        return network.strip(), code.strip()

    def sensor(self) -> tuple[str | None, str]:
        """Return the location code, which is None if it is not given, and the channel."""
        stream = self.pick.waveform_id
        return stream.location_code, (stream.channel_code or "").strip()

    def phase(self) -> str:
        name = getattr(self.arrival, "phase", "") or getattr(self.pick, "phase_hint", "")
        return str(name or "").strip()


@frozen(kw_only=True)
class Bulletin:
    """Gives whole travel times, since a bulletin's residuals are against its own Earth model."""

    stations: str | Path | None = tf.option(None, STATIONS_HELP, path=True)
    distances: Literal["geocentric", "spherical"] = tf.option(
        "geocentric",
        "How distance and azimuth were computed: on geocentric latitudes, or on the listed ones.",
    )

    def _records(self, path: Path, found: Iterable[Reading]) -> tf.Records:
        stations = Stations(self.stations) if self.stations else None
        readings = sorted(found, key=lambda reading: reading.line)
        placed, names = self._placed(readings), _station_names(readings)
        rows, guessed = Rows(path, "event station phase evlat evlon evdep_km stlat stlon t_s"), 0
        for reading in readings:
            if reading.amplitude:
                rows.pass_over_amplitude()
                continue
            network, code = reading.station()
            cells: dict[str, object] = {
                "event": reading.event,
                "station": names[network, code],
                "phase": taup_name(reading.phase()),
            }
            if fault := reading.fault or _fault_of(reading):
                rows.add(reading.line, cells, fault)
                continue
            if stations and stations.listed(code, network):
                site = stations.find(code, network, reading.pick.time.timestamp, *reading.sensor())
            elif reading.site:
                site = reading.site.fault or reading.site
            elif (key := (id(reading.associated), network, code)) in placed:
                site, guessed = placed[key], guessed + 1
            else:
                site = (
                    f"station {code!r} has no distance and azimuth; list it in data.reader.stations"
                )
            if isinstance(site, str):
                rows.add(reading.line, cells | _measured(reading), site)
            else:
                rows.add(reading.line, cells | _measured(reading) | site.cells())
        if guessed:
            tf.warn(
                f"{guessed:,} picks of {path} have their station placed by distance and azimuth; "
                "a file in data.reader.stations is more exact.",
                notice=True,
            )
        return rows.records("picks; ask for a bulletin that includes the arrivals")

    def _placed(self, readings: list[Reading]) -> dict[tuple[int, str, str], Site]:
        """A bulletin may give the azimuth with only one of a station's picks."""
        sites: dict[tuple[int, str, str], Site] = {}
        squash = _AXES_SQUARED if self.distances == "geocentric" else 1.0
        for reading in readings:
            origin, arrival = reading.associated, reading.arrival
            if origin is None or arrival is None:
                continue
            given = (origin.latitude, origin.longitude, arrival.distance, arrival.azimuth)
            if None not in given and 0 <= arrival.distance <= 180:
                site = Site(*reading.station(), *_destination(*given, squash))
                sites.setdefault((id(origin), *reading.station()), site)
        return sites


def _destination(
    latitude: float, longitude: float, distance: float, azimuth: float, squash: float
) -> tuple[float, float]:
    """Return the end of an arc. On its sphere, tangents of latitudes are scaled by `squash`."""
    north, arc, heading = map(math.radians, (latitude, distance, azimuth))
    north = math.atan2(squash * math.sin(north), math.cos(north))
    along, across = math.sin(arc) * math.cos(heading), math.sin(arc) * math.sin(heading)
    x = math.cos(arc) * math.cos(north) - along * math.sin(north)
    z = math.cos(arc) * math.sin(north) + along * math.cos(north)
    east = longitude + math.degrees(math.atan2(across, x))
    return math.degrees(math.atan2(z, squash * math.hypot(x, across))), (east + 180) % 360 - 180


def _station_names(readings: list[Reading]) -> dict[tuple[str, str], str]:
    """Return the name of each pick's station.

    The network is named only where two share a code.
    """
    networks = defaultdict(set)
    for network, code in map(Reading.station, readings):
        networks[code].add(network)
    return {
        (network, code): f"{network}.{code}" if network and len(sharing - {""}) > 1 else code
        for code, sharing in networks.items()
        for network in sharing
    }


def _fault_of(reading: Reading) -> str:
    for name in ("time", "latitude", "longitude", "depth"):
        if getattr(reading.origin, name) is None:
            return f"the origin of its event has no {name}; add it"
    if reading.pick.time is None:
        return "the pick has no valid time; add it"
    if not reading.station()[1]:
        return "the pick names no station; add it"
    if not reading.phase():
        return "the pick has no phase name; add one to use it"
    weight = getattr(reading.arrival, "time_weight", None)
    return "" if weight is None else weight_fault(weight)


def _measured(reading: Reading) -> dict[str, object]:
    origin, pick, arrival = reading.origin, reading.pick, reading.arrival
    return {
        "evlat": float(origin.latitude),
        "evlon": float(origin.longitude),
        "evdep_km": origin.depth / 1000,
        "t_s": pick.time - origin.time,
        "sigma_s": _error(pick.time_errors),
        "network": reading.station()[0] or None,
        "bulletin_phase": reading.phase(),
        "bulletin_distance_deg": getattr(arrival, "distance", None),
        "bulletin_residual_s": getattr(arrival, "time_residual", None),
        "weight": getattr(arrival, "time_weight", None),
    }


def _error(errors: Any) -> float:
    """Return a pick's standard error.

    Without a confidence level an uncertainty is taken as one standard deviation.
    """
    size, low, high, level = (
        getattr(errors, name, None)
        for name in ("uncertainty", "lower_uncertainty", "upper_uncertainty", "confidence_level")
    )
    if size is None:
        size = math.nan if low is None or high is None else (low + high) / 2
    if level is not None and 1 < level < 99.9999:
        size /= NormalDist().inv_cdf(0.5 + level / 200)
    return float(size)
