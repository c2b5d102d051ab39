"""From the headers that people write to a kind of table, and to the names of its columns."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import TypeAlias

from tomoframe.data.columns import SIGMA
from tomoframe.data.vocabulary import UNIT_WORDS, Vocabulary, spellings, squeezed
from tomoframe.runtime.errors import InputError, unknown_name, warn

Columns: TypeAlias = Mapping[str, str] | Sequence[str] | None

_LONGEST_HEADER = 200


class Naming:
    """The rules for one table's headers.

    `kinds` are those that it may be of, and `columns` is the recipe's data.columns. Of kinds that
    fit alike, the `preferred` ones win.
    """

    def __init__(
        self, kinds: Sequence[Vocabulary], columns: Columns = None, preferred: Collection[str] = ()
    ) -> None:
        texts = [*columns, *columns.values()] if isinstance(columns, Mapping) else columns or []
        if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
            raise InputError(
                f'data.columns is {columns!r}; give a list of names, or as in {{NAME = "header"}}.'
            )
        self._kinds, self._preferred = kinds, preferred
        self.listed = None if isinstance(columns, Mapping | None) else list(columns)
        pairs = columns.items() if isinstance(columns, Mapping) else ()
        known = {name for kind in kinds for name in kind.columns}
        self._mapped = dict(_header_first(pair, known) for pair in pairs)

    def count_known(self, cells: Sequence[str]) -> int:
        """Return how many of these cells name a column, in the kind that knows most."""
        keys = {squeezed(cell) for cell in set(cells) if len(cell) < _LONGEST_HEADER}
        return max(
            sum(key in kind.exact or key in kind.by_alias or key in self._mapped for key in keys)
            for kind in self._kinds
        )

    def with_units(self, header: Sequence[str], below: Sequence[str]) -> list[str] | None:
        """Return the header with the units from the row below it, or None if that row holds none.

        A unit that is not the column's own changes its name, so that it is never misread.
        """
        units = [squeezed(cell) or "%" * ("%" in cell) for cell in below]
        if len(units) != len(header):
            return None
        kind, _ = self._best(header)
        words = UNIT_WORDS.union(*map(spellings, kind.columns.values()))
        names = [self._name_of(cell, kind) for cell in header]
        is_a_row = any(
            name in kind.numeric and re.match(r"\d\d|\d$", unit)
            for name, unit in zip(names, units, strict=True)
        )
        if is_a_row or not words.intersection(units):
            return None
        joined = list(header)
        for i, (name, unit) in enumerate(zip(names, units, strict=True)):
            if header[i].strip().endswith(f"_{unit}"):
                continue
            labelled = f"{header[i].strip()} ({below[i].strip(' ()[]')})"
            own = spellings(kind.columns[name]) if name in kind.columns else ()
            is_other = unit in words and unit not in own and (own or name == SIGMA)
            if is_other or self._name_of(labelled, kind) not in (name, None):
                joined[i] = labelled
        return joined

    def _name_of(self, header: str, kind: Vocabulary) -> str | None:
        key = squeezed(header)
        return self._mapped.get(key) or kind.exact.get(key) or kind.by_alias.get(key)

    def names(self, header: Sequence[str], source: str) -> list[str]:
        """Return a distinct name for each column, in the words of the kind that fits best."""
        if self.listed and len(self.listed) != len(header):
            raise InputError(
                f"data.columns has {len(self.listed)} names, and {source} {len(header)} columns."
            )
        given = [
            name.strip() or f"column_{number}"
            for number, name in enumerate(self.listed or header, start=1)
        ]
        if missing := sorted(self._mapped.keys() - set(map(squeezed, given))):
            raise unknown_name(f"header in data.columns, for {source}:", missing[0], given)
        kind, names = self._best(given)
        return _made_distinct(names, given, kind, source)

    def _best(self, header: Sequence[str]) -> tuple[Vocabulary, list[str]]:
        keys = list(map(squeezed, header))
        readings = ((kind, self._names_in(kind, header, keys)) for kind in self._kinds)
        return max(readings, key=lambda reading: self._fit(*reading))

    def _names_in(self, kind: Vocabulary, header: Sequence[str], keys: Sequence[str]) -> list[str]:
        names = list(header)
        for i, key in enumerate(keys):
            if key in self._mapped:
                names[i] = self._mapped[key]
            elif name := kind.exact.get(key):
                names[i] = name + "_input" * (name in self._mapped.values())
        # An alias counts only where it is needed: beside a value column, another is just a column.
        taken = set(names)
        if taken.intersection(kind.chief_values):
            taken.update(kind.named("value"))
        if taken.intersection(kind.named("error")):
            taken.update(kind.named("error"))
        aliased = [
            i
            for i, key in enumerate(keys)
            if names[i] not in kind.columns and kind.by_alias.get(key, names[i]) not in taken
        ]
        for i in aliased:
            names[i] = kind.by_alias[keys[i]]
        errors = kind.errors_like(kind.value_among(names))
        for i in aliased:
            names[i] = errors if names[i] == SIGMA else names[i]
        return names

    def _fit(self, kind: Vocabulary, names: Collection[str]) -> tuple[int, ...]:
        """Return how well columns suit a kind; the greater, the better."""
        found = sum(name in names for name in kind.required)
        is_placed, has_value = found == len(kind.required), bool(kind.value_among(names))
        is_preferred = is_placed and kind.name in self._preferred
        return is_preferred, is_placed and has_value, found, has_value, kind.precedence

    def likeliest_kind(self, names: Collection[str]) -> Vocabulary:
        """Return the kind that columns from `names` fit best, though some may be missing."""
        return max(self._kinds, key=lambda kind: self._fit(kind, names))

    def kind_of(self, names: Collection[str], source: str, need_values: bool) -> Vocabulary:
        """Return the kind of table that has these columns, or raise InputError with what it lacks."""
        kind = self.likeliest_kind(names)
        if missing := kind.missing(names, need_values):
            found = f"Its columns are {', '.join(names)[:200]}."
            if len(self._kinds) == 1 or any(name in names for name in kind.required):
                raise InputError(
                    f"{source}, a table of {kind.name}, lacks {'; '.join(missing)}. {found}"
                )
            needs = " ".join(
                f"For {k.name} give {', '.join(k.required)}, and {' or '.join(k.chief_values)}."
                for k in self._kinds
            )
            raise InputError(f"{source} is no table that tomoframe knows. {found} {needs}")
        for other in self._kinds:
            if other is kind or other.missing(names, need_values):
                continue
            if self._fit(other, names) == self._fit(kind, names) and need_values:
                raise InputError(
                    f"{source} may hold {kind.name} or {other.name}. Choose with data.table."
                )
            if need_values and (value := other.value_among(names)) not in kind.columns:
                warn(
                    f"{source} is read as {kind.name}, and its column {value} is not used. For "
                    f"{other.name}, choose that kind with data.table."
                )
        return kind


def _header_first(pair: tuple[str, str], known: Collection[str]) -> tuple[str, str]:
    """Return an entry of data.columns as the header and its name. It may be given either way round."""
    name, header = pair if pair[0] in known or pair[1] not in known else pair[::-1]
    if name not in known:
        raise unknown_name("column in data.columns:", name, known)
    return squeezed(header), name


def _made_distinct(names: list[str], given: list[str], kind: Vocabulary, source: str) -> list[str]:
    seen: dict[str, int] = {}
    for i, name in enumerate(names):
        if name in seen and name in kind.columns:
            raise InputError(
                f"{source} has several columns named {name!r}: {given[seen[name]]!r} and "
                f"{given[i]!r}. Rename all but one, or choose with data.columns."
            )
        while names[i] in seen:
            names[i] += f"_{i + 1}"
        seen[names[i]] = i
    return names
