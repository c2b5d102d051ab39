"""From the headers that people write to the names of tomoframe's columns."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from tomoframe.data.columns import (
    ERRORS,
    IN_SECONDS,
    KNOWN_COLUMNS,
    LATITUDES,
    LIMITS,
    SIGMA_AS_VALUE,
    SUBSECONDS,
    likeliest_kind,
)
from tomoframe.data.units import name_for_errors
from tomoframe.runtime.errors import InputError, unknown_name

Columns: TypeAlias = Mapping[str, str] | Sequence[str] | None

_LONGEST_HEADER = 200
_EVENT = ("ev", "evt", "event", "eq", "source", "src", "origin")
_STATION = ("st", "sta", "stn", "station", "receiver", "rec")
_LATITUDE, _LONGITUDE = ("la", "lat", "latitude"), ("lo", "lon", "long", "longitude")


def _pairs(firsts: Sequence[str], seconds: Sequence[str]) -> list[str]:
    return [first + second for first in firsts for second in seconds]


_DELAY = ["dt", "residual", "res", "resid", "delay", "delaytime", "timeresidual"]
_TIME = ["t", "tt", "ttime", "traveltime"]
_ERROR = ["sigma", "error", "uncertainty"]
_VELOCITY = ["velocity", "phasevelocity", "vel"]
_SPELLINGS = {
    "degrees": ("deg", "degree", "degrees"),
    "km": ("km",),
    "m": ("m",),
    "s": ("s", "sec", "secs", "seconds"),
    "ms": ("ms", "msec", "millisec", "milliseconds"),
    "us": ("us", "usec", "μs", "microseconds"),
    "ns": ("ns", "nsec", "nanoseconds"),
    "km_s": ("kms", "kmps", "kmsec", "kms1"),
    "m_s": ("mps",),
}
_UNIT_WORDS = {word for words in _SPELLINGS.values() for word in words} | {"%", "min", "ft", "rad"}

# Without case, spaces and punctuation. A unit may follow, but only that of the column.
_ALIASES = {
    "evlat": _pairs(_EVENT, _LATITUDE),
    "evlon": _pairs(_EVENT, _LONGITUDE),
    "evdep_km": [*_pairs(_EVENT, ("dp", "dep", "depth")), "depth"],
    "stlat": _pairs(_STATION, _LATITUDE),
    "stlon": _pairs(_STATION, _LONGITUDE),
    "stelev_m": _pairs(_STATION, ("el", "elev", "elevation")),
    "dt_s": _DELAY,
    "t_s": _TIME,
    SIGMA_AS_VALUE: _ERROR,
    "period_s": ["period"],
    "event": ["evid", "eventid", "kevnm"],
    "station": ["sta", "stn", "stnm", "kstnm", "stationcode", "stationname"],
    "phase": ["phasename", "pha"],
    **{f"lat{end}": _pairs(_LATITUDE[1:], [end]) for end in "12"},
    **{f"lon{end}": _pairs(_LONGITUDE[1:], [end]) for end in "12"},
}
# These name a column only together with its unit.
_ALIASES_WITH_UNIT = {
    **{f"dt_{unit}": _DELAY for unit in SUBSECONDS},
    **{f"t_{unit}": _TIME for unit in SUBSECONDS},
    **{name: _ERROR for name in ERRORS if name != SIGMA_AS_VALUE},
    "velocity_km_s": _VELOCITY,
    "velocity_m_s": _VELOCITY,
}


def _units(name: str) -> tuple[str, ...]:
    is_angle = name in LATITUDES or name in LATITUDES.values()
    return _SPELLINGS.get("degrees" if is_angle else name.partition("_")[2], ())


def _squeezed(header: str) -> str:
    """Return a header without case, spaces and punctuation, but with m/s kept apart from ms.

    A percent sign is a unit, and not punctuation, unless it starts a remark.
    """
    text = unicodedata.normalize("NFKC", header).lower()
    text = re.sub(r"(?<![^\W_])m(?:[\W_]+s(?:ec)?(?:\W+1)?|s\W+1)(?=\W*$)", "mps", text)
    return re.sub(r"[^\w%]+|_", "", text).lstrip("%")


# No velocity is in milliseconds.
_EXACT = {_squeezed(name): name for name in KNOWN_COLUMNS} | {"velocityms": "velocity_m_s"}
_BY_ALIAS = {
    **{alias + "ms": "velocity_m_s" for alias in _VELOCITY},
    **{_squeezed(name) + unit: name for name in LIMITS for unit in _units(name)},
    **{
        alias + unit: name
        for name, aliases in _ALIASES.items()
        for alias in aliases
        for unit in ("", *_units(name))
    },
    **{
        alias + unit: name
        for name, aliases in _ALIASES_WITH_UNIT.items()
        for alias in aliases
        for unit in _units(name)
    },
}
# An alias counts only where it is needed: "residual" beside t_s is just another column.
_VALUES = {"dt_s", "t_s", "velocity_km_s", "velocity_m_s", "value"}
_DISPLACED_BY = [(_VALUES | IN_SECONDS.keys(), _VALUES), (set(ERRORS), set(ERRORS))]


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
        keys = {_squeezed(cell) for cell in set(cells) if len(cell) < _LONGEST_HEADER}
        return sum(key in _EXACT or key in _BY_ALIAS or key in self._mapped for key in keys)

    def with_units(self, header: Sequence[str], below: Sequence[str]) -> list[str] | None:
        """Return the header with the units from the row below it, or None if that row holds none.

        A unit that is not the column's own changes its name, so that it is never misread.
        """
        units = [_squeezed(cell) for cell in below]
        names = [self._name_of(cell) for cell in header]
        if len(units) != len(names) or not _UNIT_WORDS.intersection(units):
            return None
        if any(
            name in LIMITS and re.match(r"\d\d|\d$", u)
            for name, u in zip(names, units, strict=True)
        ):
            return None
        joined = list(header)
        for i, (name, unit) in enumerate(zip(names, units, strict=True)):
            if header[i].strip().endswith(f"_{unit}"):
                continue
            labelled = f"{header[i].strip()} ({below[i].strip(' ()[]')})"
            is_other = name and _units(name) and unit in _UNIT_WORDS and unit not in _units(name)
            is_named = self._name_of(labelled) not in (name, None)
            if is_other or is_named or (name == SIGMA_AS_VALUE and unit in _UNIT_WORDS):
                joined[i] = labelled
        return joined

    def _name_of(self, header: str) -> str | None:
        key = _squeezed(header)
        return self._mapped.get(key) or _EXACT.get(key) or _BY_ALIAS.get(key)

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
        taken = set(names).union(*(some for some, by in _DISPLACED_BY if by.intersection(names)))
        aliased = [
            i
            for i, key in enumerate(keys)
            if names[i] not in KNOWN_COLUMNS and _BY_ALIAS.get(key, names[i]) not in taken
        ]
        for i in aliased:
            names[i] = _BY_ALIAS[keys[i]]
        errors = name_for_errors(likeliest_kind(names).value_among(names))
        for i in aliased:
            names[i] = errors if names[i] == SIGMA_AS_VALUE else names[i]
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
