"""From the headers that people write to the names of tomoframe's columns."""

import re
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from tomoframe.data.kinds import KNOWN_COLUMNS
from tomoframe.errors import InputError, unknown_name

Columns: TypeAlias = Mapping[str, str] | Sequence[str] | None

_EVENT = ("ev", "evt", "event", "eq", "source", "src", "origin")
_STATION = ("st", "sta", "stn", "station", "receiver", "rec")
_LATITUDE, _LONGITUDE = ("la", "lat", "latitude"), ("lo", "lon", "long", "longitude")


def _pairs(firsts: Sequence[str], seconds: Sequence[str]) -> list[str]:
    return [first + second for first in firsts for second in seconds]


# Without case, spaces and punctuation. A unit may follow, but only that of the column.
_ALIASES = {
    "evlat": _pairs(_EVENT, _LATITUDE),
    "evlon": _pairs(_EVENT, _LONGITUDE),
    "evdep_km": [*_pairs(_EVENT, ("dp", "dep", "depth")), "depth"],
    "stlat": _pairs(_STATION, _LATITUDE),
    "stlon": _pairs(_STATION, _LONGITUDE),
    "stelev_m": _pairs(_STATION, ("el", "elev", "elevation")),
    "dt_s": ["dt", "residual", "res", "resid", "delay", "delaytime", "timeresidual"],
    "t_s": ["t", "tt", "ttime", "traveltime"],
    "sigma_s": ["sigma", "error", "uncertainty"],
    "period_s": ["period"],
    "event": ["evid", "eventid", "kevnm"],
    "station": ["sta", "stn", "stnm", "kstnm", "stationcode", "stationname"],
    "phase": ["phasename", "pha"],
    "velocity_km_s": _pairs(("phasevelocity", "vel"), ("kms",)),
    "velocity_m_s": _pairs(("phasevelocity", "vel"), ("ms",)),
    **{f"lat{end}": [f"lat{end}", f"latitude{end}"] for end in "12"},
    **{f"lon{end}": [f"lon{end}", f"longitude{end}"] for end in "12"},
}


def _units(name: str) -> tuple[str, ...]:
    if "lat" in name or "lon" in name:
        return "deg", "degrees"
    unit = name.partition("_")[2]
    return {"s": ("s", "sec", "seconds"), "km": ("km",), "m": ("m",)}.get(unit, ())


def _squeezed(header: str) -> str:
    """A percent sign is a unit, and not punctuation, unless it starts a remark."""
    return re.sub(r"[^\w%]+|_", "", header.lower()).lstrip("%")


_EXACT = {_squeezed(name): name for name in KNOWN_COLUMNS}
_BY_ALIAS = {
    alias + unit: name
    for name, aliases in _ALIASES.items()
    for alias in aliases
    for unit in ("", *_units(name))
}
# An alias counts only where it is needed: "residual" beside t_s is just another column.
_RIVALS = [{"dt_s", "t_s", "velocity_km_s", "velocity_m_s", "value"}, {"sigma", "sigma_s"}]


class Naming:
    """The rules for one table's headers; `columns` is the recipe's data.columns."""

    def __init__(self, columns: Columns = None) -> None:
        texts = [*columns, *columns.values()] if isinstance(columns, Mapping) else columns or []
        if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
            raise InputError(
                f'data.columns is {columns!r}; give a list of names, or as in {{dt_s = "lag"}}.'
            )
        self.listed = None if isinstance(columns, Mapping | None) else list(columns)
        self._mapped = (
            dict(map(_header_first, columns.items())) if isinstance(columns, Mapping) else {}
        )

    def count_known(self, cells: Sequence[str]) -> int:
        keys = {_squeezed(cell) for cell in cells}
        return sum(key in _EXACT or key in _BY_ALIAS or key in self._mapped for key in keys)

    def names(self, header: Sequence[str], source: str) -> list[str]:
        if self.listed and len(self.listed) != len(header):
            raise InputError(
                f"data.columns has {len(self.listed)} names, and {source} {len(header)} columns."
            )
        names = [
            name.strip() or f"column_{number}"
            for number, name in enumerate(self.listed or header, start=1)
        ]
        keys = [_squeezed(name) for name in names]
        if missing := sorted(self._mapped.keys() - set(keys)):
            raise unknown_name(f"header in data.columns, for {source}:", missing[0], names)
        given = list(names)
        for i, key in enumerate(keys):
            if key in self._mapped:
                names[i] = self._mapped[key]
            elif key in _EXACT:
                names[i] = _EXACT[key] + ("_input" if _EXACT[key] in self._mapped.values() else "")
        taken = set(names).union(*(rivals for rivals in _RIVALS if rivals & set(names)))
        for i, key in enumerate(keys):
            if names[i] not in KNOWN_COLUMNS and _BY_ALIAS.get(key, names[i]) not in taken:
                names[i] = _BY_ALIAS[key]
        return _made_distinct(names, given, source)


def _header_first(pair: tuple[str, str]) -> tuple[str, str]:
    """Either way round is clear, as long as only one of the two is a name of ours."""
    name, header = pair if pair[0] in KNOWN_COLUMNS or pair[1] not in KNOWN_COLUMNS else pair[::-1]
    if name not in KNOWN_COLUMNS:
        raise unknown_name("column in data.columns:", name, KNOWN_COLUMNS)
    return _squeezed(header), name


def _made_distinct(names: list[str], given: list[str], source: str) -> list[str]:
    seen: dict[str, int] = {}
    for i, name in enumerate(names):
        if name in seen and name in KNOWN_COLUMNS:
            raise InputError(
                f"{source} has several columns named {name!r}: {given[seen[name]]!r} and "
                f"{given[i]!r}. Rename all but one, or choose with data.columns."
            )
        while names[i] in seen:
            names[i] += f"_{i + 1}"
        seen[names[i]] = i
    return names
