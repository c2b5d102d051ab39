"""A station or one of its sensors, from the cells that any station file gives."""

import math
import re
import unicodedata
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import NamedTuple

from tomoframe_formats.rows import number

# What networks, SAC and terrain models write for "unknown".
_NO_ELEVATION = re.compile(r"(-999+|9999+)(\.9+)?|-999\.25|-12345|123456|-3276[78]")
_BLANKS = ("", "nan", "na", "n/a", "none", "null", "unknown", "-", "--", "?")


class Site(NamedTuple):
    """A station, or a sensor if it has a location code. Heights are in m and times are POSIX."""

    network: str
    code: str
    latitude: float
    longitude: float
    elevation: float = math.nan
    start: float = -math.inf
    end: float = math.inf
    location: str | None = None
    channel: str = ""
    depth: float = math.nan  # below the ground
    fault: str = ""

    def cells(self) -> dict[str, object]:
        return {"stlat": self.latitude, "stlon": self.longitude, "stelev_m": self.elevation}


def site_of(cells: Mapping[str, str], where: str, metres: float = 1.0, fault: str = "") -> Site:
    """Return the site that the cells describe. A bad cell becomes its fault, placed by `where`.

    The cells are named as the fields of a Site. `metres` is the size of their unit of height.
    """
    cells = {name: unicodedata.normalize("NFKC", cell) for name, cell in cells.items()}
    north, east, height = (cells.get(name, "") for name in ("latitude", "longitude", "elevation"))
    latitude, longitude = angle(north, "NS"), angle(east, "EW")
    if not abs(latitude) <= 90:
        fault = f"the latitude is {north[:20]!r}; write it in degrees, from -90 to 90"
    elif not abs(longitude) <= 360:
        fault = f"the longitude is {east[:20]!r}; write it in degrees east"
    elif not _is_plain(height, north + east, metres):
        fault = (
            f"the elevation is {height[:20]!r}; write a plain number, with no mark for thousands, "
            "or leave it out"
        )
    network, _, code = cells.get("code", "").rpartition(".")
    sensor = cells.get("location") or cells.get("channel")
    return Site(
        cells.get("network") or network,
        code,
        latitude,
        longitude,
        metres * known_elevation(_decimal(height)),
        _time(cells.get("start", ""), -math.inf),
        _time(cells.get("end", ""), math.inf),
        location_code(cells.get("location", "")) if sensor else None,
        cells.get("channel", ""),
        metres * known_elevation(_decimal(cells.get("depth", ""))),
        fault and f"{where}: {fault}",
    )


def known_elevation(value: float) -> float:
    """Return an elevation, or NaN if the number stands for "unknown".

    >>> known_elevation(-9999.0), known_elevation(999.0), known_elevation(-1500.0)
    (nan, 999.0, -1500.0)
    """
    return math.nan if _NO_ELEVATION.fullmatch(f"{value:.10g}") else value


def location_code(written: str) -> str:
    """Return a location code in one spelling: "--" is the blank one, and a spreadsheet's 0 is 00."""
    code = written.strip(" -")
    return code.zfill(2) if code.isdigit() else code


def angle(cell: str, hemispheres: str = "") -> float:
    """Return degrees, or NaN. Early hypoDD also takes degrees:minutes:seconds.

    >>> angle("-0:30:36"), angle("120.5°W", "EW")
    (-0.51, -120.5)
    """
    negative = cell.startswith(("-", "−"))
    if cell and not negative and cell[-1].upper() in hemispheres:
        cell, negative = cell[:-1], cell[-1].upper() == hemispheres[1]
    parts = cell.rstrip("° ").split(":", 2)
    size = sum(abs(_decimal(part)) / 60**i for i, part in enumerate(parts))
    return -size if negative else size


def _decimal(cell: str) -> float:
    """Return a number with either decimal mark, whose thousands may be marked in another way."""
    if grouped := re.fullmatch(r"[-−]?\d{1,2}( |,(?=.*\.)|\.(?=.*,))\d{3}([.,]\d+)?", cell):
        cell = cell.replace(grouped[1], "")
    return number(cell.replace(",", "."))


def _is_plain(elevation: str, place: str, metres: float) -> bool:
    """Say whether an elevation is blank, or a number that can be read in only one way.

    1,200 beside 46.5 may be over a thousand, and so may 1.200 beside 46,5.
    """
    if elevation.lower() in _BLANKS:
        return True
    grouped = re.fullmatch(r"-?[1-9]([.,])\d{3}", elevation)
    if grouped and metres == 1 and set(".,") & set(place) - {grouped[1]}:
        return False
    return not math.isnan(_decimal(elevation))


def _time(cell: str, unbounded: float) -> float:
    """Return an ISO date as POSIX time. Any other leaves the epoch open, so it settles nothing."""
    try:
        date = datetime.fromisoformat(cell.replace("/", "-"))
    except ValueError:
        return unbounded
    return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
