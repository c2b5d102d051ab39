"""All the columns that one kind of table may have, and the headers that people write for them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any

from attrs import evolve, frozen

from tomoframe.data.columns import LABELS, SIGMA, Column

SUBSECONDS = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_SPELLINGS = {
    "degrees": ("deg", "degree", "degrees"),
    "km": ("km",),
    "m": ("m",),
    "s": ("s", "sec", "secs", "seconds"),
    "ms": ("ms", "msec", "millisec", "milliseconds"),
    "us": ("us", "usec", "μs", "microseconds"),
    "ns": ("ns", "nsec", "nanoseconds"),
    "km/s": ("kms", "kmps", "kmsec", "kms1"),
    "m/s": ("mps",),
}
UNIT_WORDS = {word for words in _SPELLINGS.values() for word in words} | {"%", "min", "ft", "rad"}
_OF_ERRORS = ("sigma", "error", "uncertainty")
_OF_LABELS = {
    "source": ("evid", "eventid", "kevnm"),
    "receiver": ("sta", "stn", "stnm", "kstnm", "stationcode", "stationname"),
}


@lru_cache(maxsize=4096)  # each read asks again for every alias of every kind
def squeezed(header: str) -> str:
    """Return a header without case, spaces and punctuation, but with m/s kept apart from ms.

    A percent sign is a unit, and not punctuation, unless it starts a remark.
    """
    text = unicodedata.normalize("NFKC", header).lower()
    text = re.sub(r"^(\W*d?t)\s*\*", r"\1star", text)  # t* is no travel time
    text = re.sub(r"(?<![^\W_])m(?:[\W_]+s(?:ec)?(?:\W+1)?|s\W+1)(?=\W*$)", "mps", text)
    return re.sub(r"[^\w%]+|_", "", text).lstrip("%")


def spellings(column: Column) -> tuple[str, ...]:
    """Return the ways to write a column's unit, squeezed."""
    if column.units == "m/s" and column.role == "value":  # no velocity is in milliseconds
        return "mps", "ms"
    return _SPELLINGS.get(column.units, (squeezed(column.units),) if column.units else ())


@frozen(eq=False)
class Vocabulary:
    """The columns that a table plugin declares, with those that the core adds."""

    name: str
    declared: Sequence[Column]
    table: Any = None  # the plugin; a bare matrix has none
    precedence: int = 0
    is_chosen: bool = False  # by the user, and not by its columns

    @property
    def chosen(self) -> Any:
        """The plugin if it was chosen, and else None."""
        return self.table if self.is_chosen else None

    @cached_property
    def in_seconds(self) -> dict[str, Column]:
        """For each column in a fraction of a second, the declared one that it is read into."""
        return {
            f"{column.name[:-2]}_{unit}": column
            for column in self.declared
            if column.is_measured and column.units == "s" and column.name.endswith("_s")
            for unit in SUBSECONDS
        }

    @cached_property
    def columns(self) -> dict[str, Column]:
        """Every column by name. Of several values or errors, the earlier is preferred."""
        columns = {column.name: column for column in self.declared}
        for added in self._added():
            columns.setdefault(added.name, added)
        return columns

    def _added(self) -> Iterator[Column]:
        for name, column in self.in_seconds.items():
            unit, (low, high) = name[-2:], column.limits
            size = SUBSECONDS[unit]
            yield evolve(column, name=name, units=unit, limits=(low / size, high / size))
        yield Column(SIGMA, "error")
        for role in {column.role: None for column in self.declared if column.role in LABELS}:
            yield Column(LABELS[role], role, "name", aliases=_OF_LABELS[role], required=False)

    def named(self, role: str | None, *holds: str) -> list[str]:
        """Return the columns with a role, or any; or those of them that hold these, in this order."""
        own = [column for column in self.columns.values() if role in (None, column.role)]
        if not holds:
            return [column.name for column in own]
        return [column.name for content in holds for column in own if column.holds == content]

    @cached_property
    def required(self) -> list[str]:
        return [c.name for c in self.columns.values() if c.required and not c.is_measured]

    @cached_property
    def numeric(self) -> set[str]:
        return {name for name, column in self.columns.items() if column.is_numeric}

    @cached_property
    def coded(self) -> set[str]:
        """Columns of a few words, which parse faster as categories. A name such as 007 is none."""
        return set(self.named(None, "phase", "arc"))

    @property
    def chief_values(self) -> list[str]:
        """The value columns that are declared."""
        return [column.name for column in self.declared if column.role == "value"]

    def value_among(self, names: Collection[str]) -> str | None:
        """Return the value column that is used."""
        return next((name for name in self.named("value") if name in names), None)

    def errors_like(self, value: str | None) -> str:
        """Return the error column that has the unit of a value column, or else `sigma`.

        This is the rule for errors that state no unit: they have that of the values.
        """
        errors, units = self.named("error"), value and self.columns[value].units
        if not units:
            return errors[0]
        return next((name for name in errors if self.columns[name].units == units), SIGMA)

    def missing(self, names: Collection[str], need_values: bool) -> list[str]:
        """Return what a table with these columns lacks, in words."""
        missing = [name for name in self.required if name not in names]
        if need_values and not self.value_among(names):
            missing.append(" or ".join(self.chief_values))
        needed = (column.needs for column in self.declared if column.name in names)
        return missing + [name for name in needed if name and name not in names]

    @cached_property
    def exact(self) -> dict[str, str]:
        """The column of each squeezed name."""
        columns = self.columns.values()
        in_m_s = [c.name for c in columns if c.role == "value" and c.name.endswith("_m_s")]
        names = {name.replace("_", "").lower(): name for name in in_m_s}
        return names | {squeezed(name): name for name in self.columns}

    @cached_property
    def by_alias(self) -> dict[str, str]:
        """The column of each other header. An alias of several columns needs its unit."""
        aliases = {
            name: [*map(squeezed, column.aliases), *_OF_ERRORS * (column.role == "error")]
            for name, column in self.columns.items()
        }
        bare = [
            (alias, name)
            for name, column in self.columns.items()
            if name not in self.in_seconds and column.role != "error"
            for alias in aliases[name]
        ]
        counts = Counter(alias for alias, _ in bare)
        with_units = {
            stem + unit: name
            for name, column in self.columns.items()
            for stem in (squeezed(name), *aliases[name])
            for unit in spellings(column)
        }
        unshared = {alias: name for alias, name in bare if counts[alias] == 1}
        return with_units | unshared | dict.fromkeys(_OF_ERRORS, SIGMA)
